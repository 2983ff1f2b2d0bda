"""Redundancy coming back without the source files, at the owner's word or unattended."""

import shutil

from circle import KIB, MIB, Node, flip_bit, wait_until
from partners import (another_run, assert_restores, assert_succeeds, assert_whole, backed_up, blocks, contents,
                      copy_aside, data_blocks, folders, partner_states, shape, spawn_until, stamps, unmounted, wipe)


def test_incomplete_stripes_and_stale_roots_are_made_good_without_the_source(circle):
    places, owner = folders(circle, 3), circle.owner
    kit = owner.kit()
    with unmounted(places[0]):
        source = backed_up(circle)
    aside = source.rename(circle.fresh())
    assert owner.json("clean")["blocks_repaired"] == len(blocks(places[1]))
    assert_whole(owner, 1)
    newest = [{root.name.split(".")[0] for root in place.glob("*/roots/*") if len(root.suffixes) == 1}
              for place in places]
    assert newest[0] == newest[1] == newest[2] and len(newest[0]) == 1
    aside.rename(source)
    with unmounted(places[1]):
        assert_restores(circle.recover(kit), source)


def test_a_pass_over_healthy_stripes_changes_nothing(circle):
    places = folders(circle, 4)
    backed_up(circle)
    before = stamps(*places)
    summary = circle.owner.json("clean")
    assert summary["pages_challenged"] > 0 and summary["challenges_failed"] == 0
    assert stamps(*places) == before


def test_an_unmounted_shelf_is_unavailable_and_a_replaced_one_is_refilled(circle):
    owner, host = circle.grow(3).owner, circle.hosts[0]
    backed_up(circle)
    before = contents(host.shelf)
    with unmounted(host.shelf):
        assert "shelf is unavailable" in owner.run("check", status=4).stderr
        assert owner.json("clean")["blocks_repaired"] == 0
        assert owner.json("status")["survives"] == 1
        assert "kith shelf reset" in host.run("status").stdout
    assert_whole(owner, 1)

    host.replace_shelf()
    assert f"host0 has lost {len(before)} blocks" in owner.run("check", status=5).stderr
    owner.run("clean")
    assert contents(host.shelf) == before
    assert_whole(owner, 1)


def test_a_rolled_back_shelf_is_noticed(circle):
    owner, host = circle.grow(3).owner, circle.hosts[0]
    backed_up(circle)
    host.stop()
    old = copy_aside(host.shelf)
    host.start()
    backed_up(circle)
    before = contents(host.shelf)
    host.stop()
    shutil.rmtree(host.shelf)
    old.rename(host.shelf)
    host.start()
    assert "host0 no longer has" in owner.run("clean").stderr
    assert contents(host.shelf) == before
    assert_whole(owner, 1)


def test_challenges_catch_a_partner_that_has_kept_only_the_names(circle):
    places, owner = folders(circle, 2), circle.owner
    backed_up(circle, 20, MIB)
    before = contents(*places)
    for block in data_blocks(places[0])[1:]:
        block.write_bytes(bytes(block.stat().st_size))
    done = owner.run("clean")
    assert f"partner {places[0].name} holds a damaged block" in done.stderr
    assert contents(*places) == before


def test_blocks_dropped_behind_the_daemons_back_are_made_again(circle):
    folders(circle, 1)
    owner, host = circle.grow(1).owner, circle.hosts[0]
    backed_up(circle)
    before = contents(host.shelf)
    for block in host.blocks()[::3]:
        block.unlink()
    assert "host0" in owner.run("clean").stderr
    assert contents(host.shelf) == before


def test_a_host_scrubs_its_shelf_and_tells_the_owner(circle):
    folders(circle, 1)
    owner, host = circle.grow(1).owner, circle.hosts[0]
    backed_up(circle, 1)
    before = contents(host.shelf)
    flip_bit(data_blocks(host.shelf)[0])
    host.set("shelf.scrub", "1s")
    wait_until(lambda: "is damaged" in host.log.read_text(), "the scrub")
    summary = owner.json("check", status=5)
    assert (summary["blocks_read"], summary["blocks_damaged"]) == (0, 1)
    owner.run("clean")
    assert contents(host.shelf) == before
    assert_whole(owner, 1)


def test_a_host_that_recovers_its_machine_from_its_kit_is_refilled(circle):
    folders(circle, 1)
    owner, host = circle.grow(1).owner, circle.hosts[0]
    host.run("partner", "add-folder", "usb", circle.fresh())
    backed_up(circle)
    kit, before = host.kit(), contents(host.shelf)
    host.stop()
    reborn = Node(circle, "reborn")
    reborn.run("recover", "--kit", "-", "--listen", f"127.0.0.1:{host.port}", "--shelf", reborn.shelf, input=kit)
    reborn.start()
    owner.run("clean")
    assert contents(reborn.shelf) == before
    assert_whole(owner, 1)


def test_the_daemon_repairs_unattended(circle):
    places, owner = folders(circle, 3), circle.owner
    backed_up(circle)
    before = contents(*places)
    owner.set("cleaner.interval", "1s")
    owner.start()
    for place in places[:2]:
        wipe(place)
        wait_until(lambda: contents(*places) == before, "the repair")
    wait_until(lambda: "repaired" in owner.log.read_text(), "the daemon's word")
    owner.stop()
    assert_whole(owner, 1)


def test_the_unattended_cleaner_gives_way_to_a_backup_and_goes_on_later(circle):
    folders(circle, 1)
    owner, host = circle.grow(1, proxied=True).owner, circle.hosts[0]
    backed_up(circle, 12, MIB)
    before = contents(host.shelf)
    host.replace_shelf()
    host.proxy.rate = 300 * KIB
    cleaner = spawn_until(owner, host, "up", 100 * KIB, "clean", "--unattended")
    with another_run(circle):
        host.proxy.rate = 4 * MIB
        assert cleaner.wait(300) == 4
        assert len(host.blocks()) < len(before)
        owner.run("clean", "--unattended", status=4)
    host.proxy.rate = 0
    assert_succeeds(owner, owner.spawn("clean", "--unattended"))
    assert contents(host.shelf) == before


def test_the_most_endangered_stripes_get_the_room_that_there_is(circle):
    places, owner = folders(circle, 3), circle.owner
    shape(owner, 1, 2)
    backed_up(circle, 10, MIB)
    endangered = {block.name[:-2] for block in data_blocks(places[1])[-4:]}
    for block in data_blocks(places[1])[-4:]:
        block.unlink()
    for place in places[1:]:
        owner.run("partner", "set", place.name, "--space", "4M")
    wipe(places[2])
    assert owner.json("clean")["survives"] == 1
    assert endangered < {block.name[:-2] for block in data_blocks(places[2])}
    assert len(data_blocks(places[2])) < len(data_blocks(places[0]))


def test_raising_parity_adds_blocks_and_rewrites_none(circle):
    places, owner = folders(circle, 3), circle.owner
    shape(owner, 2, 1)
    source = backed_up(circle)
    owner.set("cleaner.rebalance", "0")
    before, added = stamps(*places), folders(circle, 2)
    owner.set("stripe.parity", 3)
    assert owner.json("status")["stripes"]["complete"] == 0
    owner.run("clean")
    assert stamps(*places) == before
    assert_whole(owner, 3)
    with unmounted(*places):
        assert_restores(owner, source)
    assert all(partner_states(owner)[place.name]["stored_bytes"] for place in added)
