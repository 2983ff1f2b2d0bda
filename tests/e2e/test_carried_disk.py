"""Blocks that travel on a disk: to a partner, and back from it."""

import os
import shutil
import subprocess

import pytest

from circle import KIB, MIB, assert_same, flip_bit
from volumes import Served, add_volume, restored, same


@pytest.fixture
def disk(circle):
    folder = circle.fresh()
    folder.mkdir()
    return folder


def blocks_on(disk):
    return sorted(disk.glob("*/*/blocks/*/*"))


def test_shipped_blocks_count_as_safe_only_once_the_partner_reports_them(circle, disk):
    far, near = circle.grow(2, proxied=True).hosts
    circle.owner.set("stripe.quorum", 2)
    source = circle.files(3, MIB)
    circle.owner.run("partner", "ship", far.name, disk)
    assert "safe only" in circle.owner.run("backup", source).stderr
    assert circle.owner.json("status")["survives"] == 0 and far.name in " ".join(circle.owner.json("status")["advice"])
    secret = (source / "f000").read_bytes()[:32]
    assert blocks_on(disk) and not any(secret in path.read_bytes() for path in disk.rglob("*") if path.is_file())
    far.run("shelf", "import", disk)
    shutil.rmtree(disk)
    assert circle.owner.json("partner", "ship", far.name, "--done")["undelivered_blocks"] == 0
    assert circle.owner.json("status")["survives"] == 1
    assert circle.owner.json("clean")["blocks_repaired"] == 0
    assert far.proxy.moved["up"] < 100 * KIB
    near.stop()
    assert_same(source, circle.recover(circle.owner.kit()).restore(source))


def test_what_the_partner_had_before_is_neither_shipped_again_nor_out_of_reach(circle, disk):
    host, = circle.grow(1).hosts
    source = circle.files(2, MIB)
    circle.owner.backup(source)
    circle.owner.run("partner", "ship", host.name, disk)
    (source / "more").write_bytes(os.urandom(MIB))
    circle.owner.backup(source)
    assert MIB < sum(path.stat().st_size for path in blocks_on(disk)) < 1.1 * MIB
    assert_same(source, circle.owner.restore(source))


def test_a_disk_that_never_arrives_is_made_up_for(circle, disk):
    far, near = circle.grow(2).hosts
    source = circle.files(2, MIB)
    circle.owner.run("partner", "ship", far.name, disk)
    circle.owner.backup(source)
    shutil.rmtree(disk)
    assert "--done" in circle.owner.run("check", status=4).stderr
    assert not disk.exists()
    assert "has not reported" in circle.owner.run("partner", "ship", far.name, "--done").stderr
    assert circle.owner.json("status")["survives"] == 0
    circle.owner.run("clean")
    near.stop()
    assert_same(source, circle.owner.restore(source))


def test_the_cleaner_fills_the_disk_for_an_heir_and_lets_nobody_go_before_it_arrives(circle, disk):
    leaving, staying = circle.grow(2).hosts
    source = circle.files(2, MIB)
    circle.owner.backup(source)
    heir = circle.grow(1).hosts[2]
    circle.owner.run("partner", "remove", leaving.name)
    circle.owner.run("partner", "ship", heir.name, disk)
    circle.owner.run("clean")
    assert blocks_on(disk) and leaving.blocks() and not heir.blocks()
    heir.run("shelf", "import", disk)
    circle.owner.run("partner", "ship", heir.name, "--done")
    circle.owner.run("clean")
    assert not leaving.blocks()
    staying.stop()
    assert_same(source, circle.owner.restore(source))


def test_import_verifies_each_block_and_keeps_to_the_quota(circle, disk):
    host, other = circle.grow(1).hosts[0], circle.add_host()
    circle.owner.run("partner", "ship", host.name, disk)
    circle.owner.backup(circle.files(4, MIB))
    assert "nothing that a partner has shipped" in other.run("shelf", "import", disk, status=2).stderr
    host.run("partner", "set", "owner", "--space", "2M")
    assert "partner set --space" in host.run("shelf", "import", disk, status=1).stderr
    assert sum(path.stat().st_size for path in host.blocks()) <= 2 * MIB
    host.run("partner", "set", "owner", "--space", "1G")
    arrived = {path.name for path in host.blocks()}
    flip_bit(damaged := next(path for path in blocks_on(disk) if path.name not in arrived))
    assert host.json("shelf", "import", disk, status=3)["errors"] == 1
    assert {path.name for path in host.blocks()} == {path.name for path in blocks_on(disk)} - {damaged.name}


