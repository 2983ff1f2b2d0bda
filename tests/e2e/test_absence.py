"""Partners that are away for a while: patience, the grace period, and availability."""

import pytest

from partners import (another_run, assert_restores, assert_whole, backed_up, blocks, contents, folders, partner_states,
                      prolong_absences, shape, stamps, unmounted, wipe)


def with_a_spare(circle, data, parity):
    """A backup on as many folders as it needs, and one more that holds nothing."""
    places = folders(circle, data + parity)
    shape(circle.owner, data, parity)
    circle.owner.set("cleaner.rebalance", "0")
    return backed_up(circle), places, circle.add_folder()


def clean_after(owner, days):
    owner.attempt("partner", "ping")
    prolong_absences(owner, days)
    return owner.run("clean")


@pytest.mark.parametrize("parity, days", [(1, 3), (2, 13)])
def test_a_partner_that_comes_and_goes_causes_no_repair(circle, parity, days):
    _, places, spare = with_a_spare(circle, 2, parity)
    before = stamps(*places, spare)
    for _ in range(2):
        with unmounted(places[0]):
            clean_after(circle.owner, days)
        circle.owner.run("clean")
    assert stamps(*places, spare) == before


def test_after_the_grace_period_the_same_blocks_are_made_elsewhere_and_later_trimmed(circle):
    source, places, spare = with_a_spare(circle, 2, 2)
    owner, before, everything = circle.owner, contents(places[0]), contents(*places)
    with unmounted(places[0]):
        assert "partner remove --lost" in clean_after(owner, 14).stdout
        assert contents(spare) == before
        with unmounted(*places[1:3]):
            assert_restores(owner, source)
    assert owner.json("clean")["blocks_deleted"] == len(before)
    assert contents(*places, spare) == everything and len(stamps(*places, spare)) == len(everything)
    assert_whole(owner, 2)


def test_without_margin_repair_comes_sooner_and_its_blocks_go_only_when_all_are_back(circle):
    source, places, spare = with_a_spare(circle, 2, 1)
    owner, before = circle.owner, stamps(*places)
    with unmounted(places[0]):
        clean_after(owner, 4)
        with unmounted(places[1]):
            assert_restores(owner, source)
    made = stamps(spare)
    assert len(made) == len(blocks(places[0]))
    with unmounted(places[1]):
        owner.run("clean")
    assert stamps(spare) == made
    owner.run("clean")
    assert stamps(*places, spare) == before


def test_a_second_copy_is_not_given_up_for_one_that_has_rotted(circle):
    _, places, spare = with_a_spare(circle, 1, 1)
    everything = contents(*places)
    with unmounted(places[0]):
        clean_after(circle.owner, 14)
    for block in blocks(places[0]):
        block.write_bytes(bytes(block.stat().st_size))
    circle.owner.run("clean")
    assert contents(places[1], spare) == everything
    assert_whole(circle.owner, 1)


def test_a_partner_whose_blocks_were_made_again_can_take_others(circle):
    source, places, spare = with_a_spare(circle, 2, 2)
    owner = circle.owner
    with unmounted(places[0]):
        clean_after(owner, 14)
    wipe(places[1])
    owner.run("partner", "remove", places[1].name, "--lost")
    assert "nowhere" not in owner.run("status").stdout
    with another_run(circle):
        owner.run("clean")
    assert_whole(owner, 2)
    owner.run("clean")
    assert {len(blocks(place)) for place in (places[0], *places[2:], spare)} == {len(blocks(places[2]))}
    with unmounted(*places[1:]):
        assert_restores(owner, source)


def test_however_long_partners_are_away_nothing_is_called_lost(circle):
    places, owner = folders(circle, 3), circle.owner
    backed_up(circle)
    owner.set("cleaner.grace", "0")
    before = stamps(*places)
    with unmounted(*places[:2]):
        assert owner.json("clean")["survives"] == 0
        assert owner.json("check", status=4)["snapshots_lost"] == 0
    with unmounted(*places):
        assert "no partner is reachable" in owner.run("clean", status=4).stderr
    assert stamps(*places) == before
    assert_whole(owner, 1)


def test_availability_follows_the_pings_but_not_our_own_outages(circle):
    places, owner = folders(circle, 2), circle.owner
    owner.run("partner", "ping")
    with unmounted(places[0]):
        owner.attempt("partner", "ping")
        owner.attempt("partner", "ping")
    with unmounted(*places):
        owner.attempt("partner", "ping")
    states = [partner_states(owner)[place.name] for place in places]
    assert [state["availability"] for state in states] == pytest.approx([0.5, 1], abs=0.01)
    assert [state["weight"] for state in states] == pytest.approx([1 / 3, 2 / 3], abs=0.01)
