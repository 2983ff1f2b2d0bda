"""When a stripe is beyond repair, all else still comes back, and nothing wrong does."""

import io
import os
import shutil
import tarfile
from pathlib import Path

import pytest

from circle import KIB, MIB, assert_same, flip_bit
from mishaps import unplugged
from trees import dump, files_in, messages, named, plant


@pytest.fixture
def damaged(circle):
    """A source, and the names in it that have a part in a stripe that is gone."""
    partner = circle.add_folder()
    source = plant(circle.fresh(), {"sound": os.urandom(2 * MIB), "folder/sound": "text"})
    circle.owner.backup(source)
    before = files_in(partner)
    plant(source, {"lost": os.urandom(200 * KIB), "tail": (source / "sound").read_bytes() + os.urandom(50 * KIB)})
    os.link(source / "lost", source / "lost too")
    circle.owner.backup(source)
    for name in files_in(partner) - before:
        if (partner / name).stat().st_size > 32 * KIB:  # The others have metadata.
            (partner / name).unlink()
    return source, {"lost", "lost too", "tail"}


def test_other_files_are_restored_and_the_damaged_ones_listed(circle, damaged):
    (source, lost), target = damaged, circle.fresh()
    done = circle.owner.run("--json", "restore", f"latest:{source}", "--target", target, status=3)
    assert {error["path"] for error in messages(done, "error")} == {f"{source}/{name}" for name in lost}
    assert all(f"{source}/{name}: " in done.stderr for name in lost)
    assert {name: (target / name).read_bytes() for name in files_in(target)} == \
        {name: (source / name).read_bytes() for name in files_in(source) - lost}
    summary, = messages(done, "summary")
    assert summary["bytes"] == sum((target / name).stat().st_size for name in files_in(target))


def test_what_is_in_a_damaged_file_s_place_stays_and_nothing_is_deleted(circle, damaged):
    source, lost = damaged
    target = named(circle.fresh(), *lost, "extra")
    circle.owner.run("restore", f"latest:{source}", "--target", target, "--delete", status=3)
    assert [name for name in (*lost, "extra") if (target / name).read_text() != name] == []
    assert files_in(target) == files_in(source) | {"extra"}


def test_check_remembers_a_loss_when_nobody_answers(circle, damaged):
    circle.owner.run("check", status=5)
    with unplugged(Path(circle.owner.json("partner", "list")[0]["routes"][0])):
        assert "lost" in circle.owner.run("check", status=5).stdout


def test_the_next_backup_sends_the_lost_data_again(circle, damaged):
    source, _ = damaged
    circle.owner.backup(source)
    assert_same(source, circle.owner.restore(source))


def test_dump_fails_for_a_damaged_file(circle, damaged):
    source, _ = damaged
    assert dump(circle.owner, "latest", source / "lost", status=1) == b""
    assert (source / "sound").read_bytes().startswith(dump(circle.owner, "latest", source / "tail", status=1))


def test_an_archive_goes_without_a_lost_file_and_is_cut_short_inside_a_damaged_one(circle, damaged):
    source, _ = damaged
    archive = dump(circle.owner, f"latest:{source}", status=1)
    with tarfile.open(fileobj=io.BytesIO(archive)) as members:
        assert [members.next().name for _ in range(4)] == ["folder", "folder/sound", "sound", "tail"]
        with pytest.raises(tarfile.ReadError):
            members.next()


def test_the_rest_of_a_damaged_file_is_kept_on_request(circle):
    partner, data = circle.add_folder(), os.urandom(6 * MIB)
    source, target = plant(circle.fresh(), {"file": data}), circle.fresh()
    circle.owner.backup(source)
    flip_bit(max(partner.rglob("*"), key=os.path.getsize))
    circle.owner.run("restore", f"latest:{source}", "--target", target, "--keep-damaged", status=3)
    assert files_in(target) == {"file.damaged"}
    rest = (target / "file.damaged").read_bytes()
    pages = [(rest[at:at + 4096], data[at:at + 4096]) for at in range(0, len(data), 4096)]
    assert 0.6 < sum(kept == real for kept, real in pages) / len(pages) < 1


def test_diff_does_not_take_what_it_cannot_read_for_a_change(circle):
    partner, source = circle.add_folder(), plant(circle.fresh(), {"kept": "old", "edited": "old"})
    first, before = circle.owner.backup(source), files_in(partner)
    plant(source, {"edited": "newer"})
    second = circle.owner.backup(source)
    shutil.rmtree(circle.owner.home / "cache/trees")
    for name in files_in(partner) - before:
        if "blocks" in name:
            (partner / name).unlink()
    for pair in (first, second), (second, first):
        assert circle.owner.run("diff", *pair, status=3).stdout == ""


def test_folders_that_wait_for_a_partner_are_not_called_lost(circle):
    partner, source = circle.add_folder(), plant(circle.fresh(), {"file": "text"})
    first, second = circle.owner.backup(source), circle.owner.backup(plant(source, {"more": "text"}))
    shutil.rmtree(circle.owner.home / "cache/trees")
    with unplugged(partner):
        for command in ["ls", first], ["find", "file"], ["diff", first, second], ["dump", first, "/"]:
            circle.owner.run(*command, status=4)
