"""What a daemon does with each request, whoever sends it and whatever is in it."""

import os
import random

import pytest
import zmq

from caller import (CONDEMN, CONFLICT, CORRUPT, DELETE, DENIED, FULL, GET, GET_ROOT, MALFORMED, MISSING, OK, PAIR,
                    PATIENCE_MS, PING, PUT, PUT_ROOT, RESERVE, REVIVE, STALE, SURVEY, UNAVAILABLE, Caller, Keys,
                    address, owner_calling, reply_key, root_id, tag, varint)
from circle import KIB, MIB, flip_bit
from mishaps import assert_has_exactly, back_up_new, unplugged


def calling_new_host(circle, **terms):
    return owner_calling(circle.grow(1, **terms).hosts[-1])


def test_only_known_keys_are_admitted(circle):
    assert calling_new_host(circle).call(PING).status == OK
    assert not Caller(Keys(os.urandom(32)), circle.hosts[0]).admitted


def test_an_invitations_key_can_do_nothing_but_pair(circle):
    host = circle.add_host()
    guest = Caller(Keys.of_invitation(host.run("invite", "--space", "1G").stdout, host), host)
    assert guest.put(address(0), b"block") == guest.put_root(b"root") == DENIED
    assert guest.call(SURVEY, bytes(17)).status == DENIED
    assert guest.call(PAIR, b"", b"no offer").status == MALFORMED
    assert host.json("partner", "list") == [] and host.blocks() == []


def test_an_open_connection_does_not_outlive_the_partnership(circle):
    caller = calling_new_host(circle)
    assert caller.put(address(0), b"block") == OK
    circle.hosts[0].run("partner", "remove", "owner")
    circle.hosts[0].run("partner", "release", "owner", "--all")
    assert caller.put(address(1), b"block") == DENIED
    assert circle.hosts[0].blocks() == []


def test_partners_are_kept_apart(circle):
    ours = calling_new_host(circle)
    host, neighbour = circle.hosts[0], circle.add_node("neighbour")
    circle.pair(host, owner=neighbour)
    snapshots = back_up_new(circle.owner)
    theirs, before = Caller(Keys.of(neighbour), host), ours.survey()
    blocks = {where: ours.get(where) for where in before.addresses}
    assert blocks and theirs.survey().addresses == set()
    assert theirs.call(GET_ROOT, before.newest[0]).status == MISSING
    assert theirs.delete(list(blocks), *theirs.survey().newest) == OK
    assert theirs.put_root(b"root", *before.newest) == OK
    for where in blocks:
        assert theirs.get(where) is None and theirs.get(where, as_of_ms=1) is None
        assert theirs.put(where, b"other", CONDEMN) == OK
    assert {where: ours.get(where) for where in blocks} == blocks
    assert ours.survey().newest == before.newest
    assert_has_exactly(circle.recover(circle.owner.kit()), snapshots)


def test_a_malformed_request_is_refused_and_the_connection_goes_on(circle):
    caller = calling_new_host(circle)
    start = b"\1" + b"t" * 16
    whole = start + bytes([GET]) + address(0) + varint(0) + varint(5) + varint(0)
    requests = [[whole[:size]] for size in range(len(whole))] + [
        [whole + b"\0"],
        [b"\2" + whole[1:]],
        [whole, b"one", b"frame too many"],
        [start + b"\x7f"],
        [start + bytes([GET]) + address(0, position=32) + bytes(3)],
        [start + bytes([GET]) + address(0) + varint(0) + varint(1 << 40) + varint(0)],
        [start + bytes([SURVEY]) + bytes(16) + b"\xff" * 11],
        [start + bytes([PUT]) + address(1) + b"\x80" + bytes(8), b"unknown flag"],
        [start + bytes([PUT]) + address(1) + bytes(9)],
        [start + bytes([PUT_ROOT]) + varint(17) + bytes(17 * 16), b"root"],
        [start + bytes([PUT_ROOT]) + varint(0)],
        [start + bytes([PUT_ROOT]) + varint(0), bytes(256 * KIB + 1)],
        [start + bytes([DELETE]) + varint(0), address(3) + b"\1\1"],
        [start + bytes([REVIVE]) + varint(0), address(0) + varint(65) + bytes(65)],
    ]
    assert caller.put(address(0), b"block") == OK
    for frames in requests:
        assert caller.exchange(*frames).status == MALFORMED, frames
    assert caller.exchange(whole).bulk == b"block"
    assert caller.survey().addresses == {address(0)}


def test_random_requests_harm_nothing(circle):
    caller = calling_new_host(circle)
    snapshots = back_up_new(circle.owner)
    dice = random.Random(1)
    for _ in range(1000):
        arguments = bytes(dice.choice([0, 1, 0x7f, 0xff]) for _ in range(dice.choice([0, 1, 2, 16, 17, 24, 30])))
        op = dice.choice([PING, PAIR, SURVEY, PUT, GET, DELETE, GET_ROOT, REVIVE])
        caller.call(op, arguments, dice.randbytes(dice.randrange(80)))
    assert_has_exactly(circle.recover(circle.owner.kit()), snapshots)


