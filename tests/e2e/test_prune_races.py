"""Prune beside a backup or a restore, and killed at one step after another."""

import itertools
import os
import shutil
import signal
import subprocess

import pytest

from circle import KIB, MIB, assert_same, wait_until
from nightly import assert_recoverable, stored_bytes, thin_out

# Whatever a prune makes lasting goes through one of these calls.
KILLER = """
#include <signal.h>
#include <stdlib.h>
#include <dlfcn.h>
static _Atomic long calls;
#define FATAL(name) int name(long a, long b, long c, long d, long e) { \\
    if (++calls == atol(getenv("FATAL_CALL"))) raise(SIGKILL); \\
    return ((int (*)(long, long, long, long, long))dlsym(RTLD_NEXT, #name))(a, b, c, d, e); }
FATAL(renameat) FATAL(renameat2) FATAL(linkat) FATAL(unlinkat)
"""


@pytest.mark.plain_only
def test_data_is_really_stored_again_after_prune_is_killed_at_any_point(circle):
    owner, folders = circle.owner, [circle.add_folder() for _ in range(3)]
    whole, half, saved = circle.files(30, 100 * KIB), circle.fresh(), circle.fresh()
    shutil.copytree(whole, half)
    thin_out(half)
    (whole / "large").write_bytes(os.urandom(3 * MIB))
    first, _ = owner.backup(whole), owner.backup(half)
    owner.run("forget", first)
    kit, killer = owner.kit(), circle.dir / "killer.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", killer, "-xc", "-"], input=KILLER, text=True,
                   check=True)
    for place in [owner.home, *folders]:
        shutil.copytree(place, saved / place.name)
    for call in itertools.count(1, 5):
        owner.env = {"LD_PRELOAD": str(killer), "FATAL_CALL": str(call)}
        status = owner.attempt("prune").returncode
        owner.env = {}
        if status == 0:
            break
        assert status == -signal.SIGKILL
        owner.backup(whole)
        owner.run("prune")
        assert stored_bytes(*folders) < 1.5 * 1.1 * 6 * MIB
        recovered = circle.recover(kit)
        assert_same(whole, recovered.restore(whole))
        assert_same(half, recovered.restore(half))
        for place in [owner.home, *folders]:
            shutil.rmtree(place)
            shutil.copytree(saved / place.name, place)
    assert call > 30


def stopped_midway(owner, host, way, *args):
    """A run that is frozen with some of its data moved, and the rest to come."""
    moved, host.proxy.rate = host.proxy.moved[way], MIB
    child = owner.spawn(*args)
    wait_until(lambda: host.proxy.moved[way] > moved + 3 * MIB // 2, "the run getting under way")
    child.send_signal(signal.SIGSTOP)
    host.proxy.rate = 0
    return child


@pytest.mark.parametrize("same_home", [True, False])
def test_prune_during_a_backup_that_reuses_what_it_drops(circle, same_home):
    owner, source = circle.grow(1, proxied=True).owner, circle.files(4, MIB)
    first = owner.backup(source)
    pruner = owner if same_home else circle.recover(owner.kit())
    (source / "new").write_bytes(os.urandom(12 * MIB))
    backup = stopped_midway(owner, circle.hosts[0], "up", "backup", source)
    pruned = pruner.json("forget", first, "--prune")["prune"]
    assert pruned["bytes_freed"] >= 4 * MIB and pruned["deferred"] == same_home
    backup.send_signal(signal.SIGCONT)
    assert backup.wait() == 0, owner.log.read_text()
    owner.run("prune")
    assert stored_bytes(circle.hosts[0].shelf) < 1.1 * 16 * MIB
    assert_recoverable(circle, source)


def test_prune_during_a_restore_of_what_it_drops(circle):
    owner, source, target = circle.grow(1, proxied=True).owner, circle.files(24, MIB), circle.fresh()
    snapshot, host = owner.backup(source), circle.hosts[0]
    restore = stopped_midway(owner, host, "down", "restore", f"{snapshot}:{source}", "--target", target)
    assert owner.json("forget", snapshot, "--prune")["prune"]["deferred"]
    restore.send_signal(signal.SIGCONT)
    assert restore.wait() == 0, owner.log.read_text()
    assert_same(source, target)
    owner.run("clean")
    assert stored_bytes(host.shelf) < 64 * KIB