def test_import_leaves_the_part_of_the_quota_that_is_kept_for_pruning(circle, disk):
    host, = circle.grow(1).hosts
    circle.owner.run("partner", "ship", host.name, disk)
    circle.owner.backup(circle.files(4, MIB))
    shipped = sum(path.stat().st_size for path in blocks_on(disk))
    host.run("partner", "set", "owner", "--space", shipped + 64 * KIB)
    host.run("shelf", "import", disk, status=1)
    assert 0 < len(host.blocks()) < len(blocks_on(disk))


def test_nothing_is_deleted_until_the_shipment_has_ended(circle, disk):
    host, = circle.grow(1).hosts
    old, new = (circle.files(1, MIB) for _ in range(2))
    forgotten = circle.owner.backup(old)
    circle.owner.run("partner", "ship", host.name, disk)
    circle.owner.backup(new)
    before = host.blocks(), blocks_on(disk)
    assert "--done" in circle.owner.attempt("forget", forgotten, "--prune").stderr
    assert host.blocks() == before[0] and set(before[1]) <= set(blocks_on(disk))
    host.run("shelf", "import", disk)
    circle.owner.run("partner", "ship", host.name, "--done")
    circle.owner.run("prune")
    assert sum(path.stat().st_size for path in host.blocks()) < 1.5 * MIB
    assert_same(new, circle.recover(circle.owner.kit()).restore(new))


def test_an_owner_whose_blocks_do_not_fit_holds_up_no_other(circle, disk):
    host, owners = circle.add_host(), (circle.owner, circle.add_node("neighbour"))
    source = circle.files(1, MIB)
    for owner in owners:
        circle.pair(host, owner=owner)
        owner.run("partner", "ship", host.name, disk)
        owner.backup(source)
    first, second = sorted(owners, key=lambda owner: (host.home / "partners").read_text().index(f"= {owner.name}"))
    host.run("partner", "set", first.name, "--space", "100K")
    assert first.name in host.run("shelf", "import", disk, status=1).stderr
    assert second.json("partner", "ship", host.name, "--done")["undelivered_blocks"] == 0
    assert_same(source, second.restore(source))


def test_a_disk_makes_a_second_journey_with_the_first_load_still_on_it(circle, disk):
    host, = circle.grow(1, space="8M").hosts
    sources = [circle.files(3, MIB) for _ in range(2)]
    for source in sources:
        circle.owner.run("partner", "ship", host.name, disk)
        circle.owner.backup(source)
        host.run("shelf", "import", disk)
        assert circle.owner.json("partner", "ship", host.name, "--done")["undelivered_blocks"] == 0
    shutil.rmtree(disk)
    for source in sources:
        assert_same(source, circle.owner.restore(source))


def test_a_shipment_whose_record_is_damaged_can_be_ended_and_counts_for_nothing(circle, disk):
    far, _ = circle.grow(2).hosts
    circle.owner.run("partner", "ship", far.name, disk)
    circle.owner.backup(circle.files(1, KIB))
    far.stop()
    record, = (circle.owner.home / "shipments").glob("[0-9a-f]*")
    record.write_bytes(b"")
    assert circle.owner.json("partner", "ship", far.name, "--done")["undelivered_blocks"] == len(blocks_on(disk))
    assert not record.exists() and circle.owner.json("status")["survives"] == 0


def test_one_disk_takes_export_after_export(circle, disk):
    host, = circle.grow(1).hosts
    source = circle.files(1, KIB)
    for _ in range(18):  # An account takes 16 roots that nothing supersedes.
        (source / "f000").write_bytes(os.urandom(KIB))
        circle.owner.backup(source)
        host.run("shelf", "export", "owner", disk)
    host.stop()
    assert_same(source, circle.owner.restore(source, "--disk", disk))


def test_what_a_newer_kith_has_put_on_the_disk_is_left_alone(circle, disk):
    host, = circle.grow(1).hosts
    circle.owner.backup(circle.files(1, KIB))
    host.run("shelf", "export", "owner", disk)
    marker, = disk.rglob("kith-folder")
    marker.write_text(newer := marker.read_text().replace("kith 1", "kith 2"))
    assert "newer Kith" in host.run("shelf", "export", "owner", disk, status=1).stderr
    assert "newer Kith" in circle.owner.run("partner", "ship", host.name, disk, status=1).stderr
    assert marker.read_text() == newer


