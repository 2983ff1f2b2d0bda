"""Snapshots of volumes, their retention, restoring, and removing a volume."""

import os
import resource
import shutil
import subprocess

import pytest

from circle import KIB, MIB, kill, wait_until
from mishaps import blocks_in, iso, moment_ms, unplugged
from partners import stored_bytes
from trees import run_or_skip, without_root
from volumes import BLOCK, Served, add_volume, refusal, restored, same


def snapshot(node, *args):
    return node.json("volume", "snapshot", "vm", *args)["snapshot_id"]


def test_snapshots_share_what_is_unchanged_and_outlast_compaction(circle):
    folder, owner = circle.add_folder(), circle.owner
    _, model = add_volume(circle, 4 * MIB)
    served, states = Served(owner, "--mirror", "async"), {}
    for block in range(3):
        served.write(model, block * BLOCK, os.urandom(BLOCK))
        states[snapshot(owner, "--tag", f"t{block},all")] = bytes(model)
    assert stored_bytes(folder) < 4.5 * MIB
    for _ in range(3):
        served.scribble(model, range(64))
        served.await_sent()
    served.stop()
    states[snapshot(owner)] = bytes(model)
    owner.run("volume", "compact", "vm")
    owner.run("prune")

    fresh = circle.recover(owner.kit())
    listed = fresh.json("volume", "snapshots", "vm")
    assert [each["id"] for each in listed] == list(states) and listed[1]["tags"] == ["t1", "all"]
    assert fresh.json("snapshots") == []
    for name, content in states.items():
        assert same(restored(fresh, "--snapshot", name[:8]), content)
    assert same(restored(fresh, "--snapshot", "latest"), model)

    owner.run("volume", "forget", "vm", status=2)
    owner.run("volume", "forget", "vm", "--keep-tag", "mistyped", status=2)
    assert len(owner.json("volume", "forget", "vm", "--keep-last", "1", "--dry-run")["remove"]) == 3
    assert stored_bytes(folder) > 8 * MIB
    kept = snapshot(owner, "--keep-last", "1")
    assert [each["id"] for each in owner.json("volume", "snapshots", "vm")] == [kept]
    assert stored_bytes(folder) < 4.5 * MIB
    assert same(restored(fresh), model)


def thin_out(circle, start=0):
    """A volume at 2+1 with two blocks in three trimmed, and all before `start`. The trims are only in the log."""
    folders = [circle.add_folder() for _ in range(3)]
    _, model = add_volume(circle, 9 * MIB)
    first_copy, served = blocks_in(folders[0]), Served(circle.owner)
    for at in range(0, len(model), 3 * BLOCK):
        served.client.trim(size := (3 if at < start else 2) * BLOCK, at)
        model[at:at + size] = bytes(size)
    served.client.flush()
    wait_until(lambda: len({len(blocks_in(folder)) for folder in folders}) == 1, "all three have the log")
    served.kill()
    return folders, model, first_copy


def test_compaction_gives_up_nothing_that_an_absent_partner_may_complete(circle):
    """Without the cache, the old blocks and the old map look no safer than what can be written now."""
    (first, _, absent), model, first_copy = thin_out(circle)
    with unplugged(absent):
        shutil.rmtree(circle.owner.home / "cache")
        Served(circle.owner).kill()
        assert "not being mirrored" not in circle.owner.log.read_text()
        circle.owner.run("volume", "compact", "vm")
        assert first_copy <= blocks_in(first)
    circle.owner.run("clean")
    circle.owner.run("volume", "compact", "vm")
    assert stored_bytes(first) < 4 * MIB
    with unplugged(first):
        assert same(restored(circle.owner), model)


def test_dead_stripes_are_freed_though_a_partner_takes_none_of_what_is_moved(circle):
    (first, _, broken), model, first_copy = thin_out(circle, start=MIB)
    Served(circle.owner).kill()
    incoming, = broken.glob("*/incoming")
    shutil.rmtree(incoming)
    incoming.touch()
    assert "as safe as" in circle.owner.run("volume", "compact", "vm", status=4).stderr
    assert 0 < len(first_copy - blocks_in(first)) < 3
    assert same(restored(circle.owner), model)


