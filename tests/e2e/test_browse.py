"""snapshots, ls, find, diff, dump and mount."""

import datetime
import errno
import os
import random
import shutil
import signal
import subprocess

import pytest

from circle import MIB, flip_bit, wait_until
from trees import describe, dump, named, plant, plant_every_kind


@pytest.fixture
def history(solo):
    """A source and two snapshots of it."""
    source = named(solo.fresh(), "docs/Report.pdf", "docs/old/notes", "edited", "mode", "retyped", "same")
    first = solo.owner.backup(source, "--tag", "early,kept")
    shutil.rmtree(source / "docs/old")
    (source / "retyped").unlink()
    plant(source, {"edited": "anew", "added": "", "retyped/inner": ""})
    (source / "mode").chmod(0o4700)
    return source, first, solo.owner.backup(source, "--tag", "kept")


def lines(circle, source, *args):
    return circle.owner.run(*args).stdout.replace(str(source), "").splitlines()


def test_snapshots_are_listed_oldest_first_and_filtered(solo, history):
    source, first, second = history
    other = solo.owner.backup(named(solo.fresh(), "file"))
    listed = solo.owner.json("snapshots")
    assert [(each["id"], each["paths"], each["tags"], each["state"]) for each in listed[:2]] == \
        [(first, [str(source)], ["early", "kept"], "complete"), (second, [str(source)], ["kept"], "complete")]
    assert datetime.datetime.fromisoformat(listed[0]["time"]).tzinfo
    for flags, expected in [([], [first, second, other]), (["--tag", "kept,early"], [first]), (["--host", "x"], []),
                            (["--path", source], [first, second])]:
        assert [line[:8] for line in lines(solo, source, "snapshots", *flags)[1:]] == [each[:8] for each in expected]


def test_a_snapshot_is_named_by_prefix_or_is_the_latest_that_fits(solo, history):
    source, first, _ = history
    solo.owner.backup(named(solo.fresh(), "unrelated"))
    assert dump(solo.owner, first[:8].upper(), source / "edited") == b"edited"
    assert dump(solo.owner, "latest", source / "edited") == b"anew"
    assert dump(solo.owner, "latest", source / "edited", "--tag", "early") == b"edited"


def test_ls(solo, history):
    source, first, _ = history
    assert lines(solo, source, "ls", first, source / "docs") == ["/docs", "/docs/Report.pdf", "/docs/old"]
    assert lines(solo, source, "ls", first, source / "docs", "--recursive")[3:] == ["/docs/old/notes"]
    assert lines(solo, source, "ls", "-l", "latest", source / "mode")[0].split()[:4] == \
        ["-rws------", str(os.getuid()), str(os.getgid()), "4"]
    assert [entry["path"] for entry in solo.owner.json("ls", "latest")][len(source.parents):] == \
        sorted(map(str, source.rglob("*")))


def test_find(solo, history):
    source, first, second = history

    def found(*args):
        return [(each["snapshot_id"], each["name"]) for each in solo.owner.json("find", *args)]

    assert found("notes") == [(first, "notes")]
    assert found("*.pdf", "added") == [(first, "Report.pdf"), (second, "added"), (second, "Report.pdf")]
    assert found("-i", "report.*", "--snapshot", second) == [(second, "Report.pdf")]
    assert found(source / "docs/*/*") == [(first, "notes")]
    assert found("report.*") == []
    assert "a whole name" in solo.owner.run("find", "Report").stderr


def test_diff(solo, history):
    source, first, second = history
    assert lines(solo, source, "diff", first, "latest") == \
        ["+  /added", "-  /docs/old/", "-  /docs/old/notes", "M  /edited", "T  /retyped/", "+  /retyped/inner"]
    assert "U  /mode" in lines(solo, source, "diff", first, second, "--metadata")
    assert [(each["change"], each["type"]) for each in
            solo.owner.json("diff", f"{second}:{source}/docs", f"{first}:{source}/docs")] == \
        [("+", "dir"), ("+", "file")]
    assert solo.owner.json("diff", first, first) == []


def test_names_are_found_in_a_folder_of_many_chunks(solo):
    source = named(solo.fresh(), *(f"{index:0200}" for index in range(0, 3000, 2)))
    solo.owner.backup(source)
    wanted = [f"{source}/{index:0200}" for index in range(0, 3000, 14)]
    assert solo.owner.run("ls", "latest", *wanted).stdout.splitlines() == wanted
    assert "the snapshot has no" in solo.owner.run("ls", "latest", source / f"{1501:0200}", status=1).stderr


