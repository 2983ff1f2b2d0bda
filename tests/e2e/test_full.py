"""When the quota or the host's disk is full, a backup fails clearly and there is a way out."""

import os
import shutil
import subprocess

import pytest

from circle import KIB, MIB, assert_same
from nightly import assert_recoverable, outcomes, thin_out
from partners import stored_bytes


def fill_up(circle):
    """Commits ever smaller snapshots until not even the smallest fits. Returns their ids."""
    ids = []
    for size in (MIB, 128 * KIB, 16 * KIB):
        while (done := circle.owner.attempt("backup", "--tag", "filler", circle.files(1, size))).returncode == 0:
            ids.append(circle.owner.snapshot_ids()[-1])
        assert done.returncode == 1 and "full" in done.stderr, done.stderr
    return ids


def sparse_backup(circle, files):
    source = circle.files(files, 100 * KIB)
    first = circle.owner.backup(source)
    thin_out(source)
    circle.owner.backup(source)
    return source, first


@pytest.mark.parametrize("kind", ["peer", "folder"])
def test_repacking_makes_room_in_a_full_quota(circle, kind):
    owner = circle.grow(2, space="32M").owner if kind == "peer" else circle.owner
    for _ in range(2 if kind == "folder" else 0):
        circle.add_folder("--space", "32M")
    source, first = sparse_backup(circle, 300)
    fill_up(circle)
    assert_same(source, owner.restore(source))
    pruned = owner.json("forget", first, "--prune")["prune"]
    assert pruned["bytes_freed"] > 12 * MIB and pruned["stripes_waiting"] == 0
    more = circle.files(10, MIB)
    owner.backup(more)
    assert_recoverable(circle, source)
    assert_same(more, owner.restore(more))


def test_a_full_quota_with_a_hold_says_when_space_frees(circle):
    owner, more = circle.grow(1, space="12M", hold="14d").owner, circle.files(3, MIB)
    source, first = sparse_backup(circle, 60)
    fillers = fill_up(circle)
    assert "on hold, which frees within 14 days" in owner.run("forget", first, *fillers, "--prune").stdout
    assert "on hold, which frees within 14 days" in owner.run("status").stdout
    assert "hold" in owner.run("backup", more, status=1).stderr
    assert_same(source, owner.restore(source))
    for _ in range(2):
        circle.hosts[0].run("partner", "release", "owner")
        owner.run("prune")
    circle.hosts[0].run("partner", "release", "owner")
    owner.backup(more)
    assert_recoverable(circle, source)


def test_leftovers_that_fill_the_quota_are_freed(circle):
    owner, folder, source = circle.owner, circle.add_folder("--space", "6M"), circle.files(1, MIB)
    owner.backup(source)
    assert "full" in owner.run("backup", circle.files(10, MIB), status=1).stderr
    assert "that earlier runs had left behind" in owner.run("prune").stdout
    assert stored_bytes(folder) < 1.2 * MIB
    assert_recoverable(circle, source)


def test_a_job_that_finds_the_quota_full_makes_room_for_its_next_run(circle):
    owner, source = circle.owner, circle.files(4, MIB)
    circle.add_folder("--space", "8M")
    owner.run("forget", owner.backup(circle.files(5, MIB)))
    owner.run("job", "add", "nightly", "--at", "02:00", source)
    assert "full" in owner.run("job", "run", "nightly", status=1).stderr
    owner.run("job", "run", "nightly")
    assert outcomes(owner) == ["failed", "succeeded"]
    assert_recoverable(circle, source)


@pytest.mark.needs_root
@pytest.mark.parametrize("hold", ["0", "14d"])
def test_forget_and_prune_work_when_the_hosts_disk_is_full(circle, hold):
    owner, host = circle.owner, circle.add_host()
    host.stop()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64M", "tmpfs", host.shelf], check=False).returncode:
        pytest.skip("cannot mount a small disk")
    circle.cleanup.callback(subprocess.run, ["umount", "--lazy", host.shelf], check=True)
    host.run("shelf", "reset")
    host.start()
    circle.pair(host, hold=hold)
    source, first = sparse_backup(circle, 60)
    gone = owner.backup(circle.files(6, MIB))
    with open(host.shelf / "the-hosts-own-films", "wb") as films:
        os.posix_fallocate(films.fileno(), 0, shutil.disk_usage(host.shelf).free - 4 * MIB)
    assert "disk is full" in owner.run("backup", circle.files(8, MIB), status=1).stderr
    assert len(owner.snapshot_ids()) == 3
    assert_same(source, owner.restore(source))
    owner.run("forget", first, gone, "--prune")
    assert len(owner.snapshot_ids()) == 1 and stored_bytes(host.shelf) < 7 * MIB
    assert_recoverable(circle, source)


def test_a_quota_that_is_lowered_too_far_is_explained_to_both_sides(circle):
    owner, (host,) = circle.owner, circle.grow(1, space="20M").hosts
    sources = [circle.files(1, 2 * MIB) for _ in range(2)]
    doomed, _ = map(owner.backup, sources)
    assert "already has" not in host.run("partner", "set", "owner", "--space", "10M").stderr
    assert "let them prune first" in host.run("partner", "set", "owner", "--space", "3M").stderr
    assert "ask for more, if only until" in owner.run("forget", doomed, "--prune", status=1).stderr
    host.run("partner", "set", "owner", "--space", "0")
    assert "no partner gives us space any more" in owner.run("snapshots").stderr
    host.run("partner", "set", "owner", "--space", "5M")
    owner.run("forget", doomed, "--prune")
    assert "already has" not in host.run("partner", "set", "owner", "--space", "3M").stderr
    assert_same(sources[1], owner.restore(sources[1]))
    assert "prune first" not in host.run("partner", "release", "owner", "--all").stderr


def test_a_job_that_finds_the_quota_full_says_why_its_policy_frees_nothing(circle):
    circle.add_folder("--space", "2M")
    circle.owner.run("job", "add", "nightly", "--at", "02:30", "--keep-last", 1, "--keep-tag", "pinned",
                     circle.files(1, 4 * MIB))
    said = circle.owner.run("job", "run", "nightly", status=1).stderr
    assert "the partners are full" in said and "no snapshot has the tag 'pinned'" in said