def test_any_machine_can_keep_the_log_of_one_that_has_died(solo):
    _, model = add_volume(solo, MIB)
    served = Served(solo.owner)
    served.scribble(model, [1, 2])
    other = solo.recover(solo.owner.kit())
    other.run("volume", "forget", "vm", snapshot(other))
    solo.owner.run("volume", "compact", "vm")
    served.scribble(model, [3])
    served.kill()
    assert same(restored(other, "--snapshot", snapshot(other)), model)


def test_a_restore_over_a_file_fetches_only_what_differs(solo):
    _, model = add_volume(solo, 2 * MIB + 5)
    target = solo.fresh()
    target.write_bytes(b"x" + model[1:] + b"longer")
    model_differs = model[0] != ord("x")
    assert solo.owner.json("volume", "restore", "vm", "--target", target)["blocks_written"] == model_differs
    assert same(target.read_bytes(), model)


@pytest.fixture
def device(circle):
    """Makes a block device of that size, full of noise."""
    def make(size):
        (backing := circle.fresh()).write_bytes(os.urandom(size))
        path = subprocess.run(["losetup", "--find", "--show", backing], capture_output=True, text=True,
                              check=True).stdout.strip()
        circle.cleanup.callback(subprocess.run, ["losetup", "--detach", path], check=True)
        return path
    return make


@pytest.mark.needs_root
def test_block_devices_are_mirrored_restored_and_rebuilt(solo, device):
    def content(path):
        with open(path, "rb") as file:
            return file.read()

    disk, larger, owner = device(2 * MIB), device(3 * MIB), solo.owner
    model, beyond = bytearray(content(disk)), content(larger)[2 * MIB:]
    owner.run("volume", "add", "vm", disk)
    served = Served(owner)
    served.client.trim(100 * KIB + 1, 1001)
    model[1001:1002 + 100 * KIB] = bytes(100 * KIB + 1)
    served.scribble(model, [9])
    served.stop()
    assert "too little" in owner.run("volume", "restore", "vm", "--target", device(MIB), status=2).stderr
    owner.run("volume", "restore", "vm", "--target", larger)
    assert same(content(larger), model + beyond)

    with open(disk, "r+b") as file:
        file.write(b"mounted")
    model[:7] = b"mounted"
    Served(owner).stop()
    assert "changed by something other than Kith" in owner.log.read_text()

    served = Served(solo.recover(owner.kit()), "--image", replacement := device(2 * MIB), "--rebuild")
    served.await_rebuilt()
    served.stop()
    assert same(content(replacement), model)


def test_removing_a_volume_frees_its_space_and_no_other(circle):
    folder, owner = circle.add_folder(), circle.owner
    image, model = add_volume(circle, 2 * MIB)
    _, other = add_volume(circle, MIB, name="other")
    served = Served(owner)
    served.scribble(model, range(16))
    served.kill()
    snapshot(owner)
    assert "1 snapshot" in owner.run("volume", "remove", "vm", status=2).stderr
    owner.run("volume", "remove", "vm", "--force")
    assert stored_bytes(folder) < 1.1 * MIB
    assert same(image.read_bytes(), model) and same(restored(owner, name="other"), other)
    owner.run("volume", "add", "vm", image)


@pytest.mark.parametrize("removed", [False, True])
def test_the_hold_keeps_a_volume_and_its_log_from_an_intruder(circle, removed):
    circle.grow(1, hold="14d")
    _, model = add_volume(circle, MIB)
    served, kit = Served(circle.owner), circle.owner.kit()
    served.scribble(model, [5])
    before = moment_ms()
    served.scribble(bytearray(model), range(16))
    served.stop()
    if removed:
        circle.owner.run("volume", "remove", "vm")
    past = circle.recover(kit, "--as-of", iso(before))
    assert same(restored(past), model)
    assert not same(restored(past, "--without-log"), model)
    past.run("revive")
    past.run("prune")
    circle.hosts[0].run("partner", "release", "owner")
    assert same(restored(circle.recover(kit), "--snapshot", "latest"), model)


