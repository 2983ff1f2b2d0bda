"""Which snapshots a policy keeps, and the slips that must remove none."""

import os
import shutil

import pytest

from circle import KIB, MIB, assert_same, kill, wait_until
from nightly import Clock

TIMES = ["2029-06-01T12:00", "2030-11-30T12:00", "2030-12-29T23:30", "2030-12-30T00:30", "2030-12-31T12:00",
         "2031-01-01T12:00", "2031-01-05T12:00", "2031-01-06T08:10", "2031-01-06T08:50", "2031-01-06T20:00",
         "2031-01-09T09:00", "2031-01-09T10:30"]

# What restic 0.14 keeps of snapshots made at those times, by their places in the list.
KEPT = {
    "--keep-last 3": [9, 10, 11],
    "--keep-hourly 4": [8, 9, 10, 11],
    "--keep-daily 3": [6, 9, 11],
    "--keep-weekly 3": [2, 6, 11],
    "--keep-monthly 3": [1, 4, 11],
    "--keep-yearly 2": [4, 11],
    "--keep-yearly 9": [0, 4, 11],
    "--keep-within 3d": [9, 10, 11],
    "--keep-within 3d3h": [7, 8, 9, 10, 11],
    "--keep-within 1m": [2, 3, 4, 5, 6, 7, 8, 9, 10, 11],
    "--keep-within-hourly 4d": [6, 8, 9, 10, 11],
    "--keep-within-daily 9d": [4, 5, 6, 9, 11],
    "--keep-within-weekly 1m": [2, 6, 11],
    "--keep-within-monthly 1y": [1, 4, 11],
    "--keep-within-yearly 1y8m": [0, 4, 11],
    "--keep-last 2 --keep-daily 2 --keep-monthly 2": [4, 9, 10, 11],
}


def kept(owner, *args):
    ids = owner.snapshot_ids()
    return sorted(ids.index(snapshot["id"]) for snapshot in owner.json("forget", "--dry-run", *args)["keep"])


def backups_at(circle, times):
    source, clock = circle.files(1, KIB), Clock(circle.owner, times[0])
    for when in times:
        clock.set(when)
        circle.owner.backup(source)
    return clock


@pytest.mark.plain_only
def test_keep_flags_mean_what_they_do_in_restic(solo):
    backups_at(solo, TIMES)
    assert {flags: kept(solo.owner, *flags.split()) for flags in KEPT} == KEPT
    assert kept(solo.owner, "--keep-monthly", "unlimited") == [0, 1, 4, 11]
    assert kept(solo.owner, "--keep-within", "3D 3H") == KEPT["--keep-within 3d3h"]
    solo.owner.env["TZ"] = "Europe/Berlin"  # Sunday night in UTC is Monday there.
    assert kept(solo.owner, "--keep-weekly", 3) == [1, 6, 11]


@pytest.mark.plain_only
def test_a_wrong_clock_makes_no_snapshot_look_newer(solo):
    backups_at(solo, ["2031-01-01T12:00", "2045-01-01T12:00", "2031-01-02T12:00", "2031-01-03T12:00"])
    assert kept(solo.owner, "--keep-last", 2) == [2, 3]
    assert kept(solo.owner, "--keep-within", "7d") == [0, 1, 2, 3]


def test_a_dry_run_gives_reasons_and_the_real_one_does_the_same(solo):
    owner, source = solo.owner, solo.files(2, KIB)
    ids = [owner.backup(source, "--tag", "taxes,2030"), owner.backup(source, "--tag", "taxes"), owner.backup(source)]
    policy = ("--keep-last", 1, "--keep-daily", 1, "--keep-tag", "2030,taxes")
    lines = owner.run("forget", "--dry-run", *policy).stdout.splitlines()
    assert [line.split()[:2] for line in lines[:3]] == [["keep", ids[0][:8]], ["remove", ids[1][:8]],
                                                        ["keep", ids[2][:8]]]
    assert lines[0].endswith("has tags") and lines[2].endswith("last snapshot, daily snapshot")
    assert owner.snapshot_ids() == ids
    owner.run("forget", *policy)
    assert owner.snapshot_ids() == [ids[0], ids[2]]


