"""Hosts with no open port, reached through a partner."""

import contextlib
import os
import socket
import struct

import pytest

from circle import KIB, MIB, assert_same, wait_until

GO, PARKED, UNKNOWN, ABSENT, BUSY = (bytes([code]) for code in range(5))


def add_relay(circle):
    relay = circle.add_host(proxied=True)
    relay.set("relay.offer", "true")
    relay.stop()
    relay.start()
    return relay


def hide_behind(circle, relay, name="hidden", space="0"):
    hidden = circle.add_node(name)
    hidden.run("accept", relay.run("invite", "--space", space).stdout.strip(), "--space", space)
    hidden.set("relay.via", relay.name)
    hidden.start()
    return hidden


def token_of(circle, name="hidden"):
    route, = next(each for each in circle.owner.json("partner", "list") if each["name"] == name)["routes"]
    return bytes.fromhex(route.split("@")[0])


def knock(relay, greeting):
    connection = socket.create_connection(("127.0.0.1", relay.port), timeout=60)
    connection.sendall(greeting)
    return connection


@pytest.fixture
def relayed(circle):
    relay = add_relay(circle)
    hidden = hide_behind(circle, relay)
    circle.pair(hidden)
    return relay, hidden


def test_a_hidden_host_keeps_and_returns_a_backup_that_the_relay_cannot_read(circle, relayed):
    relay, hidden = relayed
    source = circle.files(4, 500 * KIB)
    circle.owner.backup(source)
    assert hidden.blocks() and not relay.blocks()
    assert relay.proxy.moved["up"] > 2000 * KIB
    assert_same(source, circle.recover(circle.owner.kit()).restore(source))
    assert [each["name"] for each in relay.json("partner", "list")] == ["hidden"]


def test_a_contact_carries_the_route(circle, relayed):
    relay, hidden = relayed
    kit = circle.owner.kit().split("\nPartner")[0]
    source = circle.files(1, KIB)
    circle.owner.backup(source)
    assert_same(source, circle.recover(kit, "--from", hidden.run("contact").stdout.strip()).restore(source))


def test_the_route_returns_with_the_relay_and_with_the_host(circle, relayed):
    relay, hidden = relayed
    for node, reason in ((relay, "the relay at"), (hidden, "not connected")):
        node.stop()
        assert reason in circle.owner.run("check", status=4).stderr
        node.start()
        wait_until(lambda: circle.owner.attempt("check").returncode == 0, "the route returns")


def test_a_transfer_survives_a_cut_at_the_relay(circle, relayed):
    relay, _ = relayed
    source = circle.files(6, MIB)
    relay.proxy.rate = 4e6
    backup = circle.owner.spawn("backup", source)
    wait_until(lambda: relay.proxy.moved["up"] > 2 * MIB, "the backup is under way")
    relay.proxy.cut()
    relay.proxy.rate = 0
    assert backup.wait() == 0, circle.owner.log.read_text()
    assert_same(source, circle.owner.restore(source))


def test_two_friends_need_one_open_port(circle):
    """The relay reaches its own guest without going through its public address."""
    relay = add_relay(circle)
    hidden = hide_behind(circle, relay, space="1G")
    wait_until(lambda: relay.json("partner", "list")[0]["routes"], "the relay learns the hidden host's route")
    ours, theirs = circle.files(2, 300 * KIB), circle.files(2, 300 * KIB)
    hidden.backup(ours)
    before = relay.proxy.moved["up"]
    relay.backup(theirs)
    assert relay.proxy.moved["up"] - before < 100 * KIB
    assert_same(ours, hidden.restore(ours))
    assert_same(theirs, relay.restore(theirs))


def test_a_direct_route_is_preferred_and_the_relay_takes_over(circle):
    relay, host = add_relay(circle), circle.add_host(proxied=True)
    host.run("accept", relay.run("invite", "--space", "0").stdout.strip())
    host.set("relay.via", relay.name)
    circle.pair(host)
    source = circle.files(2, MIB)
    circle.owner.backup(source)
    assert host.proxy.moved["up"] > 2 * MIB > 10 * relay.proxy.moved["up"]
    host.proxy.close()
    assert_same(source, circle.owner.restore(source))
    assert relay.proxy.moved["down"] > 2 * MIB


