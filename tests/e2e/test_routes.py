"""Addresses of every kind, addresses that change, proxies, and `kith doctor`."""

import json
import shutil
import socket
import subprocess

import pytest
from nacl.signing import SigningKey

from caller import OK, Caller, Keys, derive, master_key, varint
from circle import KIB, Node, assert_same, wait_until
from proxy import Proxy
from socks_server import SocksServer

WHEREABOUTS = 10
FAR_FUTURE_MS = 1 << 45


def routes_of(node, name):
    return next(each for each in node.json("partner", "list") if each["name"] == name)["routes"]


def start_listening(node):
    node.set("node.listen", f"127.0.0.1:{node.port}")
    node.start()


def move(circle, host):
    host.stop()
    host.port = circle.reserve_port()
    host.set("node.address", f"127.0.0.1:{host.port}")
    start_listening(host)
    return f"127.0.0.1:{host.port}"


def round_trip(circle):
    source = circle.files(2, 100 * KIB)
    circle.owner.backup(source)
    assert_same(source, circle.owner.restore(source))


def test_a_name_and_dead_addresses_beside_the_live_one(circle):
    host = circle.add_host()
    host.set("node.address", f"127.0.0.1:{circle.reserve_port()}, localhost:{host.port}")
    circle.pair(host)
    round_trip(circle)


def test_another_machine_at_one_of_the_addresses_is_not_mistaken_for_the_partner(circle):
    host, other = circle.add_host(), circle.add_host()
    host.set("node.address", f"127.0.0.1:{other.port}, 127.0.0.1:{host.port}")
    circle.pair(host)
    round_trip(circle)
    assert host.blocks() and not other.blocks()


@pytest.mark.parametrize("limit", ["none", "100M"])
def test_ipv6(circle, limit):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    host = Node(circle, "six")
    circle.cleanup.callback(Proxy(host.port, host.port, host="::1").close)
    host.run("init", "--name", "six", "--listen", f"127.0.0.1:{host.port}", "--address", f"[::1]:{host.port}",
             "--shelf", host.shelf)
    for node in (host, circle.owner):
        node.set("limit.upload", limit)
    host.start()
    circle.pair(host)
    assert routes_of(circle.owner, "six") == [f"[::1]:{host.port}"]
    round_trip(circle)


def test_a_host_that_moves_tells_its_partners_and_its_old_addresses_go(circle):
    start_listening(circle.owner)
    host = circle.grow(1).hosts[0]
    host.run("partner", "announce")
    circle.owner.kit()
    for _ in range(2):
        address = move(circle, host)
        wait_until(lambda: routes_of(circle.owner, host.name) == [address], "the new address replaces the old")
        round_trip(circle)
    assert circle.owner.json("status")["kit_stale"]


def test_an_address_that_the_user_has_set_outlives_an_announcement(circle):
    start_listening(circle.owner)
    host = circle.grow(1).hosts[0]
    host.run("partner", "announce")
    own = f"localhost:{circle.reserve_port()}"
    circle.owner.run("partner", "set", host.name, "--address", own, "--address", f"127.0.0.1:{host.port}")
    address = move(circle, host)
    wait_until(lambda: routes_of(circle.owner, host.name) == [address, own], "both are known")


def test_a_move_travels_through_a_shared_partner(circle):
    """The owner has no address and no daemon, so it cannot be told directly. Nor can a machine that recovers."""
    mover, shared = circle.grow(2).hosts
    mover.run("accept", shared.run("invite", "--space", "0").stdout.strip())
    kit = circle.owner.kit()
    round_trip(circle)
    address = move(circle, mover)
    wait_until(lambda: address in routes_of(shared, mover.name), "the shared partner is told")
    circle.owner.run("check")
    assert address in routes_of(circle.owner, mover.name)
    assert address in routes_of(circle.recover(kit), mover.name)


