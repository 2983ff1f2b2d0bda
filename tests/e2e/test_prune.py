"""What prune frees, and what it leaves: sparse stripes, leftovers, shapes, and partners that are away."""

import os
import shutil

import pytest

from circle import KIB, MIB, assert_same, flip_bit, kill, wait_until
from nightly import assert_recoverable, thin_out
from partners import blocks, stored_bytes


def half_dead(circle):
    """A source whose first snapshot is forgotten, so that half of each stripe is no longer needed."""
    source = circle.files(60, 100 * KIB)
    circle.owner.backup(source)
    thin_out(source)
    circle.owner.backup(source)
    circle.owner.run("forget", "--keep-last", 1)
    return source


def test_dead_stripes_go_and_sparse_ones_are_repacked(circle):
    owner, folder = circle.owner, circle.add_folder()
    gone = owner.backup(circle.files(2, MIB))
    source = half_dead(circle)
    owner.run("forget", gone)
    before = blocks(folder)
    forecast = owner.json("prune", "--dry-run")
    assert blocks(folder) == before
    done = owner.json("prune")
    assert done["stripes_freed"] and done["stripes_repacked"] and done["bytes_freed"] == forecast["bytes_freed"]
    assert stored_bytes(folder) < 1.1 * 3000 * KIB
    after = blocks(folder)
    assert owner.json("prune")["bytes_freed"] == 0 and blocks(folder) == after
    assert_recoverable(circle, source)


def test_repacking_keeps_to_its_limits(solo):
    owner, source = solo.owner, half_dead(solo)
    assert owner.json("prune", "--max-unused", "unlimited", "--max-repack-size", 0)["stripes_repacked"] == 0
    assert 0 < owner.json("prune", "--max-repack-size", "1200K")["bytes_repacked"] <= 1200 * KIB
    assert owner.json("prune", "--max-unused", "0")["unused_bytes"] == 0
    assert_recoverable(solo, source)


def test_forgetting_everything_frees_everything(circle):
    owner, folder, source = circle.owner, circle.add_folder(), circle.files(3, MIB)
    owner.run("forget", owner.backup(source), "--prune")
    assert stored_bytes(folder) < 64 * KIB
    owner.backup(source)
    assert_recoverable(circle, source)


def test_leftovers_of_an_interrupted_backup_are_collected_and_not_resumed(circle):
    owner, source = circle.grow(1, rate=2 * MIB).owner, circle.files(16, MIB)
    host = circle.hosts[0]
    backup = owner.spawn("backup", source)
    wait_until(lambda: len(host.blocks()) >= 2, "two blocks")
    kill(backup)
    host.proxy.rate = 0
    host.stop()  # So that no block is still on its way.
    host.start()
    assert owner.json("prune")["blocks_deleted"] >= 2
    assert host.blocks() == []
    owner.backup(source)
    assert_recoverable(circle, source)


def test_deletions_reach_a_partner_that_was_offline(five):
    owner, away, keep = five.owner, five.hosts[0], five.files(2, KIB)
    gone = owner.backup(five.files(6, MIB))
    owner.backup(keep)
    away.stop()
    owner.run("forget", gone, "--prune")
    owner.run("forget", owner.backup(five.files(1, KIB)), "--prune")  # A later prune must not lose track of them.
    assert stored_bytes(five.hosts[1].shelf) < 100 * KIB < MIB < stored_bytes(away.shelf)
    away.start()
    owner.run("clean")
    assert stored_bytes(away.shelf) < 100 * KIB
    assert_recoverable(five, keep)


def test_repacking_waits_for_the_partners_that_redundancy_needs(circle):
    owner, folders, aside = circle.owner, [circle.add_folder() for _ in range(5)], circle.fresh()
    source = half_dead(circle)
    folders[0].rename(aside)
    assert owner.json("prune")["stripes_repacked"] == 0
    aside.rename(folders[0])
    owner.run("clean")
    assert owner.json("prune")["stripes_repacked"] > 0
    assert owner.json("status")["survives"] == 2
    for folder in folders[3:]:
        shutil.rmtree(folder)
    assert_recoverable(circle, source)


def test_a_partner_that_drops_out_during_a_repack_costs_no_redundancy(circle):
    owner, source = circle.grow(5, proxied=True).owner, half_dead(circle)
    slow = circle.hosts[0]
    sent, slow.proxy.rate = slow.proxy.moved["up"], 100 * KIB
    prune = owner.spawn("prune")
    wait_until(lambda: slow.proxy.moved["up"] > sent + 64 * KIB, "a new block on its way")
    slow.stop()
    assert prune.wait() == 4 and "as safe as the old ones" in owner.log.read_text()
    slow.proxy.rate = 0
    slow.start()
    owner.run("clean")
    for host in circle.hosts[3:]:
        host.stop()
    assert_recoverable(circle, source)