def test_a_policy_applies_to_each_group_and_only_within_the_filter(solo):
    owner, one, other = solo.owner, solo.files(1, KIB), solo.files(1, KIB)
    for source, tag in [(one, "a"), (one, "b"), (other, "a"), (one, "b"), (other, "a")]:
        owner.backup(source, "--tag", tag)
    assert kept(owner, "--keep-last", 1) == [3, 4]
    assert kept(owner, "--keep-last", 1, "--group-by", "paths,tags") == [0, 3, 4]
    assert kept(owner, "--keep-last", 1, "--group-by", "") == [4]
    ids = owner.snapshot_ids()
    owner.run("forget", "--keep-last", 1, "--path", other)
    assert owner.snapshot_ids() == ids[:2] + ids[3:]


def test_slips_remove_nothing(solo):
    owner, source = solo.owner, solo.files(1, KIB)
    ids = [owner.backup(source, "--tag", tag) for tag in ("weekly", "daily", "daily")]
    for args, status, cause in [
        ([], 2, "would keep no snapshot"),
        (["--prune"], 2, "would keep no snapshot"),
        (["--keep-last", 0], 2, "would keep no snapshot"),
        (["--keep-within", "0d"], 2, "would keep no snapshot"),
        (["--tag", "daily"], 2, "would keep no snapshot"),
        (["--keep-tag", "weekyl"], 2, "'weekyl'; is it mistyped?"),
        (["--keep-tag", "weekyl", "--keep-last", 1], 2, "'weekyl'; is it mistyped?"),
        (["--keep-tag", "weekly", "--tag", "daily"], 2, "'weekly'"),
        (["--keep-last", 1, "--tag", "dayly"], 2, "mistyped"),
        (["--keep-last", 1, "--host", "onwer"], 2, "mistyped"),
        (["--keep-last", "-2"], 2, "not a whole number"),
        (["--keep-within", 30], 2, "not a span of time"),
        (["--keep-within", "30min"], 2, "not a span of time"),
        (["--keep-last", 1, "--group-by", "hots"], 2, "'hots' is not one of"),
        (["--keep-last", 1, "--prune", "--max-unused", "lots"], 2, "not a percentage"),
        ([ids[0], "--keep-last", 1], 2, "not both"),
        ([ids[0], "--tag", "weekyl"], 2, "mistyped"),
        ([ids[0], "nosuchid"], 1, "no snapshot 'nosuchid'"),
        ([""], 1, "no snapshot ''"),
    ]:
        assert cause in owner.run("forget", *args, status=status).stderr, args
    assert owner.snapshot_ids() == ids


@pytest.mark.parametrize("leaves_mount_point, state", [(True, "suspect"), (False, "partial")])
def test_nights_without_the_source_disk_push_no_good_snapshot_out(solo, leaves_mount_point, state):
    owner, disk, home, away = solo.owner, solo.files(20, KIB), solo.files(2, KIB), solo.fresh()
    good = [owner.backup(disk, home) for _ in range(2)]
    disk.rename(away)
    if leaves_mount_point:
        disk.mkdir()
    for _ in range(3):
        assert str(disk) in owner.attempt("backup", disk, home).stderr
        assert "all but vanished" in owner.run("forget", "--keep-last", 2, "--prune").stderr
    assert [snapshot["state"] for snapshot in owner.json("snapshots")] == ["complete", "complete", state, state]
    assert owner.snapshot_ids()[:2] == good
    assert any(state in advice for advice in owner.json("status")["advice"])
    assert_same(away, owner.restore(disk, snapshot=good[1]))


def test_the_newest_complete_snapshot_outlasts_partial_ones(solo):
    owner, source, small = solo.owner, solo.files(3, KIB), solo.fresh()
    small.mkdir()
    complete = [owner.backup(source, small) for _ in range(2)]
    small.rmdir()
    partial = [owner.json("backup", source, small, status=3)["snapshot_id"] for _ in range(2)]
    assert owner.json("forget", "--keep-last", 1)["keep"][0]["reasons"] == ["newest complete snapshot"]
    assert owner.snapshot_ids() == [complete[1], partial[1]]


def test_an_interrupted_backup_pushes_nothing_out(circle):
    owner, source, before = circle.grow(1, proxied=True).owner, circle.files(2, KIB), circle.fresh()
    complete = owner.backup(source)
    shutil.copytree(source, before)
    (source / "large").write_bytes(os.urandom(32 * MIB))
    host = circle.hosts[0]
    blocks, host.proxy.rate = len(host.blocks()), 2 * MIB
    backup = owner.spawn("backup", source)
    wait_until(lambda: len(host.blocks()) > blocks, "the first new block")
    kill(backup)
    host.proxy.rate = 0
    owner.run("forget", "--keep-last", 1, "--prune")
    assert owner.snapshot_ids() == [complete]
    assert_same(before, owner.restore(source))
