"""Blocks moving between partners: from one that leaves or is lost, and to one that is new."""

import re
import shutil

from circle import KIB, MIB, flip_bit
from partners import (another_run, assert_restores, assert_whole, backed_up, blocks, contents, data_blocks, folders,
                      partner_states, shape, stamps, stripe_of, unmounted, wipe)


def test_the_blocks_of_a_leaving_partner_are_copied_and_not_decoded(circle):
    owner = circle.grow(3, proxied=True).owner
    shape(owner, 2, 1)
    source = backed_up(circle, 12, MIB)
    leaving, *staying = circle.hosts
    before, heir = contents(leaving.shelf), circle.add_folder()
    owner.run("partner", "remove", "host0")
    owner.run("clean")
    assert contents(heir) == before and not leaving.blocks()
    assert all(host.proxy.moved["down"] < 2 * MIB for host in staying)
    assert "host0" not in partner_states(owner)
    leaving.stop()
    staying[0].stop()
    assert_restores(owner, source)


def test_a_bad_block_of_a_leaving_partner_is_not_passed_on(circle):
    places, owner = folders(circle, 3), circle.owner
    shape(owner, 2, 1)
    backed_up(circle)
    before, heir = contents(places[0]), circle.add_folder()
    for block in data_blocks(places[0]):
        flip_bit(block)
    owner.run("partner", "remove", places[0].name)
    owner.run("clean")
    assert contents(heir) == before
    assert_whole(owner, 1)


def test_a_leaving_partner_hands_over_even_what_cannot_be_decoded_now(circle):
    places, owner = folders(circle, 5), circle.owner
    shape(owner, 3, 2)
    backed_up(circle)
    heirs = folders(circle, 2)
    owner.run("partner", "remove", places[0].name)
    owner.run("partner", "remove", places[1].name, "--lost")
    with unmounted(*places[2:4]):
        owner.run("clean")
    assert contents(*heirs) == contents(places[0]) != {}


def test_a_leaving_partner_stays_until_there_is_an_heir(circle):
    places, owner = folders(circle, 3), circle.owner
    source, before = backed_up(circle), stamps(*places)
    owner.run("partner", "remove", places[0].name)
    assert "nowhere to put" in owner.run("clean").stdout
    assert stamps(*places) == before
    assert partner_states(owner)[places[0].name]["state"] == "leaving"
    owner.run("partner", "set", places[0].name, "--keep")
    assert_whole(owner, 1)
    assert_restores(owner, source)


def test_nothing_is_deleted_on_the_word_of_an_heir_that_is_away(circle):
    places, owner = folders(circle, 4), circle.owner
    shape(owner, 2, 2)
    backed_up(circle)
    before, heir = contents(places[0]), circle.add_folder()
    owner.run("partner", "remove", places[0].name)
    with another_run(circle):
        owner.run("clean")
    assert contents(heir) == contents(places[0]) == before
    wipe(heir)
    with unmounted(heir):
        owner.run("clean")
    assert contents(places[0]) == before
    owner.run("clean")
    assert contents(heir) == before and not blocks(places[0])


def test_the_quorum_follows_lost_partners_and_heirs_make_up_for_them(circle):
    places, owner = folders(circle, 5), circle.owner
    shape(owner, 3, 2)
    first, second = backed_up(circle), circle.files(2, 700 * KIB)
    for place in places[:2]:
        shutil.rmtree(place)
    owner.run("backup", second, status=4)
    for place in places[:2]:
        owner.run("partner", "remove", place.name, "--lost")
    status = owner.json("status")
    assert (status["survives"], status["shape"]["quorum"]) == (0, 3)
    owner.backup(first, second)
    folders(circle, 2)
    owner.run("clean")
    assert_whole(owner, 2)
    assert owner.json("status")["shape"]["quorum"] == 4 and len(partner_states(owner)) == 5
    with unmounted(*places[2:4]):
        assert_restores(owner, first)
        assert_restores(owner, second)


def with_a_newcomer(circle):
    places, owner = folders(circle, 2), circle.owner
    shape(owner, 1, 1)
    owner.set("stripe.placement", "even")
    return backed_up(circle, 9, MIB), places, circle.add_folder()