def test_nothing_is_repacked_onto_a_disk_that_is_yet_to_be_carried(circle):
    owner, source, disk = circle.grow(2).owner, half_dead(circle), circle.files(0, 0)
    owner.run("partner", "ship", "host0", disk)
    assert "`kith partner ship host0 --done`" in owner.run("status").stdout
    assert owner.json("prune")["stripes_repacked"] == 0
    circle.hosts[1].stop()
    assert_recoverable(circle, source)


def test_lower_parity_is_not_forced_on_what_is_kept(circle):
    owner, folders = circle.owner, [circle.add_folder() for _ in range(4)]
    source = half_dead(circle)
    owner.set("stripe.data", 3)
    owner.set("stripe.parity", 1)
    assert owner.json("prune")["stripes_repacked"] == 0
    assert len({len(blocks(folder)) for folder in folders}) == 1
    shutil.rmtree(folders[0])
    assert_recoverable(circle, source)


def test_stripes_are_reshaped_when_the_circle_grows(circle):
    owner, folders, source = circle.owner, [circle.add_folder() for _ in range(2)], circle.files(6, MIB)
    owner.backup(source)
    folders += [circle.add_folder() for _ in range(4)]
    assert owner.json("prune")["stripes_repacked"] > 0
    owner.run("clean")
    assert stored_bytes(*folders) < 1.6 * 6 * MIB
    assert owner.json("status")["survives"] == 2
    for folder in folders[:2]:
        shutil.rmtree(folder)
    assert_recoverable(circle, source)


@pytest.mark.parametrize("how", [["--lost"], []])
def test_stripes_are_reshaped_when_the_circle_shrinks(circle, how):
    owner, folders, source = circle.owner, [circle.add_folder() for _ in range(5)], circle.files(6, MIB)
    owner.backup(source)
    owner.run("partner", "remove", folders[0].name, *how)
    assert owner.json("prune")["stripes_repacked"] > 0
    owner.run("clean")
    status = owner.json("status")
    assert status["survives"] == 2 and len(status["partners"]) == 4
    for folder in folders[:3]:
        shutil.rmtree(folder)
    assert_recoverable(circle, source)


def test_stripes_are_reshaped_for_more_parity_than_they_have_room_for(circle):
    owner, folders, source = circle.owner, [circle.add_folder() for _ in range(6)], circle.files(2, MIB)
    owner.backup(source)
    owner.set("stripe.data", 3)
    owner.set("stripe.parity", 3)
    owner.run("prune")
    status = owner.json("status")
    assert status["survives"] == 3 and status["stripes"]["incomplete"] == 0
    for folder in folders[:3]:
        shutil.rmtree(folder)
    assert_recoverable(circle, source)


def test_nothing_is_deleted_when_a_tree_cannot_be_read(circle):
    owner, folder, source = circle.owner, circle.add_folder(), circle.files(400, KIB)
    gone = owner.backup(circle.files(2, MIB))
    earlier = blocks(folder)
    owner.backup(source)
    added = [block for block in blocks(folder) if block not in earlier]
    owner.backup(circle.files(1, KIB))
    owner.run("forget", gone)
    shutil.rmtree(owner.home / "cache/trees")
    before, sound = blocks(folder), {block: block.read_bytes() for block in added}
    for block in added:
        flip_bit(block)
    assert "nothing was deleted" in owner.run("prune", status=1).stderr
    assert blocks(folder) == before
    for block, content in sound.items():
        block.write_bytes(content)
    assert_recoverable(circle, source)


def test_a_stripe_that_cannot_be_read_is_not_given_up(circle):
    owner, folder = circle.owner, circle.add_folder()
    source = half_dead(circle)
    block = max(blocks(folder), key=os.path.getsize)
    content = block.read_bytes()
    for place in range(1, 10):
        flip_bit(block, place / 10)
    assert "a stripe stays as it is" in owner.run("prune").stderr
    assert block.exists()
    block.write_bytes(content)
    assert_recoverable(circle, source)


def test_nothing_is_deleted_on_the_word_of_too_few_partners(circle):
    owner, folders = circle.owner, [circle.add_folder() for _ in range(2)]
    source = half_dead(circle)
    ids, before, aside = owner.snapshot_ids(), blocks(*folders), circle.fresh()
    folders[0].rename(aside)  # One of two may take a commit, so only both are sure to show the newest.
    owner.run("prune", status=4)
    owner.run("forget", "latest", status=4)
    aside.rename(folders[0])
    assert blocks(*folders) == before and owner.snapshot_ids() == ids
    assert_same(source, owner.restore(source))


def test_prune_spares_what_another_machine_has_committed(solo):
    owner, source = solo.owner, solo.files(3, MIB)
    first = owner.backup(source)
    twin = solo.recover(owner.kit())
    owner.run("forget", first)
    twin.backup(source)
    assert owner.json("prune")["bytes_freed"] < 64 * KIB
    assert_recoverable(solo, source)
