"""Homes behind masquerading routers, in network namespaces."""

import pytest

from circle import KIB, MIB, assert_same, wait_until
from streets import PORT, PUBLIC, Street


def pair(inviter, guest, space="1G"):
    guest.run("accept", inviter.run("invite", "--space", space, "--hold", "0").stdout.strip(), "--space", space)


def routes_known(node, name):
    return next(each["routes"] for each in node.json("partner", "list") if each["name"] == name)


def await_everyone(*nodes):
    for node in nodes:
        wait_until(lambda: node.attempt("check").returncode == 0, f"{node.name} reaches its partners", 180)


@pytest.fixture
def street(circle):
    return Street(circle)


@pytest.fixture
def hub(street):
    hub = street.add_reachable("hub", 1)
    hub.set("relay.offer", "true")
    hub.start()
    return hub


@pytest.fixture
def houses(street, hub):
    """Two that keep each other's blocks. The reachable member keeps none."""
    houses = [street.add_house(name, number).init("--listen", "none") for name, number in (("ann", 2), ("ben", 3))]
    for house in houses:
        pair(hub, house, space="0")
        house.set("relay.via", "hub")
        house.start()
    pair(*houses)
    await_everyone(*houses)
    return houses


def test_two_houses_back_up_to_each_other_and_recover_from_the_kit(circle, street, hub, houses):
    sources = [circle.files(3, 400 * KIB) for _ in houses]
    for house, source in zip(houses, sources):
        house.backup(source)
    assert all(house.blocks() for house in houses) and not hub.blocks()
    assert_same(sources[1], houses[1].restore(sources[1]))

    kit = houses[0].kit()
    houses[0].stop()
    hotel = street.add_house("hotel", 4)
    hotel.run("recover", "--kit", "-", "--listen", "none", "--shelf", hotel.shelf, input=kit)
    assert_same(sources[0], hotel.restore(sources[0]))


def begin_backup(circle, house):
    source, before = circle.files(6, MIB), house.router.sent("wan")
    house.set("limit.upload", "1M")
    backup = house.spawn("backup", source)
    wait_until(lambda: house.router.sent("wan") > before + MIB, "the backup is under way")
    return source, backup


def test_a_backup_survives_new_addresses_at_both_ends(circle, houses):
    ann, ben = houses
    source, backup = begin_backup(circle, ann)
    ann.router.renumber(12)
    ben.router.renumber(13)
    assert backup.poll() is None
    assert backup.wait() == 0, ann.log.read_text()
    await_everyone(ben)
    assert_same(source, ann.restore(source))


def test_a_backup_survives_a_cut_link(circle, houses):
    ann, ben = houses
    source, backup = begin_backup(circle, ann)
    ben.router.set_link("down")
    wait_until(lambda: "hub could not be told" in ben.attempt("partner", "announce").stderr, "the cut is felt")
    assert backup.poll() is None
    ben.router.set_link("up")
    assert backup.wait() == 0, ann.log.read_text()
    assert_same(source, ann.restore(source))


@pytest.mark.parametrize("protocol", ["upnp", "natpmp"])
def test_the_router_maps_the_port_only_when_asked(circle, street, hub, protocol):
    house = street.add_house("ann", 2).init("--listen", f"127.0.0.1:{PORT}")
    house.accept_connections()
    house.router.offer_mapping(upnp=protocol == "upnp", natpmp=protocol == "natpmp")
    house.start()
    pair(hub, house)
    house.run("partner", "announce")
    assert house.router.mappings() == 0
    assert "nat.portmap" in house.run("doctor", status=1).stdout

    house.set("nat.portmap", "true")
    wait_until(lambda: f"{PUBLIC}.2:{PORT}" in routes_known(hub, "ann"), "the mapped address is announced")
    assert house.router.mappings() == 1
    source = circle.files(2, 300 * KIB)
    hub.backup(source)
    assert house.blocks()

    house.router.renumber(12)
    wait_until(lambda: f"{PUBLIC}.12:{PORT}" in house.attempt("partner", "announce").stdout, "the router has moved")
    assert_same(source, hub.restore(source))

    house.set("nat.portmap", "false")
    wait_until(lambda: house.router.mappings() == 0, "the mapping is removed")


def test_a_router_that_maps_no_ports_is_named(street):
    house = street.add_house("ann", 2).init("--listen", f"127.0.0.1:{PORT}")
    house.set("nat.portmap", "true")
    assert "no router here answers" in house.run("partner", "announce", status=4).stderr