def test_a_shared_partner_cannot_alter_what_it_passes_on(circle):
    mover, shared = circle.grow(2).hosts
    mover.run("accept", shared.run("invite", "--space", "0").stdout.strip())
    before = routes_of(circle.owner, mover.name)
    address = move(circle, mover)
    wait_until(lambda: address in routes_of(shared, mover.name), "the shared partner is told")
    mover.stop()
    kept = (shared.home / "whereabouts").glob("[0-9a-f]*")
    statement, = [path for path in kept if address.encode() in path.read_bytes()]
    statement.write_bytes(statement.read_bytes().replace(b"127.0.0.1", b"127.0.0.2"))
    circle.owner.run("check", status=4)
    assert routes_of(circle.owner, mover.name) == before


def sized(data):
    return varint(len(data)) + data


def tell(host, teller, about, serial, route):
    """Hands the host a statement that `about` has signed."""
    said = sized(b"kith whereabouts") + b"\1" + Keys.of(about).identity + varint(serial)
    said += b"\1" + sized(route.encode())
    said += SigningKey(derive(master_key(about), "kith identity")).sign(said).signature
    assert Caller(Keys.of(teller), host).call(WHEREABOUTS, b"", sized(said) + b"\0").status == OK


def test_a_statement_counts_only_from_its_signer_with_real_routes_and_if_it_is_later(circle):
    host, = circle.grow(1).hosts
    owner, neighbour = circle.owner, circle.add_node("neighbour")
    circle.pair(host, owner=neighbour)
    here, there = (f"127.0.0.1:{circle.reserve_port()}" for _ in range(2))
    tell(host, owner, owner, 5, here)
    for teller, serial, route in ((owner, 4, there), (neighbour, 6, there), (owner, 7, "no address")):
        tell(host, teller, owner, serial, route)
        assert routes_of(host, "owner") == [here]


def test_a_machine_that_another_with_its_key_has_outranked_can_take_its_partners_back(mutual):
    owner, host = mutual.owner, mutual.hosts[0]
    elsewhere = f"127.0.0.1:{mutual.reserve_port()}"
    owner.run("partner", "announce")
    tell(host, owner, owner, FAR_FUTURE_MS, elsewhere)
    assert "kith partner announce" in complaints(owner)["address"]
    assert routes_of(host, "owner") == [elsewhere]
    owner.run("partner", "announce")
    assert routes_of(host, "owner") == [f"127.0.0.1:{owner.port}"]


def hide_behind_proxy(circle, proxy, host):
    """Gives the host an address at which only the proxy finds it."""
    place = "localhost", circle.reserve_port()
    proxy.routes[place] = host.port
    host.set("node.address", f"localhost:{place[1]}")
    return place


def test_a_proxy_carries_everything_and_looks_names_up(circle):
    proxy, host = SocksServer(circle), circle.add_host()
    place = hide_behind_proxy(circle, proxy, host)
    circle.owner.set("node.proxy", proxy.address)
    circle.pair(host)
    source = circle.files(2, 100 * KIB)
    circle.owner.run("job", "add", "nightly", "--at", "03:00", source)
    circle.owner.run("job", "run", "nightly")
    assert_same(source, circle.recover(circle.owner.kit(), "--proxy", proxy.address).restore(source))
    assert set(proxy.asked) == {place}
    proxy.routes.clear()
    assert "through the proxy: the connection was refused" in circle.owner.run("check", status=4).stderr


def test_a_relay_is_reached_through_a_proxy_from_both_sides(circle):
    proxy, relay, hidden = SocksServer(circle), circle.add_host(), circle.add_node("hidden")
    hide_behind_proxy(circle, proxy, relay)
    relay.set("relay.offer", "true")
    for node in (hidden, circle.owner):
        node.set("node.proxy", proxy.address)
    relay.stop()
    relay.start()
    hidden.run("accept", relay.run("invite", "--space", "0").stdout.strip())
    hidden.set("relay.via", relay.name)
    hidden.start()
    circle.pair(hidden)
    round_trip(circle)


def test_a_dead_proxy_is_never_bypassed(circle):
    circle.grow(1, proxied=True).owner.set("node.proxy", f"127.0.0.1:{circle.reserve_port()}")
    before = circle.moved("up")
    assert "the proxy" in circle.owner.run("backup", circle.files(1, KIB), status=4).stderr
    assert circle.moved("up") == before


