"""Whoever has the owner's machine, key and all, cannot destroy the backup before the hosts' hold ends."""

import os
import shutil

import pytest
from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_encrypt

from caller import CONDEMN, OK, address, derive, master_key, owner_calling, root_id
from circle import KIB, assert_same, wait_until
from mishaps import assert_has_exactly, back_up_new, clock_off_by, iso, moment_ms

DAY_SECONDS = 86400


def destroy(owner, snapshots):
    """As the command line allows. Returns the snapshot that is left."""
    left = back_up_new(owner, 1, 100)
    owner.run("forget", *snapshots, "--prune")
    assert owner.snapshot_ids() == list(left)
    return left


def only_partner(node):
    partner, = node.json("partner", "list")
    return partner


def test_deleted_snapshots_come_back_read_only_and_then_for_good(circle):
    owner = circle.grow(3, hold="14d").owner
    good, kit, before = back_up_new(owner, 4, 200 * KIB), owner.kit(), moment_ms()
    left = destroy(owner, good)

    rescuer = circle.recover(kit, "--as-of", iso(before))
    assert_has_exactly(rescuer, good)
    for command in ["backup", circle.files(1, 10)], ["forget", *good], ["prune"], ["partner", "announce"]:
        assert "kith revive" in rescuer.run(*command, status=2).stderr
    assert "kith revive" in circle.hosts[0].run("shelf", "export", "owner", circle.files(0, 0)).stderr

    rescuer.run("revive")
    newer = back_up_new(rescuer)
    rescuer.run("prune")
    for host in circle.hosts:
        host.run("partner", "release", "owner")
    rescuer.run("check", "--read-data")
    assert_has_exactly(circle.recover(kit), good | left | newer)
    assert_has_exactly(owner, good | left | newer)


@pytest.mark.parametrize("hosts", [3, 4], ids=["too few to read", "too few to write"])
def test_a_revival_with_too_few_partners_can_be_repeated(circle, hosts):
    owner = circle.grow(hosts, hold="14d").owner
    good, kit, before = back_up_new(owner), owner.kit(), moment_ms()
    left = destroy(owner, good)
    rescuer = circle.recover(kit, "--as-of", iso(before))
    for host in circle.hosts[-2:]:
        host.stop()
    rescuer.run("revive", status=4)
    for host in circle.hosts[-2:]:
        host.start()
    assert_has_exactly(rescuer, good)
    rescuer.run("revive")
    assert_has_exactly(circle.recover(kit), good | left)
    assert "nothing to revive" in rescuer.run("revive", status=2).stderr


def test_a_failed_revival_keeps_the_past_after_its_root_has_gone(circle):
    owner = circle.grow(4, hold="14d").owner
    good, kit, before = back_up_new(owner), owner.kit(), moment_ms()
    later = {}
    for _ in range(6):
        later |= back_up_new(owner, 1, 100)
    owner.run("forget", *good)
    rescuer, forgetful = (circle.recover(kit, "--as-of", iso(before)) for _ in range(2))
    for host in circle.hosts[-2:]:
        host.stop()
    rescuer.run("revive", status=4)
    for host in circle.hosts[-2:]:
        host.start()
    for host in circle.hosts:
        host.run("partner", "release", "owner")
    shutil.rmtree(forgetful.home / "cache")
    assert "no list of snapshots" in forgetful.run("revive", status=1).stderr
    rescuer.run("revive")
    assert_has_exactly(circle.recover(kit), good | later)


def test_a_revival_says_what_it_could_not_bring_back(circle):
    owner = circle.grow(3, hold="14d").owner
    good, kit, before = back_up_new(owner), owner.kit(), moment_ms()
    destroy(owner, good)
    rescuer = circle.recover(kit, "--as-of", iso(before))
    for host in circle.hosts:
        host.run("partner", "release", "owner")
    assert "no longer on hold" in rescuer.run("revive", status=3).stderr


def test_a_revival_leaves_later_snapshots_the_chunks_that_prune_has_moved(circle):
    owner, source = circle.grow(1, hold="14d").owner, circle.files(2, 100 * KIB)
    for _ in range(2):
        circle.add_folder()
    first, kit, before = owner.backup(source), owner.kit(), moment_ms()
    rescuer = circle.recover(kit, "--as-of", iso(before))
    (source / "f001").unlink()
    later = owner.backup(source)
    assert owner.json("forget", first, "--prune")["prune"]["stripes_repacked"]
    rescuer.run("revive", status=3)
    assert_same(source, circle.recover(kit).restore(source, snapshot=later))