def test_the_relay_splices_only_to_partners_that_prove_who_they_are(circle, relayed):
    relay, _ = relayed
    token = token_of(circle)
    with knock(relay, b"C\x01" + os.urandom(16)) as stranger:
        assert stranger.recv(1) == UNKNOWN
    with knock(relay, b"P\x01" + token) as impostor:
        assert impostor.recv(17, socket.MSG_WAITALL)[:1] == GO
        impostor.sendall(os.urandom(32))
        assert impostor.recv(1) == UNKNOWN
    with socket.create_server(("127.0.0.1", circle.reserve_port())) as elsewhere:
        request = b"\x05\x01\x00\x05\x01\x00\x01\x7f\x00\x00\x01" + struct.pack(">H", elsewhere.getsockname()[1])
        with knock(relay, request) as asking, contextlib.suppress(ConnectionResetError):  # A reset is a refusal too.
            asking.shutdown(socket.SHUT_WR)
            assert not asking.recv(100).startswith(b"\x05")
        elsewhere.setblocking(False)
        with pytest.raises(BlockingIOError):
            elsewhere.accept()
    circle.owner.run("check")


def test_a_relay_that_stops_offering_or_drops_the_partner_no_longer_relays(circle, relayed):
    relay, _ = relayed
    relay.set("limit.upload", "100M")
    relay.set("relay.offer", "false")
    wait_until(lambda: "relay.offer" in circle.owner.attempt("check").stderr, "the offer ends")
    relay.set("relay.offer", "true")
    wait_until(lambda: circle.owner.attempt("check").returncode == 0, "the offer returns")
    relay.run("partner", "remove", "hidden", "--lost")
    wait_until(lambda: "does not relay" in circle.owner.attempt("check").stderr, "the berth goes")


def test_the_relay_keeps_to_its_connection_limit(circle, relayed):
    relay, _ = relayed
    relay.set("relay.connections", "1")
    relay.stop()
    relay.start()
    wait_until(lambda: circle.owner.attempt("check").returncode == 0, "the route returns")
    greeting = b"C\x01" + token_of(circle)

    def answers():
        with knock(relay, greeting) as first:
            answer = first.recv(1)
            with knock(relay, greeting) as second:
                return answer, second.recv(1)

    wait_until(lambda: answers() == (GO, BUSY), "the second caller is turned away")
    wait_until(lambda: circle.owner.attempt("check").returncode == 0, "the place is free again")


def test_callers_of_one_host_leave_places_for_another(circle, relayed):
    relay, _ = relayed
    circle.pair(hide_behind(circle, relay, "other"))
    relay.set("relay.connections", "4")
    tokens = [token_of(circle)] * 4 + [token_of(circle, "other")]

    def answers():
        with contextlib.ExitStack() as held:
            return [held.enter_context(knock(relay, b"C\x01" + token)).recv(1) for token in tokens]

    wait_until(lambda: answers() == [GO, GO, GO, BUSY, GO], "the last place is kept for the other host")


def test_one_address_gets_only_a_share_of_the_door(circle):
    relay = add_relay(circle)

    def answer_beside(idlers):
        with contextlib.ExitStack() as held:
            for _ in range(idlers):
                held.enter_context(knock(relay, b""))
            with contextlib.suppress(ConnectionError):
                return held.enter_context(knock(relay, b"C\x01" + bytes(16))).recv(1)
        return b""

    wait_until(lambda: answer_beside(256) == b"", "one connection too many is closed")
    wait_until(lambda: answer_beside(200) == UNKNOWN, "there is room again")


def test_a_wrong_relay_setting_is_named(circle):
    circle.owner.set("relay.via", "nobody")
    assert "no partner is called 'nobody'" in circle.owner.run("doctor", status=1).stdout
    assert "relay.via" in circle.owner.run("invite", "--space", "1G", status=2).stderr


def test_the_relay_may_be_renamed_and_is_not_removed_in_silence(circle, relayed):
    relay, hidden = relayed
    hidden.run("partner", "set", relay.name, "--name", "hub")
    assert hidden.json("config", "get", "relay.via") == "hub"
    circle.owner.backup("--wait", "60s", circle.files(1, 10))
    assert "relay.via" in hidden.run("partner", "remove", "hub").stderr


@pytest.mark.plain_only
def test_a_block_that_drains_slowly_from_a_relay_is_waited_for(circle):
    hidden = hide_behind(circle, add_relay(circle))
    circle.pair(hidden)
    hidden.set("limit.download", "8K")
    hidden.stop()
    hidden.start()
    wait_until(lambda: circle.owner.json("partner", "ping")[0]["online"], "it is back at the relay")
    assert circle.owner.json("backup", circle.files(1, 400 * KIB))["incomplete_stripes"] == 0