def test_a_new_partner_takes_its_share_at_the_set_pace_and_then_all_is_quiet(circle):
    (source, places, new), owner = with_a_newcomer(circle), circle.owner
    before, taken = contents(*places), 0
    owner.set("cleaner.rebalance", "2M")
    while owner.json("clean")["blocks_moved"]:
        taken, earlier = sum(map(len, contents(new).values())), taken
        assert 0 < taken - earlier <= 2 * MIB + 4 * KIB
        assert owner.json("status")["survives"] == 1
    assert 5 * MIB <= taken <= 7 * MIB
    assert contents(*places, new) == before and len(stamps(*places, new)) == len(before)
    assert len({stripe_of(block) for block in blocks(new)}) == len(blocks(new))
    settled = stamps(*places, new)
    owner.run("clean")
    assert stamps(*places, new) == settled
    with unmounted(places[0]):
        assert_restores(owner, source)


def test_originals_that_another_run_may_use_are_deleted_by_a_later_pass(circle):
    (_, places, new), owner = with_a_newcomer(circle), circle.owner
    before = stamps(*places)
    with another_run(circle):
        owner.run("clean")
    copied = stamps(new)
    assert copied and stamps(*places) == before
    owner.set("cleaner.rebalance", "0")
    owner.run("clean")
    assert len(stamps(*places, new)) == len(before) and len(blocks(new)) > len(copied) / 2
    assert_whole(owner, 1)


def test_the_advice_for_a_partner_that_nobody_can_replace_works(circle):
    owner, leaving = circle.owner, folders(circle, 4)[0].name
    backed_up(circle, 1, 1000)
    owner.run("partner", "remove", leaving)
    assert f"give up {leaving} with `kith partner remove --lost` and run `kith prune`" in owner.run("clean").stdout
    owner.run("partner", "remove", leaving, "--lost")
    owner.run("prune")
    assert "nowhere" not in owner.run("clean").stdout
    assert_whole(owner, 1)


def test_the_advice_never_gives_up_a_partner_that_the_backup_needs(circle):
    owner, (*leaving, _) = circle.owner, (place.name for place in folders(circle, 3))
    source = backed_up(circle, 1, 1000)
    for name in leaving:
        owner.run("partner", "remove", name)
    assert f"give up {leaving[0]}" in owner.run("clean").stdout
    assert "cannot be read" not in owner.run("partner", "remove", leaving[0], "--lost").stderr
    advice = owner.run("clean").stdout
    assert "give up" not in advice and "run `kith prune`" in advice
    owner.run("prune")
    owner.run("clean")
    assert len(partner_states(owner)) == 1
    assert_restores(owner, source)


def test_partners_that_were_given_up_by_mistake_can_be_taken_back(circle):
    owner, (first, second, _) = circle.owner, (place.name for place in folders(circle, 3))
    source = backed_up(circle, 1, 1000)
    owner.run("partner", "remove", first, "--lost")
    assert f"cannot be read without {second}" in owner.run("partner", "remove", second, "--lost").stderr
    assert "partner set --keep" in owner.run("clean", status=3).stdout
    status = circle.recover(owner.kit()).json("status")
    assert (status["survives"], status["safety"]) == (-1, "at-risk")
    owner.run("partner", "set", second, "--keep")
    assert_restores(owner, source)


def test_a_folder_in_the_cache_is_no_partner(solo):
    (link := solo.fresh()).symlink_to(solo.owner.home)
    for home in solo.owner.home, link:
        assert "may be deleted" in solo.owner.run("partner", "add-folder", "in", home / "cache/x", status=2).stderr


def test_a_root_whose_holders_were_given_up_is_not_taken_for_the_remains_of_a_crash(circle):
    owner, (dead, intact, _) = circle.owner, folders(circle, 3)
    source = backed_up(circle, 1, 1000)
    shutil.rmtree(dead)
    for place in dead, intact:
        owner.run("partner", "remove", place.name, "--lost")
    shutil.rmtree(owner.home / "cache")
    owner.attempt("clean")
    owner.backup(circle.files(1, 10))
    assert "--abandon-unreadable" in owner.run("prune", status=1).stderr
    owner.run("partner", "set", intact.name, "--keep")
    assert_restores(owner, source)


def test_a_partner_whose_record_has_the_highest_revision_can_still_be_changed(circle):
    """Whoever has the key can write such a record."""
    folder, roster = circle.add_folder(), circle.owner.home / "partners"
    roster.write_text(re.sub(r"revision = \d+", f"revision = {2 ** 63 - 1}", roster.read_text()))
    circle.owner.run("partner", "set", folder.name, "--space", "1G")
    circle.owner.backup(source := circle.files(1, KIB))
    assert_restores(circle.recover(circle.owner.kit()), source)
