"""How many partners it takes to write and to read."""

import itertools

import pytest

from circle import KIB, wait_until
from partners import (assert_restores, assert_succeeds, assert_whole, backed_up, blocks, folders, shape, stripe_of,
                      unmounted)


def test_without_partners_backup_says_how_to_get_one(circle):
    done = circle.owner.run("backup", circle.files(1, KIB), status=4)
    assert "too few partners" in done.stderr and "add-folder" in done.stderr
    assert circle.owner.snapshot_ids() == []


def test_the_default_shape_follows_the_number_of_partners(circle):
    found = []
    for _ in range(10):
        circle.add_folder()
        found.append(tuple(circle.owner.json("status")["shape"][key] for key in ("data", "parity", "quorum")))
    assert found == [(1, 0, 1), (1, 1, 1), (2, 1, 2), (2, 2, 3), (3, 2, 4), *[(4, 2, 5)] * 4, (6, 3, 7)]


def test_below_the_quorum_nothing_is_committed_and_at_it_the_stripes_are_incomplete(circle):
    places, source, owner = folders(circle, 5), circle.files(3, 700 * KIB), circle.owner
    with unmounted(*places[:2]):
        done = owner.run("backup", source, status=4)
    assert places[0].name in done.stderr and places[1].name in done.stderr
    assert owner.snapshot_ids() == []

    with unmounted(places[0]):
        owner.backup(source)
    status = owner.json("status")
    assert (status["survives"], status["stripes"]["complete"]) == (1, 0)
    with unmounted(places[1]):
        assert_restores(owner, source)


def test_a_quorum_of_all_blocks_needs_every_partner(circle):
    places, source = folders(circle, 3), circle.files(1, KIB)
    circle.owner.set("stripe.quorum", 3)
    with unmounted(places[2]):
        circle.owner.run("backup", source, status=4)
    circle.owner.backup(source)
    assert_whole(circle.owner, 1)


def test_wait_outlasts_a_partner_that_is_away(circle):
    owner, source = circle.grow(1).owner, circle.files(2, 100 * KIB)
    circle.hosts[0].stop()
    child = owner.spawn("backup", "--wait", "10m", source)
    wait_until(lambda: owner.json("status")["partners"][0]["state"] == "offline", "the first attempt")
    circle.hosts[0].start()
    assert_succeeds(owner, child)
    assert_restores(owner, source)


def test_a_backup_that_waits_notices_that_the_absent_have_been_given_up(solo):
    owner, gone = solo.owner, folders(solo, 4)[:2]
    with unmounted(*gone):
        child = owner.spawn("backup", "--wait", "1h", solo.files(1, KIB))
        wait_until(lambda: "waiting for more partners" in owner.log.read_text(), "the first attempt")
        for partner in owner.json("partner", "list"):
            if partner["state"] == "offline":
                owner.run("partner", "remove", partner["name"], "--lost")
        assert_succeeds(owner, child)


def test_check_that_reaches_nobody_vouches_for_nothing(circle):
    first, *others = folders(circle, 3)
    with unmounted(first):
        circle.owner.backup(circle.files(1, KIB))
        assert "Nothing is known to be lost" in circle.owner.run("check", status=5).stdout
        with unmounted(*others):
            assert "can still be restored" not in circle.owner.run("check", status=4).stdout


def test_wait_ends(solo):
    with unmounted(*folders(solo, 2)):
        solo.owner.run("backup", "--wait", "1s", solo.files(1, KIB), status=4)
    assert solo.owner.snapshot_ids() == []


@pytest.mark.parametrize("key, value", [("stripe.quorum", 1), ("stripe.quorum", 4), ("stripe.data", 0),
                                        ("stripe.parity", -1), ("stripe.parity", 31), ("stripe.window", 0)])
def test_an_impossible_shape_is_refused_when_it_is_set(circle, key, value):
    shape(circle.owner, 2, 1)
    before = circle.owner.run("config", "list").stdout
    assert key in circle.owner.run("config", "set", "--", key, value, status=2).stderr
    assert circle.owner.run("config", "list").stdout == before


def test_a_shape_wider_than_the_circle_is_refused_before_anything_is_sent(circle):
    places = folders(circle, 3)
    shape(circle.owner, 3, 2)
    assert "needs 5 partners" in circle.owner.run("backup", circle.files(1, KIB), status=2).stderr
    assert "needs 5 partners" in circle.owner.run("status").stdout
    assert not any(blocks(place) for place in places)


def test_any_m_partners_can_be_lost_and_no_more(circle):
    places, source = folders(circle, 5), backed_up(circle)
    for lost in itertools.combinations(places, 2):
        with unmounted(*lost):
            assert_restores(circle.owner, source)
    with unmounted(*places[:3]):
        done = circle.owner.run("restore", "latest", "--target", circle.fresh(), status=4)
    assert "too few partners" in done.stderr and "beyond repair" not in done.stderr
    assert_whole(circle.owner, 2)


@pytest.mark.parametrize("window", [1, "auto"])
def test_no_partner_gets_two_blocks_of_a_stripe(circle, window):
    places = folders(circle, 5)
    shape(circle.owner, 2, 1)
    circle.owner.set("stripe.window", window)
    source = backed_up(circle, 8)
    for place in places:
        assert len({stripe_of(block) for block in blocks(place)}) == len(blocks(place))
    assert sum(len(blocks(place)) for place in places) == 3 * circle.owner.json("status")["stripes"]["total"]
    assert_restores(circle.owner, source)
