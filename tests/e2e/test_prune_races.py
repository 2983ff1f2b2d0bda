"""Prune beside a backup or a restore, and killed or let down at one step after another."""

import itertools
import os
import shutil
import signal
import subprocess

import pytest

from circle import KIB, MIB, assert_same, wait_until
from nightly import assert_recoverable, thin_out
from partners import stored_bytes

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

# Two reads of blocks in a row fail, as on a share that drops out for a moment. It says so on stderr.
HICCUP = """
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static _Atomic long reads;
#define FLAKY(name) int name(int dir, const char *path, int flags, int mode) { \\
    long late = strstr(path, "blocks/") && strlen(path) > 20 && !(flags & 3) ? ++reads - atol(getenv("AT")) : -1; \\
    if (late == 0 || late == 1) return fputs("hiccup\\n", stderr), errno = EIO, -1; \\
    return ((int (*)(int, const char *, int, int))dlsym(RTLD_NEXT, #name))(dir, path, flags, mode); }
FLAKY(openat) FLAKY(openat64) FLAKY(__openat_2) FLAKY(__openat64_2)
"""


def compiled(circle, source):
    library = str(circle.fresh())
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, "-xc", "-"], input=source, text=True, check=True)
    return library


def rounds(circle, places, step):
    """Counts from 1, and puts these folders back as they were before each further round."""
    saved = circle.fresh()
    for place in places:
        shutil.copytree(place, saved / place.name)
    for number in itertools.count(1, step):
        yield number
        for place in places:
            shutil.rmtree(place)
            shutil.copytree(saved / place.name, place)


@pytest.mark.plain_only
def test_data_is_really_stored_again_after_prune_is_killed_at_any_point(circle):
    owner, folders = circle.owner, [circle.add_folder() for _ in range(3)]
    whole, half = circle.files(30, 100 * KIB), circle.fresh()
    shutil.copytree(whole, half)
    thin_out(half)
    (whole / "large").write_bytes(os.urandom(3 * MIB))
    first, _ = owner.backup(whole), owner.backup(half)
    owner.run("forget", first)
    kit, killer = owner.kit(), compiled(circle, KILLER)
    for call in rounds(circle, [owner.home, *folders], 7):
        owner.env = {"LD_PRELOAD": killer, "FATAL_CALL": str(call)}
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
    assert call > 30


@pytest.mark.plain_only
def test_a_read_that_fails_only_once_makes_nothing_look_unused(circle):
    owner, folder, source = circle.owner, circle.add_folder(), circle.files(0, 0)
    for index in range(600):  # A listing of several chunks.
        (source / str(index)).symlink_to(os.urandom(2000).hex())
    first = owner.backup(source)
    owner.backup(source, circle.files(1, KIB))  # The folders above it are now in another stripe.
    owner.run("forget", first)
    kit, hiccup = owner.kit(), compiled(circle, HICCUP)
    shutil.rmtree(owner.home / "cache/trees", ignore_errors=True)
    for read in rounds(circle, [owner.home, folder], 1):
        owner.env = {"LD_PRELOAD": hiccup, "AT": str(read)}
        if "hiccup" not in owner.attempt("prune").stderr:
            break
        assert_same(source, circle.recover(kit).restore(source))
    assert read > 1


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
