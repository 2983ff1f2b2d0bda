"""Blocks that are not what was written: they count as erasures, and `check` says what they touch."""

import json
import shutil

import pytest

from circle import KIB, MIB, assert_same, flip_bit
from partners import (assert_restores, assert_whole, backed_up, blocks, contents, data_blocks, folders, place_of,
                      position_of, stamps, stripe_blocks, unmounted, wipe)

HARMS = {
    "flipped": lambda block, places: flip_bit(block),
    "truncated": lambda block, places: block.write_bytes(block.read_bytes()[:100 * KIB]),
    "emptied": lambda block, places: block.write_bytes(b""),
    "of another position": lambda block, places: shutil.copy(stripe_blocks(places)[1], block),
    "of another stripe": lambda block, places: shutil.copy(stripe_blocks(places, 1)[0], block),
    "of another version": lambda block, places: shutil.copy(
        next(other for place in places for other in data_blocks(place)
             if other.name != block.name and other.name[-10:] == block.name[-10:]), block),
}


def harmed(done):
    lines = map(json.loads, done.stdout.splitlines())
    return {(line["harm"], line["snapshot_id"], line["path"]) for line in lines if line["message_type"] == "damage"}


@pytest.mark.parametrize("harm", HARMS)
def test_a_wrong_block_is_an_erasure_and_is_replaced_by_the_right_one(circle, harm):
    places, owner = folders(circle, 4), circle.owner
    source = backed_up(circle)
    backed_up(circle)
    before, (block, *_, last) = contents(*places), stripe_blocks(places)
    HARMS[harm](block, places)
    with unmounted(place_of(last)):
        assert_same(source, owner.restore(source, snapshot=owner.snapshot_ids()[0]))
    done = owner.run("check", "--read-data", status=5)
    assert f"partner {place_of(block).name} holds 1 damaged block" in done.stderr
    assert owner.json("clean")["blocks_repaired"] == 1
    assert contents(*places) == before
    assert_whole(owner, 2)


def test_a_restore_names_the_partner_and_leaves_the_block_for_the_cleaner(circle):
    places, source, owner = folders(circle, 3), backed_up(circle), circle.owner
    _, bad, other = stripe_blocks(places)
    flip_bit(bad)
    with unmounted(place_of(other)):
        done = owner.run("restore", "latest", "--target", circle.fresh(), status=4)
    assert f"partner {place_of(bad).name} holds a damaged block" in done.stderr
    assert f"{place_of(bad).name} holds 1 damaged block" in owner.run("status").stdout
    assert_restores(owner, source)


def test_blocks_that_are_damaged_in_different_pages_still_make_a_stripe(circle):
    places, source, owner = folders(circle, 3), backed_up(circle), circle.owner
    before = contents(*places)
    for block in stripe_blocks(places):
        flip_bit(block, 0.2 + 0.3 * position_of(block))
    assert {harm for harm, _, _ in harmed(owner.run("--json", "check", "--read-data", status=5))} == {"weakened"}
    assert_restores(owner, source)
    owner.run("clean")
    assert contents(*places) == before


def test_repair_with_exactly_k_blocks_and_one_bad_spreads_nothing(circle):
    places, owner = folders(circle, 3), circle.owner
    backed_up(circle)
    before, (bad, good, gone) = contents(*places), stripe_blocks(places)
    flip_bit(bad)
    before[bad.name] = bad.read_bytes()
    del before[gone.name]
    wipe(place_of(gone))
    kept = stamps(place_of(bad), place_of(good))
    done = owner.run("clean", status=3)
    assert f"partner {place_of(bad).name} holds a damaged block" in done.stderr
    assert contents(*places) == before
    assert stamps(place_of(bad), place_of(good)) == kept
    assert owner.json("status")["survives"] == -1


def test_check_names_the_snapshots_and_files_that_damage_touches(circle):
    places, owner, source = folders(circle, 3), circle.owner, circle.files(1, 300 * KIB)
    first = owner.backup(source)
    early = stripe_blocks(places)
    (source / "late").write_bytes(circle.files(1, 300 * KIB).joinpath("f000").read_bytes())
    second = owner.backup(source)
    late = stripe_blocks(places, 1)
    assert not harmed(owner.run("--json", "check", "--read-data"))

    early[0].unlink()
    weakened = {("weakened", snapshot, str(source / "f000")) for snapshot in (first, second)}
    assert harmed(owner.run("--json", "check", status=5)) == weakened

    flip_bit(late[0])
    flip_bit(late[2])
    assert harmed(owner.run("--json", "check", status=5)) == weakened
    lost = {("lost", second, str(source / "late"))}
    assert harmed(owner.run("--json", "check", "--read-data", status=5)) == weakened | lost
    assert f"lost      {second[:8]}  {source}/late" in owner.run("check", status=5).stdout

    owner.backup(source)
    assert_restores(owner, source)


def test_check_does_not_call_a_lost_catalog_repairable(circle):
    place, owner = circle.add_folder(), circle.owner
    source = backed_up(circle, 1)
    max(blocks(place), key=lambda block: block.stat().st_mtime_ns).unlink()  # The catalog is written last.
    assert "a recovery from the kit may need them" in owner.run("check", status=5).stdout
    owner.backup(source)
    owner.run("prune")
    assert_whole(owner, 0)
    assert_restores(circle.recover(owner.kit()), source)


def test_the_advice_after_a_real_loss_leads_to_a_whole_backup(circle):
    place, owner = circle.add_folder(), circle.owner
    source = backed_up(circle, 1)
    wipe(place)
    (source / "f000").write_bytes(b"what was here is gone for good")
    owner.backup(source)
    assert "kith forget ID --prune" in owner.run("check", status=5).stdout
    lost = {snapshot for _, snapshot, _ in harmed(owner.run("--json", "check", status=5))}
    assert lost == {owner.snapshot_ids()[0]}
    owner.run("forget", *lost, "--prune")
    assert_whole(owner, 0)
    assert_restores(owner, source)


def test_a_subset_reads_that_part(solo):
    backed_up(solo, 10, MIB)
    stripes = solo.owner.json("check")["stripes"]
    assert solo.owner.json("check")["blocks_read"] == 0
    assert solo.owner.json("check", "--read-data-subset", "25%")["blocks_read"] in (stripes // 4, stripes // 4 + 1)
    assert solo.owner.json("check", "--read-data-subset", "0.01%")["blocks_read"] == 1
    assert solo.owner.json("check", "--read-data-subset", "100%")["blocks_read"] == stripes
    for block in data_blocks(solo.dir / "p1"):
        flip_bit(block)
    summary = solo.owner.json("check", "--read-data-subset", "50%", status=5)
    assert 0 < summary["blocks_damaged"] <= summary["blocks_read"] < stripes
    assert summary["snapshots_lost"] == 1


@pytest.mark.parametrize("part", ["101%", "0%", "-5%", "half", "nan%", ""])
def test_a_subset_has_to_be_a_percentage(solo, part):
    assert "read-data-subset" in solo.owner.run("check", f"--read-data-subset={part}", status=2).stderr


@pytest.mark.parametrize("leaving", [False, True])
def test_check_is_not_content_while_a_holder_is_away(circle, leaving):
    places, owner = folders(circle, 3), circle.owner
    backed_up(circle)
    if leaving:
        owner.run("partner", "remove", places[0].name)
    with unmounted(places[0]):
        summary = owner.json("check", "--read-data", status=4)
    assert (summary["blocks_missing"], summary["blocks_unread"]) == (0, len(blocks(places[0])))
    owner.run("check", "--read-data")