@pytest.mark.parametrize("returns", [True, False])
def test_a_revival_waits_until_it_can_keep_the_volume(circle, returns):
    circle.grow(2, hold="14d")
    (_, model), kit, before = add_volume(circle, MIB), circle.owner.kit(), moment_ms()
    served = Served(circle.owner)
    served.scribble(bytearray(model), range(16))
    served.stop()
    past = circle.recover(kit, "--as-of", iso(before))
    circle.hosts[0].stop()
    past.run("revive", status=4)
    if returns:
        circle.hosts[0].start()
    else:
        past.run("partner", "remove", circle.hosts[0].name, "--lost")
    past.run("revive")
    assert same(restored(past, "--snapshot", "latest"), model)


def test_the_only_copy_of_a_volume_is_not_removed_unasked(solo):
    image, _ = add_volume(solo, MIB)
    image.unlink()
    for node in (solo.owner, solo.recover(solo.owner.kit())):
        assert "--force" in node.run("volume", "remove", "vm", status=2).stderr
    assert "not of the image" in solo.owner.run("volume", "snapshot", "vm", status=3).stderr


@pytest.mark.parametrize("size", [0, MIB, 2 * MIB])
def test_a_ruined_image_is_no_reason_to_remove_a_volume_unasked(solo, size):
    image, model = add_volume(solo, MIB)
    image.write_bytes(os.urandom(size))
    assert "--force" in solo.owner.run("volume", "remove", "vm", status=2).stderr
    assert same(restored(solo.owner), model)


def test_a_namesake_does_not_take_a_volumes_image(circle):
    owner, folder = circle.owner, circle.add_folder()
    twin, blank = circle.recover(owner.kit()), shutil.copytree(folder, circle.fresh())
    image, model = add_volume(circle, MIB)
    ours, = owner.json("volume", "list")
    with unplugged(folder):
        blank.rename(folder)
        twin.run("volume", "add", "vm", circle.files(1, MIB) / "f000")
        folder.rename(blank)
    shutil.copytree(blank, folder, dirs_exist_ok=True)
    theirs, = (each["id"] for each in owner.json("volume", "list") if each["id"] != ours["id"])
    assert "is the image of volume vm" in owner.run("volume", "restore", theirs, "--target", image, status=2).stderr
    assert same(image.read_bytes(), model)


def test_no_command_takes_the_image_of_another_volume(solo):
    owner, (image, model) = solo.owner, add_volume(solo, MIB, name="other")
    add_volume(solo, MIB)
    for said in (owner.run("volume", "restore", "vm", "--target", image, status=2).stderr,
                 owner.run("volume", "add", "third", image, status=2).stderr,
                 refusal(owner, "--image", image, "--rebuild", status=2),
                 refusal(owner, "--image", image, "--trust-image", status=2),
                 owner.run("volume", "failback", "vm", "--image", image, status=2).stderr):
        assert "is the image of volume other" in said
    (link := solo.fresh()).symlink_to(image)
    assert "volume other" in owner.run("volume", "restore", "vm", "--target", link, status=2).stderr
    assert same(image.read_bytes(), model)
    image.unlink()
    (link := solo.fresh()).symlink_to(image.parent)
    for name in image, link / image.name:
        assert "volume other" in owner.run("volume", "failback", "vm", "--image", name, status=2).stderr
    assert "standard output" in owner.run("volume", "restore", "vm", "--target", "-", status=2, cwd=solo.dir).stderr


def test_a_restore_spares_unsent_writes_under_any_name_of_the_image(circle):
    folder, link = circle.add_folder(), circle.fresh()
    image, model = add_volume(circle, MIB)
    link.symlink_to(image)
    served = Served(circle.owner, "--mirror", "async")
    with unplugged(folder):
        served.scribble(model, [1])
        served.kill()
    for name in image, link:
        wait_until(lambda: "writes that the partners lack" in circle.owner.run(
            "volume", "restore", "vm", "--target", name, status=2).stderr, "nbdkit's end")
    assert same(image.read_bytes(), model)


