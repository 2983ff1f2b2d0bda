"""All that a home knows of its backup is a cache, and none of it is proof (invariant 6)."""

import contextlib
import os
import random
import shutil
import sqlite3

import pytest

from circle import KIB, assert_same
from mishaps import assert_has_exactly, back_up_new


def scribble(path):
    data = bytearray(path.read_bytes())
    dice = random.Random(len(data))
    for _ in range(len(data) // 50):
        data[dice.randrange(len(data))] ^= 0xff
    path.write_bytes(data)


HARMS = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "replaced": lambda path: path.write_bytes(os.urandom(path.stat().st_size)),
    "scribbled": scribble,
}


@pytest.mark.parametrize("harm", HARMS)
def test_every_command_rebuilds_the_caches(solo, harm):
    owner, source = solo.owner, solo.files(3, 100 * KIB)
    snapshots = {owner.backup(source): source}

    def harmed():
        for path in (owner.home / "cache").rglob("*"):
            if path.is_file():
                HARMS[harm](path)
        return owner

    assert harmed().snapshot_ids() == list(snapshots)
    assert harmed().json("status")["stripes"]["complete"] > 0
    assert_same(source, harmed().restore(source))
    again = harmed().json("backup", source)
    assert again["bytes_sent"] < 20 * KIB
    harmed().run("prune")
    assert_has_exactly(solo.recover(owner.kit()), snapshots | {again["snapshot_id"]: source})


def flip(value, at):
    return value[:at] + bytes([value[at] ^ 0x40]) + value[at:][1:]


@pytest.mark.parametrize("change", [
    "UPDATE entry SET key = flip(key, 0) WHERE key >= x'80'",
    "UPDATE entry SET key = flip(key, 5) WHERE key < x'02'",
    "UPDATE entry SET body = flip(body, 22) WHERE key BETWEEN x'10' AND x'7f'",
    "UPDATE entry SET sequence = 0",
    "UPDATE state SET log = flip(log, -1)",
], ids=["snapshot", "stripe", "chunk", "sequence", "log"])
def test_damage_that_sqlite_cannot_see_never_reaches_the_partners(solo, change):
    owner = solo.owner
    snapshots = back_up_new(owner)
    with contextlib.closing(sqlite3.connect(owner.home / "cache/catalog.db")) as catalog, catalog:
        catalog.create_function("flip", 2, flip)
        assert catalog.execute(change).rowcount > 0
    assert "rebuilding the cache" in owner.run("prune").stderr
    snapshots |= back_up_new(owner)
    assert_has_exactly(solo.recover(owner.kit()), snapshots)


@pytest.mark.parametrize("first_command", ["backup", "prune"])
def test_a_home_that_was_rolled_back_catches_up_before_it_acts(solo, first_command):
    owner, source, copy = solo.owner, solo.files(3, 100 * KIB), solo.fresh()
    pruned = owner.backup(source)
    shutil.copytree(owner.home, copy)
    snapshots = back_up_new(owner)
    owner.run("forget", pruned, "--prune")
    solo.add_folder()
    shutil.rmtree(owner.home)
    copy.rename(owner.home)

    if first_command == "prune":
        owner.run("prune")
    snapshots[owner.backup(source)] = source
    assert len(owner.json("partner", "list")) == 2
    assert_has_exactly(solo.recover(owner.kit()), snapshots)


def test_a_backup_sends_again_what_wiped_partners_have_lost(circle):
    owner, source = circle.grow(3).owner, circle.files(3, 100 * KIB)
    first = owner.backup(source)
    for host in circle.hosts[:2]:
        host.replace_shelf()
    again = owner.json("backup", source)
    assert again["bytes_sent"] > 450 * KIB
    circle.hosts[2].stop()
    fresh = circle.recover(owner.kit())
    assert fresh.snapshot_ids() == [first, again["snapshot_id"]]
    assert_same(source, fresh.restore(source))


@pytest.mark.parametrize("harm", ["deleted", "truncated", "replaced"])
def test_a_host_rebuilds_the_index_of_its_shelf(circle, harm):
    owner, host = circle.grow(1, hold="14d").owner, circle.hosts[0]
    forgotten, kept = back_up_new(owner), back_up_new(owner)
    owner.run("forget", *forgotten, "--prune")
    before, = owner.json("partner", "ping")
    host.stop()
    for path in host.shelf.glob("*/index.db*"):
        HARMS[harm](path)
    host.start()
    after, = owner.json("partner", "ping")
    assert (after["online"], after["stored_bytes"], after["held_bytes"]) == \
        (True, before["stored_bytes"], before["held_bytes"])
    assert_has_exactly(circle.recover(owner.kit()), kept)
