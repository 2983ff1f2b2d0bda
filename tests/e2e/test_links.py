"""Partners that fall silent, are cut off or are slow. A stopped daemon still accepts connections."""

import os
import signal

from circle import KIB, MIB, assert_same, flip_bit, wait_until
from nightly import thin_out
from partners import (assert_restores, assert_succeeds, assert_whole, backed_up, data_blocks, folders, last_summary,
                      partner_states, spawn_until)


def restart(host):
    """For long enough that the calls to it fail, which a mere cut does not make them do."""
    host.stop()
    wait_until(lambda: not partner_states(host.circle.owner)[host.name]["online"], "the failure")
    host.proxy.rate = 0
    host.start()


def full_speed(circle):
    for host in circle.hosts:
        host.proxy.rate = 0


def test_a_partner_that_is_silent_from_the_start_is_done_without(circle):
    owner, silent = circle.grow(3).owner, circle.hosts[0]
    early = backed_up(circle)
    silent.signal(signal.SIGSTOP)
    assert_restores(owner, early)
    assert_restores(owner, backed_up(circle))
    assert not partner_states(owner)["host0"]["online"]
    silent.signal(signal.SIGCONT)
    owner.run("clean")
    assert_whole(owner, 1)


def test_a_partner_that_falls_silent_in_a_backup_is_left_behind(circle):
    owner, source = circle.grow(3, rate=MIB).owner, circle.files(12, MIB)
    child = spawn_until(owner, circle.hosts[0], "up", 600 * KIB, "backup", source)
    circle.hosts[0].signal(signal.SIGSTOP)
    full_speed(circle)
    assert_succeeds(owner, child)
    assert owner.json("status")["stripes"]["incomplete"] > 0
    circle.hosts[0].stop()
    assert_restores(owner, source)


def test_a_partner_that_falls_silent_in_a_restore_is_hedged(circle):
    owner, target = circle.grow(3, proxied=True).owner, circle.fresh()
    source = backed_up(circle, 24, MIB)
    for host in circle.hosts:
        host.proxy.rate = MIB
    child = spawn_until(owner, circle.hosts[0], "down", 100 * KIB, "restore", f"latest:{source}", "--target", target)
    circle.hosts[0].proxy.rate = 1
    circle.hosts[1].proxy.rate = circle.hosts[2].proxy.rate = 0
    assert_succeeds(owner, child)
    assert_same(source, target)
    assert partner_states(owner)["host0"]["damaged_blocks"] == 0


def test_a_cut_connection_is_made_again_when_the_partner_is_needed(circle):
    owner, host, source, target = circle.grow(1, rate=MIB).owner, circle.hosts[0], circle.files(4, MIB), circle.fresh()
    for way, command in [("up", ("backup", source)), ("down", ("restore", f"latest:{source}", "--target", target))]:
        host.proxy.rate = MIB // 2
        child = spawn_until(owner, host, way, 300 * KIB, *command)
        host.proxy.cut()
        full_speed(circle)
        assert_succeeds(owner, child)
    assert_same(source, target)
    assert_whole(owner, 0)


def test_a_partner_that_restarts_makes_check_skip_nothing(circle):
    owner, host = circle.grow(1, proxied=True).owner, circle.hosts[0]
    backed_up(circle, 4, MIB)
    flip_bit(data_blocks(host.shelf)[-1])
    host.proxy.rate = MIB // 2
    child = spawn_until(owner, host, "down", 300 * KIB, "--json", "check", "--read-data")
    restart(host)
    assert child.wait(300) == 5
    summary = last_summary(owner)
    assert (summary["blocks_read"], summary["blocks_damaged"]) == (len(host.blocks()), 1)


def test_a_partner_that_restarts_does_not_end_its_repair(circle):
    folders(circle, 1)
    owner, host = circle.grow(1, proxied=True).owner, circle.hosts[0]
    backed_up(circle, 4, MIB)
    host.replace_shelf()
    host.proxy.rate = MIB // 2
    child = spawn_until(owner, host, "up", 300 * KIB, "clean")
    restart(host)
    assert_succeeds(owner, child)
    assert_whole(owner, 1)


def test_a_very_slow_partner_is_left_behind_and_completed_later(circle):
    folders(circle, 2)
    owner, slow = circle.grow(1, rate=20 * KIB).owner, circle.hosts[0]
    source = backed_up(circle, 20, MIB)
    assert slow.proxy.moved["up"] < 5 * MIB
    assert owner.json("status")["stripes"]["incomplete"] > 0
    full_speed(circle)
    owner.run("clean")
    assert_whole(owner, 1)
    assert_restores(owner, source)


def test_prune_waits_for_a_slow_partner_so_that_stripes_stay_whole(circle):
    folders(circle, 2)
    owner, source = circle.grow(1, proxied=True).owner, circle.files(8, 100 * KIB)
    owner.backup(source)
    thin_out(source)
    owner.backup(source)
    owner.run("forget", "--keep-last", 1)
    circle.hosts[0].proxy.rate = 50 * KIB
    assert owner.json("prune", "--max-unused", 0)["stripes_repacked"] > 0
    assert_whole(owner, 1)
    assert_restores(owner, source)


def test_a_lone_page_is_fetched_alone(circle):
    owner, source = circle.grow(3, proxied=True).owner, circle.files(2, MIB)
    small = source / "zone" / "small"
    small.parent.mkdir()
    owner.backup(source)
    small.write_bytes(os.urandom(KIB))
    for index in range(12):  # Each is one chunk, and too large to share the small file's frame.
        (source / f"large{index}").write_bytes(os.urandom(256 * KIB))
    owner.backup(source)
    assert circle.least_fetched(lambda: assert_same(small.parent, owner.restore(small.parent))) < 100 * KIB


def test_a_peer_that_has_had_no_blocks_is_probed_once(circle):
    owner = circle.grow(1, proxied=True).owner
    assert partner_states(owner)["host0"]["upload_rate"] == 0
    for _ in range(2):
        owner.run("partner", "ping")
    assert partner_states(owner)["host0"]["upload_rate"] > 0
    assert 128 * KIB < circle.moved("up") < 160 * KIB and not circle.hosts[0].blocks()