@pytest.mark.needs_root
def test_rolling_a_device_back_reaches_the_partners(solo):
    owner, backing, model = solo.owner, solo.fresh(), bytearray(os.urandom(32 * MIB))
    backing.write_bytes(model)
    device = run_or_skip("losetup", "--find", "--show", backing)
    try:
        owner.run("volume", "add", "vm", device, "--block-size", "4K")
        taken = snapshot(owner)
        served = Served(owner)
        served.scribble(bytearray(model), [2561], 4 * KIB)
        served.stop()
        owner.run("volume", "restore", "vm", "--snapshot", taken, "--target", device)
        served = Served(owner)
        served.scribble(model, [5])
        served.await_sent()
        served.stop()
        assert same(restored(owner), model)
    finally:
        subprocess.run(["losetup", "--detach", device], check=True)


@pytest.mark.parametrize("goes_on", [False, True])
def test_an_image_that_is_half_rolled_back_is_not_served(solo, goes_on):
    owner, (image, old) = solo.owner, add_volume(solo, 8 * MIB)
    rollback, model = ["volume", "restore", "vm", "--snapshot", snapshot(owner), "--target", image], bytearray(old)
    served = Served(owner)
    served.scribble(model, [1, 120])
    served.stop()
    done = owner.attempt(*rollback, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4 * MIB, 4 * MIB)))
    assert done.returncode != 0 and "did not finish" in refusal(owner, status=2)
    if goes_on:
        owner.run(*rollback)
    served = Served(owner, *([] if goes_on else ["--rebuild"]))
    served.await_rebuilt()
    served.await_sent()
    served.stop()
    assert same(restored(owner), old if goes_on else model)
    Served(owner).stop()


def test_a_lost_image_that_is_half_restored_is_not_served(circle):
    owner = circle.grow(1, proxied=True).owner
    (image, model), proxy = add_volume(circle, 16 * MIB), circle.hosts[0].proxy
    image.unlink()
    proxy.rate = 2 * MIB
    restore = owner.spawn("volume", "restore", "vm", "--target", image)
    wait_until(lambda: image.exists() and image.stat().st_blocks * 512 > 2 * MIB, "some of the restore")
    kill(restore)
    proxy.rate = 0
    assert "did not finish" in refusal(owner, status=2)
    owner.run("volume", "restore", "vm", "--target", image)
    assert same(Served(owner).read_all(), model)


def test_an_image_that_is_being_rebuilt_is_not_rolled_back(circle):
    owner = circle.grow(1, proxied=True).owner
    first, old = add_volume(circle, 8 * MIB)
    rollback, served = ["volume", "restore", "vm", "--snapshot", snapshot(owner), "--target"], Served(owner)
    served.scribble(bytearray(old), [120])
    served.stop()
    first.unlink()
    circle.hosts[0].proxy.rate = 200 * KIB
    Served(owner, "--image", image := circle.fresh()).stop()
    assert "still being rebuilt" in owner.run(*rollback, image, status=2).stderr
    circle.hosts[0].proxy.rate = 0
    image.unlink()
    owner.run(*rollback, image)
    served = Served(owner)
    served.await_rebuilt()
    assert same(served.read_all(), old)


@pytest.mark.needs_root
@pytest.mark.plain_only
def test_a_spare_that_root_makes_is_the_users(solo):
    image, model = add_volume(solo, MIB)
    without_root(solo)
    served = Served(solo.owner)
    image.unlink()
    served.scribble(model, [1])
    served.stop()
    assert list(solo.owner.home.glob("volumes/*/spare-*"))
    assert [path for path in solo.owner.home.rglob("*") if path.lstat().st_uid == 0] == []
    solo.owner.run("volume", "restore", "vm", "--target", target := solo.fresh())
    assert target.stat().st_uid == 0