def test_a_block_that_was_damaged_on_its_way_is_not_kept(circle):
    caller = calling_new_host(circle)
    assert caller.call(PUT, address(0) + b"\0" + bytes(8), b"block").status == CORRUPT
    assert caller.get(address(0)) is None


def test_an_address_keeps_its_first_content_unless_that_is_damaged(circle):
    caller = calling_new_host(circle)
    assert [caller.put(address(0), block) for block in (b"first", b"first", b"second")] == [OK, OK, CONFLICT]
    assert caller.get(address(0)) == b"first"
    flip_bit(circle.hosts[0].blocks()[0], 0.99)
    assert caller.put(address(0), b"first") == OK
    assert caller.get(address(0)) == b"first"


def fill(caller, flags, first=0):
    number = first
    while (status := caller.put(address(number), bytes(60 * KIB), flags)) == OK:
        number += 1
    assert status == FULL
    return number


def test_the_quota_has_a_reserve_and_counts_what_is_on_hold(circle):
    caller = calling_new_host(circle, space="4M", hold="1d")
    usual = fill(caller, 0)
    assert (usual, fill(caller, RESERVE, usual)) == (62, 64)
    assert caller.put(address(0), bytes(60 * KIB)) == OK
    assert caller.put(address(0), b"other", CONDEMN | RESERVE) == FULL
    assert caller.delete([address(0), address(1)], *caller.survey().newest) == OK
    assert caller.put(address(99), b"block", RESERVE) == FULL
    assert caller.put_root(b"there is always room for a root") == OK
    assert (caller.survey().stored, caller.survey().held) == (62 * 64 * KIB, 2 * 64 * KIB)


def test_roots_and_blocks_cannot_each_fill_the_quota(circle):
    caller = calling_new_host(circle, space="2M", hold="1d")
    while (status := caller.put_root(os.urandom(256 * KIB), *caller.survey().newest)) == OK:
        pass
    assert status == FULL
    fill(caller, RESERVE)
    shelf = circle.hosts[0].shelf
    assert 5 * MIB < sum(path.stat().st_size for path in [*shelf.glob("*/roots/*"), *shelf.glob("*/blocks/*/*")]) \
        <= 2 * MIB + 4 * MIB


def test_a_deletion_must_name_all_the_newest_roots(circle):
    caller = calling_new_host(circle)
    old, = caller.survey().newest
    assert caller.put(address(0), b"block") == caller.put_root(b"left", old) == caller.put_root(b"right", old) == OK
    for named in [], [old], [root_id(b"left")], [root_id(b"right"), old]:
        assert caller.delete([address(0)], *named) == STALE
    assert caller.get(address(0)) == b"block"
    assert caller.delete([address(0)], root_id(b"left"), root_id(b"right")) == OK
    assert caller.get(address(0)) is None


def test_a_damaged_marker_is_made_again_but_a_newer_kiths_is_left_alone(circle):
    marker = circle.owner.shelf / "kith-shelf"
    ours = marker.read_text()
    marker.write_text(newer := ours.replace("kith 1", "kith 2"))
    assert "newer Kith" in circle.owner.run("shelf", "reset", status=1).stderr and marker.read_text() == newer
    marker.write_text(ours[:20])
    circle.owner.run("shelf", "reset")
    assert marker.read_text() == ours


def test_a_shelf_without_its_marker_is_unavailable_and_stays_unwritten(circle):
    caller = calling_new_host(circle)
    shelf = circle.hosts[0].shelf
    assert caller.put(address(0), b"block") == OK
    with unplugged(shelf):
        shelf.mkdir()
        assert caller.put(address(1), b"block") == caller.call(SURVEY, bytes(17)).status == UNAVAILABLE
        shelf.rmdir()
    assert caller.survey().addresses == {address(0)}


@pytest.mark.parametrize("flaw", [None, "key", "ticket"])
def test_a_reply_counts_only_with_the_hosts_tag_and_the_requests_ticket(circle, flaw):
    host, owner = circle.grow(1).hosts[0], circle.owner
    host.stop()
    key = os.urandom(32) if flaw == "key" else reply_key(Keys.of(host), Keys.of(owner))
    words = b"closed for the holidays"
    with zmq.Context() as context, context.socket(zmq.ROUTER) as mock:
        mock.linger, mock.rcvtimeo = 0, PATIENCE_MS
        mock.curve_server, mock.curve_secretkey = True, Keys.of(host).secret
        mock.bind(f"tcp://127.0.0.1:{host.port}")
        backup = owner.spawn("backup", circle.files(1, 10))
        while backup.poll() is None:
            if mock.poll(50):
                route, head, *_ = mock.recv_multipart()
                ticket, nonce = bytes(16) if flaw == "ticket" else head[1:17], os.urandom(24)
                content = b"\1" + ticket + bytes([UNAVAILABLE]) + varint(len(words)) + words
                mock.send_multipart([route, content + nonce + tag(key, nonce, content)])
    said = owner.log.read_bytes()
    assert (backup.returncode, words in said, b"forged" in said) == (4, not flaw, bool(flaw)), said
