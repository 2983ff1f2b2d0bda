"""Sources that change, vanish or cannot be read while they are backed up."""

import os
import shutil
import subprocess
import threading

import pytest

from circle import MIB, assert_same, wait_until
from trees import dump, files_in, held_at, messages, named, plant, saved, without_root


def states(circle):
    return [snapshot["state"] for snapshot in circle.owner.json("snapshots")]


@pytest.mark.parametrize("change", ["rewritten", "truncated", "extended"])
def test_a_file_that_changes_once_while_it_is_read_is_read_again(circle, change):
    proxy = circle.grow(1, rate=MIB).hosts[0].proxy
    source = plant(circle.fresh(), {"file": os.urandom(32 * MIB)})
    backup = circle.owner.spawn("backup", source)
    wait_until(lambda: proxy.moved["up"] > MIB // 4, "the file's start is sent")
    with open(source / "file", "rb+") as file:
        file.write(b"new start")
        file.truncate({"rewritten": 32, "truncated": 3, "extended": 33}[change] * MIB)
    proxy.rate = 0
    assert backup.wait() == 0
    assert_same(source, circle.owner.restore(source))


def test_a_file_that_never_stops_changing_is_whole_or_flagged(solo):
    source, stop = plant(solo.fresh(), {"file": bytes(4 * MIB)}), threading.Event()

    def count_at_both_ends():
        with open(source / "file", "rb+") as file:
            for count in range(1 << 60):
                for offset in 0, 4 * MIB - 8:
                    os.pwrite(file.fileno(), count.to_bytes(8, "big"), offset)
                if stop.wait(0.001):
                    return

    writer = threading.Thread(target=count_at_both_ends)
    writer.start()
    done = solo.owner.attempt("backup", source)
    stop.set()
    writer.join()
    content = dump(solo.owner, "latest", source / "file")
    if done.returncode == 0:
        assert int.from_bytes(content[:8], "big") - int.from_bytes(content[-8:], "big") in (0, 1)
    else:
        assert (done.returncode, states(solo)) == (3, ["partial"])
        assert f"{source}/file: it changed while it was being read" in done.stderr
    solo.owner.backup(source)
    assert_same(source, solo.owner.restore(source))


def test_a_file_with_more_bytes_than_its_size_is_flagged(solo):
    assert "/proc/version: it changed" in solo.owner.run("backup", "/proc/version", status=3).stderr
    assert "may be inconsistent" in solo.owner.run("restore", "latest", "--target", solo.fresh()).stderr
    assert "may be inconsistent" in solo.owner.run("dump", "latest", "/proc").stderr
    assert states(solo) == ["partial"]


def test_a_file_that_a_file_server_has_leased_is_waited_for(solo):
    source = named(solo.fresh(), "leased")
    with held_at(solo.owner, source / "leased", "backup", source) as backup:
        pass
    assert backup.wait() == 0
    assert_same(source, solo.owner.restore(source))


def test_entries_that_vanish_or_change_type_cost_only_themselves(solo):
    source = named(solo.fresh(), "gone", "to_fifo", "to_folder", "to_link", "tree/file", "unchanged")
    plant(source, {"first": bytes(MIB), **{name: bytes(MIB) for name in files_in(source) - {"unchanged"}}})
    outside = named(solo.fresh(), "file")
    with held_at(solo.owner, source / "first", "backup", source) as backup:
        for name in "gone", "to_fifo", "to_folder", "to_link":
            (source / name).unlink()
        os.mkfifo(source / "to_fifo")
        (source / "to_folder").mkdir()
        (source / "to_link").symlink_to(outside / "file")
        shutil.rmtree(source / "tree")
        (source / "tree").symlink_to(outside)
    assert backup.wait() == 3
    assert saved(solo, source) == {"first", "unchanged"}
    assert all(f"{source}/{name}: " in solo.owner.log.read_text() for name in ("to_fifo", "to_folder", "to_link"))


def test_a_source_that_is_moved_away_midway_is_not_complete(solo):
    source = plant(solo.fresh(), {"first": bytes(MIB), "later/file": bytes(MIB)})
    with held_at(solo.owner, source / "first", "backup", source) as backup:
        moved = source.rename(solo.fresh())
    assert (backup.wait(), states(solo)) == (3, ["partial"])
    assert f"{source}: it was moved" in solo.owner.log.read_text()
    assert (solo.owner.restore(source) / "first").read_bytes() == (moved / "first").read_bytes()


def test_a_read_error_is_named_and_costs_only_that_file(solo):
    source = named(solo.fresh(), "file")
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        faulty = f"/proc/{child.pid}/mem"  # Nothing is mapped at its start.
        done = solo.owner.run("--json", "backup", source, faulty, status=3)
    assert [error["path"] for error in messages(done, "error")] == [faulty]
    assert states(solo) == ["partial"]
    assert_same(source, solo.owner.restore(source))


def test_what_may_not_be_read_is_named_and_is_saved_once_it_may(solo):
    source = named(solo.fresh(), "open", "secret", "shut/file")
    user = without_root(solo)
    for name in "secret", "shut":
        (source / name).chmod(0)
    done = solo.owner.run("--json", "backup", source, status=3, **user)
    assert [error["path"] for error in messages(done, "error")] == [f"{source}/secret", f"{source}/shut"]
    solo.owner.run("restore", f"latest:{source}", "--target", source, "--delete", **user)
    for name in "secret", "shut":
        (source / name).chmod(0o700)
    solo.owner.run("backup", source, **user)
    assert (states(solo), saved(solo, source)) == (["partial", "complete"], {"open", "secret", "shut/file"})


@pytest.mark.parametrize("missing", ["absent", "absent/below", "there/absent", "there/file/below"])
def test_one_missing_source_makes_a_partial_snapshot(solo, missing):
    top = named(solo.fresh(), "there/file", "there/other")
    assert f"{top / missing}: " in solo.owner.run("backup", top / "there", top / missing, status=3).stderr
    assert (states(solo), saved(solo, top)) == (["partial"], files_in(top))


def test_nothing_is_committed_when_every_source_is_missing(solo):
    assert "nothing was backed up" in solo.owner.run("backup", solo.fresh(), solo.fresh(), status=1).stderr
    assert states(solo) == []


def test_kith_s_own_shelf_caches_and_blocks_are_left_out(circle):
    partner = circle.add_folder()
    named(circle.owner.shelf, f"{64 * 'a'}/entrusted", "lost+found/stray")
    circle.owner.backup(named(circle.fresh(), "file"))
    done = circle.owner.run("backup", circle.dir)
    paths = saved(circle, circle.dir)
    assert f"left out {circle.owner.shelf}" in done.stderr and f"left out {partner}/" in done.stderr
    assert "owner.home/kith.conf" in paths
    assert [path for path in paths if "shelf/" in path or "/cache/" in path or "/blocks/" in path] == []


def evict(path, start):
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)


def would_wait(path):
    with open(path, "rb") as file:
        try:
            os.preadv(file.fileno(), [bytearray(1)], 0, os.RWF_NOWAIT)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False


@pytest.mark.plain_only
def test_files_that_are_not_in_memory_are_asked_for_ahead_and_saved_exactly(solo):
    source, calls = solo.files(60, 40_000), solo.fresh()
    probes = list(solo.files(10, 40_000).iterdir())
    for path in probes:
        evict(path, 0)
    if not any(map(would_wait, probes)):
        pytest.skip("this file system does not say what is in memory")
    for index, path in enumerate(sorted(source.iterdir())):
        evict(path, (0, 16384, 1 << 20)[index % 3])
    subprocess.run(["strace", "-fo", calls, "-e", "trace=/fadvise", *solo.owner.argv("backup", source)], check=True)
    assert "WILLNEED" in calls.read_text()
    assert_same(source, solo.owner.restore(source))
