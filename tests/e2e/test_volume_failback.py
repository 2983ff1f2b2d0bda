"""One writer at a time, coming back with a stale image, and images changed behind Kith's back."""

import os
import shutil
from pathlib import Path

import nbd
import pytest

from circle import MIB, wait_until
from mishaps import unplugged
from volumes import BLOCK, Served, add_volume, refusal, restored, same, state_of


def patch(image, offset, data):
    """Keeps the time of modification, as a tool might."""
    facts = image.stat()
    with open(image, "r+b") as file:
        file.seek(offset)
        file.write(data)
    os.utime(image, ns=(facts.st_atime_ns, facts.st_mtime_ns))


def saved_aside(summary):
    content = Path(summary["saved_in"]).read_bytes()
    lines = Path(summary["saved_in"] + ".txt").read_text().splitlines()[1:]
    return {offset: content[offset:offset + size] for offset, size in (map(int, line.split()) for line in lines)}


@pytest.fixture
def parted(circle):
    """Blocks 1 and 5 were written here and never sent. A stand-in has written 5, 6 and 20, and trimmed 21."""
    folder = circle.add_folder()
    image, model = add_volume(circle, 2 * MIB)
    with unplugged(folder):
        served = Served(circle.owner, "--mirror", "async")
        served.scribble(unsent := bytearray(model), [1, 5])
        served.kill()
    stand_in = Served(circle.recover(circle.owner.kit()), "--image", circle.fresh())
    stand_in.client.trim(BLOCK, 21 * BLOCK)
    model[21 * BLOCK:22 * BLOCK] = bytes(BLOCK)
    stand_in.scribble(model, [5, 6, 20])
    return image, model, stand_in, {block * BLOCK: unsent[block * BLOCK:(block + 1) * BLOCK] for block in (1, 5)}


@pytest.mark.parametrize("method, read, fetched", [("bitmap", 2, 5), ("compare", 32, 5), ("full", 2, 32)])
def test_each_method_brings_the_image_back_and_saves_what_was_never_sent(circle, parted, method, read, fetched):
    image, model, stand_in, unsent = parted
    stand_in.stop()
    assert "kith volume failback vm" in refusal(circle.owner, status=1)
    assert state_of(circle.owner)["state"] == "stale"
    summary = circle.owner.json("volume", "failback", "vm", "--method", method)
    assert (summary["blocks_read"], summary["blocks_fetched"]) == (read, fetched)
    assert same(image.read_bytes(), model) and same(saved_aside(summary), unsent)

    assert "kith volume failback vm" in refusal(stand_in.node, status=1)
    served = Served(circle.owner)
    served.scribble(model, [9])
    served.stop()
    assert "other than Kith" not in circle.owner.log.read_text()
    assert same(restored(stand_in.node), model)
    assert circle.owner.json("volume", "failback", "vm")["method"] is None


def test_it_keeps_up_while_the_stand_in_serves_and_resumes_after_a_kill(circle, parted):
    image, model, stand_in, _ = parted
    failback = circle.owner.spawn("volume", "failback", "vm")
    wait_until(lambda: "now stop" in circle.owner.log.read_text(), "it catches up")
    assert same(image.read_bytes(), model)
    failback.kill()
    failback.wait()
    assert "kith volume failback vm" in refusal(circle.owner, status=1)

    failback = circle.owner.spawn("volume", "failback", "vm")
    stand_in.scribble(model, [2, 6])
    wait_until(lambda: image.read_bytes() == model, "it keeps up")
    stand_in.write(model, 0, b"last words")
    assert failback.poll() is None
    stand_in.stop()
    assert failback.wait(120) == 0
    assert same(image.read_bytes(), model)


def test_a_machine_that_has_been_taken_over_gets_no_flush_acknowledged(circle, parted):
    image, model, stand_in, _ = parted
    circle.owner.run("volume", "failback", "vm", "--force")
    assert same(image.read_bytes(), model)
    with pytest.raises(nbd.Error):
        stand_in.scribble(bytearray(model), [3])
    assert stand_in.process.wait(120) == 1
    assert "kith volume failback vm" in stand_in.node.log.read_text()
    assert same(restored(circle.owner), model)
    folder, = [marker.parents[1] for marker in circle.dir.glob("*/*/kith-folder")]
    with unplugged(folder):
        assert "kith volume failback vm" in refusal(stand_in.node, "--mirror", "async", status=1)


def test_a_copy_of_the_home_is_not_the_holder_once_the_original_has_served(solo):
    image, model = add_volume(solo, MIB)
    clone = solo.add_node("clone")
    shutil.rmtree(clone.home)
    shutil.copytree(solo.owner.home, clone.home)
    shutil.copy(image, copy := solo.fresh())
    served = Served(solo.owner)
    served.scribble(model, [0])
    served.stop()
    assert "taken over" in refusal(clone, "--image", copy, "--trust-image", status=1)
    assert same(restored(clone), model)