def test_an_intruders_snapshots_are_listed_after_the_revived_ones(circle):
    owner = circle.grow(1, hold="14d").owner
    good, kit, before = [owner.backup(circle.files(1, 10)) for _ in range(3)], owner.kit(), moment_ms()
    owner.run("forget", *good)
    bad = owner.backup(circle.files(1, 10))
    rescuer = circle.recover(kit, "--as-of", iso(before))
    rescuer.run("revive")
    assert rescuer.snapshot_ids() == [*good, bad]


def test_a_revival_names_a_partner_whose_blocks_stay_on_hold(circle):
    owner, away = circle.grow(3, hold="14d").owner, circle.hosts[0]
    good, kit, before = back_up_new(owner), owner.kit(), moment_ms()
    left = destroy(owner, good)
    rescuer = circle.recover(kit, "--as-of", iso(before))
    away.stop()
    assert f"{away.name} is away" in rescuer.run("revive").stderr
    away.start()
    rescuer.run("clean")
    circle.hosts[1].stop()
    assert_has_exactly(circle.recover(kit), good | left)


@pytest.mark.plain_only
@pytest.mark.parametrize("offset", ["-400d", "+400d"])
def test_the_owners_clock_neither_ends_a_hold_nor_dates_a_root(circle, offset):
    owner = circle.grow(1, hold="14d").owner
    good, kit, before = back_up_new(owner), owner.kit(), moment_ms()
    owner.env = clock_off_by(offset)
    destroy(owner, good)
    owner.run("prune")
    assert_has_exactly(circle.recover(kit, "--as-of", iso(before)), good)


def test_overwritten_blocks_and_buried_roots_come_back(circle):
    owner, host = circle.grow(1, hold="14d").owner, circle.hosts[0]
    good, kit, before = back_up_new(owner), owner.kit(), moment_ms()
    caller = owner_calling(host)
    blocks = list(caller.survey().addresses)
    for _ in range(3):
        assert all(caller.put(where, os.urandom(100), CONDEMN) == OK for where in blocks)
        between = moment_ms()
        assert caller.delete(blocks, *caller.survey().newest) == OK
        assert caller.revive(blocks, between) == OK
    for _ in range(40):
        assert caller.put_root(os.urandom(100), *caller.survey().newest) == OK
    for _ in range(15):
        assert caller.put_root(os.urandom(100)) == OK

    rescuer = circle.recover(kit, "--as-of", iso(before))
    assert_has_exactly(rescuer, good)
    rescuer.run("revive")
    host.run("partner", "release", "owner")
    assert_has_exactly(circle.recover(kit), good)


def sealed_root(owner, plain):
    key, nonce = derive(master_key(owner), "kith root"), os.urandom(24)
    return b"KITHROOT" + nonce + crypto_aead_xchacha20poly1305_ietf_encrypt(plain, b"KITHROOT", nonce, key)


@pytest.mark.parametrize("root_format", [1, 99], ids=["catalog missing", "format unknown"])
def test_roots_that_cannot_be_merged_do_not_block_a_revival(circle, root_format):
    owner = circle.grow(1, hold="14d").owner
    good, kit, before = back_up_new(owner), owner.kit(), moment_ms()
    caller = owner_calling(circle.hosts[0])
    replaced = caller.survey().newest
    for _ in range(16):
        sequence_time_parents_quorum, log = bytes([100, 0, 0, 1]), b"\1" + os.urandom(16) + bytes([1, 0, 1, 100])
        plain = bytes([root_format]) + sequence_time_parents_quorum + log + bytes(2)
        assert caller.put_root(sealed_root(owner, plain), *replaced) == OK

    rescuer = circle.recover(kit, "--as-of", iso(before))
    rescuer.run("revive")
    rescuer.run("prune")
    assert len(caller.survey().newest) == 1
    assert_has_exactly(circle.recover(kit), good)