def test_a_restore_takes_what_it_can_from_exported_shelves(circle, disk):
    hosts = circle.grow(3, proxied=True).hosts
    source = circle.files(6, MIB)
    circle.owner.backup(source)
    recovered = circle.recover(circle.owner.kit())
    for exported, most in ((hosts[0], 3.5 * MIB), (hosts[2], 0.1 * MIB)):
        exported.run("shelf", "export", "owner", disk)
        assert circle.least_fetched(lambda: assert_same(source, recovered.restore(source, "--disk", disk))) < most
    flip_bit(max(blocks_on(disk), key=lambda path: path.stat().st_size))
    assert_same(source, recovered.restore(source, "--disk", disk))
    hosts[0].run("shelf", "export", "owner", disk)
    hosts[2].run("shelf", "export", "owner", disk)
    for host in hosts:
        host.stop()
    assert_same(source, recovered.restore(source, "--disk", disk))


def test_mistakes_are_named(circle, disk):
    host, = circle.grow(1).hosts
    folder = circle.add_folder()
    circle.owner.backup(circle.files(1, KIB))
    for args, cause in ((("partner", "ship", host.name, disk / "unmounted"), "mounted"),
                        (("partner", "ship", host.name, "--done"), "nothing is being shipped"),
                        (("partner", "ship", host.name), "--done"),
                        (("partner", "ship", folder.name, disk), "only a peer"),
                        (("restore", "latest", "--target", circle.fresh(), "--disk", disk), "shelf export")):
        assert cause in circle.owner.run(*args, status=2).stderr
    assert list(disk.iterdir()) == []


@pytest.mark.needs_root
def test_the_disk_may_be_exfat(circle, disk):
    image = circle.fresh()
    with open(image, "wb") as file:
        file.truncate(64 * MIB)
    subprocess.run(["mkfs.exfat", image], capture_output=True, check=True)
    loop = subprocess.run(["losetup", "--find", "--show", image], capture_output=True, text=True, check=False)
    if loop.returncode:
        pytest.skip(f"there is no loop device: {loop.stderr}")
    circle.cleanup.callback(subprocess.run, ["losetup", "--detach", loop.stdout.strip()], check=True)
    subprocess.run(["mount.exfat-fuse", loop.stdout.strip(), disk], capture_output=True, check=True)
    circle.cleanup.callback(subprocess.run, ["umount", "--lazy", disk], check=True)
    host, = circle.grow(1).hosts
    source = circle.files(3, MIB)
    circle.owner.run("partner", "ship", host.name, disk)
    circle.owner.backup(source)
    host.run("shelf", "import", disk)
    circle.owner.run("partner", "ship", host.name, "--done")
    for folder in disk.iterdir():
        shutil.rmtree(folder)
    host.run("shelf", "export", "owner", disk)
    host.stop()
    assert_same(source, circle.owner.restore(source, "--disk", disk))


def test_shipping_keeps_the_time_at_which_held_blocks_free(circle, disk):
    owner, (host,) = circle.owner, circle.grow(1, hold="14d").hosts
    owner.run("forget", owner.backup(circle.files(1, MIB)), "--prune")
    owner.run("partner", "ship", host.name, disk)
    owner.backup(circle.files(1, KIB))
    assert owner.json("partner", "list")[0]["frees_in_seconds"] > 13 * 86400


def test_shipping_does_not_end_under_a_volume_that_still_writes_to_the_disk(circle, disk):
    owner, (host,) = circle.owner, circle.grow(1).hosts
    owner.run("partner", "ship", host.name, disk)
    _, model = add_volume(circle, MIB)
    served = Served(owner)
    assert "still uses the disk" in owner.run("partner", "ship", host.name, "--done", status=1).stderr
    served.scribble(model, [3])
    served.stop()
    host.run("shelf", "import", disk)
    owner.run("partner", "ship", host.name, "--done")
    assert same(restored(circle.recover(owner.kit())), model)


def test_shipping_to_a_partner_that_has_been_replaced_can_be_ended(circle, disk):
    owner, gone = circle.add_host(), circle.add_host()
    owner.run("accept", gone.run("invite", "--space", "1G").stdout)
    gone.backup(circle.files(1, KIB))
    owner.stop()
    owner.run("partner", "add-folder", "usb", circle.fresh())
    owner.run("partner", "ship", gone.name, disk)
    owner.run("partner", "remove", gone.name, "--lost")
    assert "has been replaced" in owner.run("clean").stderr
    owner.run("partner", "ship", gone.name, "--done")
    assert "shelf import" not in owner.run("status").stdout