def test_output_that_cannot_be_written_is_a_failure(solo, history):
    for args in ["dump", "latest", history[0] / "same"], ["dump", "latest", "/"], ["ls", "latest"]:
        with open("/dev/full", "wb") as full:
            done = subprocess.run(solo.owner.argv(*args), stdout=full, stderr=subprocess.PIPE, text=True,
                                  env=solo.owner.environment(), check=False)
        assert (done.returncode, "No space left" in done.stderr) == (1, True)


def mounted(circle):
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("needs FUSE")
    point = plant(circle.fresh(), {})
    circle.cleanup.callback(subprocess.run, ["fusermount3", "-uqz", point], check=False)
    return point, circle.owner.spawn("mount", point, ready=True)


@pytest.mark.needs_root
def test_a_mount_shows_every_kind_of_entry(solo):
    source = plant_every_kind(solo.fresh())
    solo.owner.backup(source)
    point, _ = mounted(solo)
    assert describe(point / "latest" / source.relative_to("/")) == describe(source)


def test_a_mount_is_read_only_shows_new_snapshots_and_ends_on_a_signal(solo, history):
    source, first, second = history
    point, child = mounted(solo)
    assert set(os.listdir(point / "ids")) == {first, second}
    assert (point / "ids" / first / source.relative_to("/") / "edited").read_text() == "edited"
    with pytest.raises(OSError, match="Read-only"):
        (point / "latest/new").touch()
    third = solo.owner.backup(source)
    wait_until(lambda: third in os.listdir(point / "ids"), "the new snapshot shows, though the mount is in use", 30)
    child.send_signal(signal.SIGINT)
    assert (child.wait(), os.listdir(point)) == (0, [])


def test_a_mount_reads_anywhere_and_gives_an_error_for_damage(circle):
    partner, data = circle.add_folder(), os.urandom(5 * MIB)
    source = plant(circle.fresh(), {"damaged": os.urandom(MIB // 2)})
    circle.owner.backup(source)
    block = max(partner.rglob("*"), key=os.path.getsize)
    os.truncate(plant(source, {"long": data}) / "long", 7 * MIB)
    circle.owner.backup(source)
    flip_bit(block)
    folder = mounted(circle)[0] / "latest" / source.relative_to("/")
    with pytest.raises(OSError) as error:
        (folder / "damaged").read_bytes()
    assert error.value.errno == errno.EIO
    data += bytes(2 * MIB)
    with open(folder / "long", "rb") as file:
        for offset in [5 * MIB - 9, 7 * MIB - 9, *random.Random(1).sample(range(7 * MIB), 30)]:
            assert os.pread(file.fileno(), 70_000, offset) == data[offset:offset + 70_000]


def test_a_mount_hides_no_files_and_is_not_backed_up(solo):
    source = solo.files(1, 10)
    solo.owner.backup(source)
    assert "not empty" in solo.owner.run("mount", source, status=2).stderr
    point, _ = mounted(solo)
    done = solo.owner.run("backup", "--dry-run", "-v", point.parent)
    assert f"left out {point}:" in done.stderr and f"{point}/ids" not in done.stdout


def test_another_machines_snapshot_is_shown_as_that(solo):
    source = solo.files(1, 10)
    solo.recover(solo.owner.kit(), "--name", "laptop").backup(source)
    assert "laptop" in solo.owner.run("snapshots").stdout
    assert "made on laptop" in solo.owner.run("restore", "latest", "--target", solo.fresh()).stderr


def test_looking_at_a_partial_snapshot_says_so_once(solo):
    source = solo.files(1, 1)
    solo.owner.run("backup", source, solo.fresh(), status=3)
    for command in ["ls", "latest", source, source], ["diff", "latest", "latest"], ["dump", "latest", source]:
        assert solo.owner.run(*command).stderr.count("is partial") == 1


def test_find_says_why_it_has_found_nothing(solo):
    owner = solo.owner
    assert "no snapshots yet" in owner.run("find", "*").stderr
    owner.backup("--tag", "work", solo.files(1, 1))
    assert "no snapshot matches" in owner.run("find", "--tag", "wrok", "*").stderr
    assert "a whole name" in owner.run("find", "--tag", "work", "pdf").stderr
