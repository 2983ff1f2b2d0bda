"""Later backups read and send only what has changed, and miss no change."""

import os
import shutil

import pytest

from circle import KIB, MIB, assert_same
from trees import describe, named, plant


def test_an_unchanged_tree_is_neither_read_nor_sent(solo):
    source = solo.files(20, 100 * KIB)
    solo.owner.backup(source)
    again = solo.owner.json("backup", source)
    # A file whose time happens to be a round number is read once more, in case the clock is coarse.
    assert again["files_unchanged"] >= 18 and again["files"] == 20 and again["bytes_sent"] < 64 * KIB
    forced = solo.owner.json("backup", source, "--force")
    assert forced["bytes_read"] == 2000 * KIB and forced["bytes_sent"] < 64 * KIB
    assert_same(source, solo.owner.restore(source))


def test_copies_and_moves_are_stored_once(solo):
    long, short = os.urandom(2 * MIB), os.urandom(200 * KIB)
    source = plant(solo.fresh(), {f"{index}/{len(data)}": data for index in range(4) for data in (long, short)})
    assert solo.owner.json("backup", source)["bytes_sent"] < 2.5 * MIB
    moved = source.rename(solo.fresh())
    assert solo.owner.json("backup", moved)["bytes_sent"] < 64 * KIB
    assert_same(moved, solo.owner.restore(moved))


def test_an_insertion_sends_only_the_chunks_around_it(solo):
    data = os.urandom(24 * MIB)
    source = plant(solo.fresh(), {"file": data})
    first = solo.owner.backup(source)
    plant(source, {"file": data[:MIB] + b"inserted" + data[MIB:]})
    assert solo.owner.json("backup", source)["bytes_sent"] < 8 * MIB
    assert_same(source, solo.owner.restore(source))
    assert (solo.owner.restore(source, snapshot=first) / "file").read_bytes() == data


def test_text_is_compressed(solo):
    source = plant(solo.fresh(), {f"{index}.txt": f"line {index} of many\n" * 500 for index in range(200)})
    summary = solo.owner.json("backup", source)
    assert summary["bytes_sent"] < summary["bytes_read"] / 10
    assert_same(source, solo.owner.restore(source))


def test_changes_that_keep_size_and_mtime_are_seen(solo):
    source = named(solo.fresh(), "edited", "one", "two", "attribute", "mode", "retyped/x", "removed", "folder/x")
    for path in source.iterdir():
        os.utime(path, (1e9, 1e9))
    first, before = solo.owner.backup(source), describe(source)
    plant(source, {"edited": "EDITED"})
    os.utime(source / "edited", (1e9, 1e9))
    (source / "one").replace(source / "two")
    for name in "attribute", "folder":
        os.setxattr(source / name, "user.new", b"1")
    (source / "mode").chmod(0o600)
    shutil.rmtree(source / "retyped")
    (source / "removed").rename(source / "retyped")
    solo.owner.backup(source)
    assert describe(solo.owner.restore(source)) == describe(source)
    assert describe(solo.owner.restore(source, snapshot=first)) == before


@pytest.mark.parametrize("flags, unchanged", [([], False), (["--ignore-inode"], True)])
def test_new_inodes_count_as_changes_unless_they_are_ignored(solo, flags, unchanged):
    source = solo.files(5, 10)
    solo.owner.backup(source)
    shutil.copytree(source.rename(solo.fresh()), source)
    assert (solo.owner.json("backup", source, *flags)["files_unchanged"] > 0) == unchanged
    assert_same(source, solo.owner.restore(source))


def test_a_file_is_saved_once_it_is_no_longer_excluded(solo):
    source = named(solo.fresh(), "kept", "late", "folder/late")
    solo.owner.backup(source, "--exclude", "late", "--exclude", "folder")
    assert solo.owner.json("backup", source)["files_new"] == 2
    assert_same(source, solo.owner.restore(source))
