"""Several writers at once: processes in one home, and machines that share a key."""

import shutil

import pytest

from circle import KIB, assert_same, flip_bit
from mishaps import assert_has_exactly, back_up_new, blocks_in, preloadable, unplugged

OUTRUN = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <string.h>

int renameat(int a, const char *from, int b, const char *to)
{
    int (*real)(int, const char *, int, const char *) = dlsym(RTLD_NEXT, "renameat");

    if (!strncmp(from, "roots/", 6))
        real(a, from, b, to);
    return real(a, from, b, to);
}
"""


@pytest.fixture
def fork(circle):
    """Two machines with one key, each of which has committed to a disk that the other could not see."""
    disks = [circle.add_folder(), circle.add_folder()]
    shared = back_up_new(circle.owner)
    twin = circle.recover(circle.owner.kit())
    with unplugged(disks[0]):
        ours = back_up_new(circle.owner)
    with unplugged(disks[1]):
        theirs = back_up_new(twin, 10, 50 * KIB)
    return twin, shared, ours, theirs


@pytest.mark.parametrize("machines", [1, 2])
def test_simultaneous_backups_all_count(circle, machines):
    owner = circle.grow(3).owner
    writers = [owner, circle.recover(owner.kit()) if machines == 2 else owner] * 2
    common, sources = circle.files(2, 300 * KIB), [circle.files(2, 100 * KIB) for _ in writers]
    for source in sources:
        shutil.copytree(common, source / "common")
    runs = [writer.spawn("backup", source) for writer, source in zip(writers, sources)]
    assert [run.wait() for run in runs] == [0] * 4
    owner.run("prune")
    fresh = circle.recover(owner.kit())
    made = {snapshot["paths"][0]: snapshot["id"] for snapshot in fresh.json("snapshots")}
    assert_has_exactly(fresh, {made[str(source)]: source for source in sources})


@pytest.mark.plain_only
def test_a_commit_counts_though_the_other_machine_supersedes_a_folders_root_first(solo):
    made = back_up_new(solo.owner)
    solo.owner.env = {"LD_PRELOAD": preloadable(solo, OUTRUN)}
    made |= back_up_new(solo.owner)
    assert_has_exactly(solo.recover(solo.owner.kit()), made)


def test_merged_snapshots_are_in_order_of_time_however_many_each_side_made(circle):
    disks = [circle.add_folder(), circle.add_folder()]
    made = back_up_new(circle.owner)
    twin = circle.recover(circle.owner.kit())
    with unplugged(disks[0]):
        made |= back_up_new(circle.owner) | back_up_new(circle.owner)
    with unplugged(disks[1]):
        made |= back_up_new(twin)
    assert twin.snapshot_ids() == list(made)


def test_a_machine_sends_again_what_the_other_has_pruned(solo):
    owner, source = solo.owner, solo.files(3, 100 * KIB)
    first = owner.backup(source)
    twin = solo.recover(owner.kit())
    theirs = back_up_new(twin)
    twin.run("forget", first, "--prune")
    again = owner.json("backup", source)
    assert again["bytes_sent"] > 300 * KIB
    assert_has_exactly(twin, theirs | {again["snapshot_id"]: source})


def test_a_fork_is_merged_and_a_prune_drops_neither_side(circle, fork):
    twin, shared, ours, theirs = fork
    everything = shared | ours | theirs
    assert_has_exactly(circle.recover(twin.kit()), everything)
    circle.owner.run("prune")
    everything |= back_up_new(twin) | back_up_new(circle.owner)
    twin.run("prune")
    for node in twin, circle.owner, circle.recover(twin.kit()):
        assert_has_exactly(node, everything)


def test_a_merge_does_not_bring_back_what_was_forgotten_before_the_fork(circle):
    disks, owner = [circle.add_folder(), circle.add_folder()], circle.owner
    forgotten, kept = back_up_new(owner), back_up_new(owner)
    with unplugged(disks[0]):
        owner.run("forget", *forgotten, status=4)
    twin = circle.recover(owner.kit())
    owner.run("forget", *forgotten)
    with unplugged(disks[0]):
        kept |= back_up_new(owner)
    with unplugged(disks[1]):
        kept |= back_up_new(twin)
    kept |= back_up_new(owner)
    assert_has_exactly(twin, kept)


def test_a_merge_that_was_never_committed_does_not_undo_the_others_repacking(circle, fork):
    twin, shared, ours, theirs = fork
    assert sorted(circle.owner.snapshot_ids()) == sorted(shared | ours | theirs)
    source, = theirs.values()
    for path in sorted(source.iterdir())[2:]:
        path.unlink()
    smaller = {twin.backup(source): source}
    twin.run("forget", *theirs)
    assert twin.json("prune")["stripes_repacked"] > 0

    newer = back_up_new(circle.owner)
    circle.owner.run("prune")
    assert_has_exactly(circle.recover(twin.kit()), shared | ours | smaller | newer)


def test_an_unreadable_newest_catalog_falls_back_and_stops_all_deleting(circle):
    disk, owner = circle.add_folder(), circle.owner
    older, before = back_up_new(owner), blocks_in(disk)
    back_up_new(owner)
    spoilt = blocks_in(disk) - before
    for block in spoilt:
        flip_bit(block, 0.9)

    fresh = circle.recover(owner.kit())
    assert "cannot be read" in fresh.run("snapshots").stderr
    assert_has_exactly(fresh, older)
    newer, kept = back_up_new(fresh), blocks_in(disk)
    assert "--abandon-unreadable" in fresh.run("prune", status=1).stderr
    assert blocks_in(disk) == kept
    fresh.run("prune", "--abandon-unreadable")
    assert kept - blocks_in(disk) == spoilt
    assert_has_exactly(circle.recover(owner.kit()), older | newer)


def test_a_machine_that_still_has_a_lost_catalog_stores_it_again(circle):
    disk, owner, source = circle.add_folder(), circle.owner, circle.files(2, 10 * KIB)
    first, before = owner.backup(source), blocks_in(disk)
    second = owner.backup(source)
    for block in blocks_in(disk) - before:
        block.unlink()
    third = owner.backup(source)
    fresh = circle.recover(owner.kit())
    assert fresh.snapshot_ids() == [first, second, third]
    assert_same(source, fresh.restore(source))