def complaints(node):
    done = node.attempt("--json", "doctor")
    found = {each["topic"]: each["message"] for each in json.loads(done.stdout) if not each["ok"]}
    assert done.returncode == bool(found), done.stderr
    return found


@pytest.fixture
def mutual(circle):
    """The owner gives space too, so it must be reachable."""
    start_listening(circle.owner)
    circle.owner.run("accept", circle.add_host().run("invite", "--space", "1M").stdout.strip())
    circle.owner.kit()
    return circle


def test_the_doctor_has_a_partner_dial_back(mutual):
    assert f"host0 reached this machine at 127.0.0.1:{mutual.owner.port}" in mutual.owner.run("doctor").stdout
    mutual.owner.set("node.address", f"127.0.0.1:{mutual.reserve_port()}")
    found = complaints(mutual.owner)
    assert list(found) == ["routes"]
    assert f"Forward TCP port {mutual.owner.port}" in found["routes"] and "relay.via" in found["routes"]


def test_a_dial_back_does_not_tell_a_closed_port_from_another_machines(mutual):
    ports = mutual.reserve_port(), mutual.add_host().port
    mutual.owner.set("node.address", ", ".join(f"127.0.0.1:{port}" for port in ports))
    lines = mutual.owner.run("doctor", status=1).stdout.splitlines()
    closed, taken = (next(line.split(f":{port}", 1)[1] for line in lines if f":{port}" in line) for port in ports)
    assert closed == taken


def test_the_doctor_names_the_daemon_the_shelf_the_kit_and_absent_partners(mutual):
    mutual.grow(1).hosts[1].stop()
    mutual.owner.stop()
    shutil.rmtree(mutual.owner.shelf)
    found = complaints(mutual.owner)
    assert sorted(found) == ["daemon", "kit", "partners", "shelf"]
    assert "host1" in found["partners"] and "shelf reset" in found["shelf"] and "stale" in found["kit"]


def test_the_doctor_notices_that_nobody_gives_or_gets_space(circle):
    circle.grow(1, space="0")
    assert "No partner gives this machine space" in complaints(circle.owner)["partners"]


def test_the_doctor_notices_more_promised_than_there_is(mutual):
    mutual.owner.run("partner", "set", "host0", "--space", "900P")
    assert list(complaints(mutual.owner)) == ["shelf"]


@pytest.mark.plain_only
def test_the_doctor_notices_a_wrong_clock(mutual):
    done = subprocess.run(["faketime", "--exclude-monotonic", "-f", "+3h", *mutual.owner.argv("doctor")],
                          capture_output=True, text=True, check=False)
    assert done.returncode == 1 and "3 hours ahead" in done.stdout


def test_a_recovered_home_knows_how_much_room_a_folder_has(circle):
    circle.add_folder("--space", "1G")
    circle.owner.backup(circle.files(1, KIB))
    assert circle.recover(circle.owner.kit()).json("status")["partners"][0]["quota_bytes"] == 1 << 30


@pytest.mark.plain_only
@pytest.mark.parametrize("proxied", [False, True])
def test_a_caller_gets_through_while_the_host_takes_up_new_settings(circle, proxied):
    """The call itself wakes the daemon, which then opens its port anew."""
    host = circle.add_host(proxied=proxied)
    for turn in range(6):
        code = host.run("invite", "--space", "1G").stdout.strip()
        host.set("relay.offer", "false" if turn % 2 else "true")
        circle.owner.run("accept", code, "--space", "0")


@pytest.mark.plain_only
def test_a_cut_handshake_is_repeated_beside_an_address_that_stays_silent(circle):
    host = circle.add_host()
    with socket.create_server(("127.0.0.1", circle.reserve_port())) as silent:
        host.set("node.address", f"127.0.0.1:{host.port}, 127.0.0.1:{silent.getsockname()[1]}")
        code = host.run("invite", "--space", "1G").stdout.strip()
        host.set("relay.offer", "true")
        circle.owner.run("accept", code, "--space", "0")