def test_a_revival_keeps_the_partners_that_were_removed_since(circle):
    owner = circle.grow(2, hold="14d").owner
    good, kit, before = back_up_new(owner), owner.kit(), moment_ms()
    owner.run("partner", "remove", circle.hosts[0].name, "--lost")
    rescuer = circle.recover(kit, "--as-of", iso(before))
    rescuer.run("revive")
    good |= back_up_new(rescuer)
    circle.hosts[1].stop()
    assert_has_exactly(circle.recover(kit), good)


def test_each_moment_shows_the_content_and_the_root_that_were_there_then(circle):
    caller, moments = owner_calling(circle.grow(1, hold="14d").hosts[0]), {}
    for content in b"one", b"two", b"three", b"one":
        assert caller.put(address(0), content, CONDEMN) == caller.put_root(content, *caller.survey().newest) == OK
        moments[moment_ms()] = content
    for revived in [0, *moments, *moments]:
        assert caller.revive([address(0)], revived) == OK
        assert {moment: caller.get(address(0), moment) for moment in moments} == moments
    assert [caller.survey(moment).newest for moment in moments] == [[root_id(root)] for root in moments.values()]


@pytest.mark.plain_only
def test_a_hold_ends_by_the_hosts_clock_and_takes_nothing_live(circle):
    owner, host = circle.grow(1, hold="14d").owner, circle.hosts[0]
    left = destroy(owner, back_up_new(owner))
    held = host.held_blocks()
    assert held
    for offset, expected in ("+13d", held), ("+15d", []), ("+3000d", []):
        host.stop()
        host.env = clock_off_by(offset)
        host.start()
        assert_has_exactly(owner, left)
        assert host.held_blocks() == expected


def test_both_sides_see_the_space_on_hold_until_the_host_releases_it(circle):
    owner, host = circle.grow(1, hold="14d").owner, circle.hosts[0]
    left = destroy(owner, back_up_new(owner, 1, 300 * KIB))
    ours = only_partner(owner)
    assert ours["held_bytes"] == only_partner(host)["hosted_held_bytes"] >= 300 * KIB
    assert 13 * DAY_SECONDS < ours["frees_in_seconds"] <= 14 * DAY_SECONDS
    assert "on hold" in owner.run("status").stdout and "on hold for owner" in host.run("status").stdout

    assert host.json("partner", "release", "owner")["freed_bytes"] == ours["held_bytes"]
    assert_has_exactly(owner, left)
    assert (host.held_blocks(), only_partner(owner)["held_bytes"]) == ([], 0)


def test_the_hosts_operator_can_shorten_a_hold(circle):
    owner, host = circle.grow(1, hold="14d").owner, circle.hosts[0]
    destroy(owner, back_up_new(owner))
    owner.run("partner", "set", host.name, "--hold", "0")
    caller = owner_calling(host)
    assert caller.survey().held > 0
    host.run("partner", "set", "owner", "--hold", "1s")
    wait_until(lambda: caller.survey().held == 0, "the hold ends")
    assert host.held_blocks() == []


def test_pairing_again_shortens_a_hold_only_if_the_host_says_so(circle):
    host, owner = circle.add_host(), circle.add_host()
    circle.pair(host, hold="14d", owner=owner)
    circle.pair(host, hold="0", owner=owner)
    assert only_partner(host)["hosted_hold_seconds"] == 14 * DAY_SECONDS
    for flags, days in ([], 14), (["--hold", "2d"], 2):
        host.run("accept", owner.run("invite", "--space", "1G", "--hold", "0").stdout, *flags)
        assert only_partner(host)["hosted_hold_seconds"] == days * DAY_SECONDS


@pytest.mark.parametrize("way", ["deleting", "overwriting"])
def test_the_host_is_warned_when_most_of_a_backup_goes_even_bit_by_bit(circle, way):
    host = circle.grow(1, hold="14d").hosts[0]
    caller, warned = owner_calling(host), []
    assert all(caller.put(address(number), bytes(500 * KIB)) == OK for number in range(10))
    for number in range(6):
        if way == "deleting":
            assert caller.delete([address(number)], *caller.survey().newest) == OK
        else:
            assert caller.put(address(number), os.urandom(500 * KIB), CONDEMN) == OK
        warned.append("owner has deleted most of its backup" in host.run("status").stdout)
    assert warned == [False] * 4 + [True] * 2