def test_failback_notices_an_image_changed_behind_its_back(circle, parted):
    image, model, stand_in, unsent = parted
    stand_in.stop()
    patch(image, 10 * BLOCK, b"booted from it")
    unsent[10 * BLOCK] = image.read_bytes()[10 * BLOCK:11 * BLOCK]
    assert "compare" in circle.owner.run("volume", "failback", "vm", "--method", "bitmap", status=2).stderr
    summary = circle.owner.json("volume", "failback", "vm")
    assert summary["method"] == "compare"
    assert same(image.read_bytes(), model) and same(saved_aside(summary), unsent)


def test_a_later_failback_leaves_what_an_earlier_one_saved(circle, parted):
    image, _, stand_in, unsent = parted
    stand_in.stop()
    earlier = circle.owner.json("volume", "failback", "vm")
    patch(image, 5 * BLOCK, b"changed again")
    changed = image.read_bytes()[5 * BLOCK:6 * BLOCK]
    later = circle.owner.json("volume", "failback", "vm", "--method", "compare")
    assert same(saved_aside(earlier), unsent) and same(saved_aside(later), {5 * BLOCK: changed})


def test_failback_needs_only_the_kit_and_an_old_image(circle, parted):
    image, model, stand_in, _ = parted
    stand_in.stop()
    reinstalled = circle.recover(circle.owner.kit())
    assert "failback" in refusal(reinstalled, "--image", image, status=2)
    assert reinstalled.json("volume", "failback", "vm", "--image", image)["blocks_fetched"] == 5
    assert same(Served(reinstalled).read_all(), model)


@pytest.mark.parametrize("when", ["stopped", "killed", "serving", "bitmap lost"])
def test_a_change_behind_its_back_is_mirrored_and_what_it_replaces_is_kept(solo, when):
    image, model = add_volume(solo, 8 * MIB)
    served = Served(solo.owner)
    served.scribble(model, [0])
    before = bytes(model)
    if when != "serving":
        served.kill() if when == "killed" else served.stop()
    if when == "bitmap lost":
        next(solo.owner.home.glob("volumes/*/changes")).write_bytes(b"")
    model[70 * BLOCK:70 * BLOCK + 4] = b"fsck"
    patch(image, 70 * BLOCK, b"fsck")
    served = served if when == "serving" else Served(solo.owner)
    served.scribble(model, [1])
    served.kill()
    assert "comparing all of it" in solo.owner.log.read_text()
    assert same(restored(solo.owner), model) and same(restored(solo.owner, "--snapshot", "latest"), before)


def test_another_disk_in_the_images_place_is_not_mirrored_unasked(solo):
    image, model = add_volume(solo, MIB)
    image.write_bytes(other := os.urandom(MIB))
    assert "looks like another disk" in refusal(solo.owner, status=2)
    assert same(restored(solo.owner), model)
    Served(solo.owner, "--trust-image").stop()
    assert same(restored(solo.owner), other)
    os.truncate(image, MIB // 2)
    assert "--rebuild" in refusal(solo.owner, status=2)
    assert same(Served(solo.owner, "--rebuild").read_all(), other)


def test_writes_that_a_takeover_went_without_are_saved_aside(circle):
    folders = [circle.add_folder() for _ in range(3)]
    image, model = add_volume(circle, MIB)
    served, dropped = Served(circle.owner, "--wait", "0"), bytearray(model)
    with unplugged(folders[2]):
        served.scribble(dropped, [4])
        with unplugged(folders[1]):
            served.stop()
    with unplugged(folders[0]):
        Served(circle.recover(circle.owner.kit()), "--image", circle.fresh(), "--accept-loss").stop()
    summary = circle.owner.json("volume", "failback", "vm")
    assert same(image.read_bytes(), model) and same(saved_aside(summary), {4 * BLOCK: dropped[4 * BLOCK:5 * BLOCK]})


def test_a_machine_that_was_rolled_back_with_its_image_is_noticed(solo):
    """To a moment at which it was writing, so that the image has no stamp on record."""
    image, model = add_volume(solo, 8 * MIB)
    served = Served(solo.owner)
    served.client.zero(1, 0)
    model[0] = 0
    station, = solo.owner.home.glob("volumes/*")
    while (record := (station / "changes").read_bytes())[9:17] != bytes(8):
        served.client.zero(1, 0)
    hashes, later = (station / "hashes").read_bytes(), bytearray(model)
    served.scribble(later, [70])
    served.kill()
    (station / "changes").write_bytes(record)
    (station / "hashes").write_bytes(hashes)
    image.write_bytes(model)
    Served(solo.owner).stop()
    assert same(restored(solo.owner), model) and same(restored(solo.owner, "--snapshot", "latest"), later)
