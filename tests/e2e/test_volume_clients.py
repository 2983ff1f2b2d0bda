"""Clients that others wrote, in normal service and during a rebuild."""

import contextlib
import os
import subprocess
import threading

import pytest

from circle import MIB, wait_until
from volumes import Served, add_volume, restored, same


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def fio(served, *args):
    """Writes the second half at random, and verifies it."""
    run("fio", "--name=check", "--ioengine=nbd", f"--uri={served.uri}", "--rw=randwrite", "--bsrange=512-128k",
        "--offset=4M", "--size=4M", "--iodepth=8", "--fsync=16", "--verify=crc32c", "--verify_state_save=0", *args)


def compare(served, image):
    run("qemu-img", "compare", "-f", "raw", "-F", "raw", served.uri, image)


def copy_out(served):
    run("nbdcopy", served.uri, copy := served.node.circle.fresh())
    return copy


def test_qemu_nbdcopy_and_fio_agree_in_normal_service(solo):
    image, _ = add_volume(solo, 8 * MIB)
    served, source = Served(solo.owner), solo.fresh()
    compare(served, image)
    with open(source, "wb") as file:
        file.write(os.urandom(MIB))
        file.truncate(8 * MIB)
    run("nbdcopy", "--flush", source, served.uri)
    compare(served, source)
    fio(served)
    served.client.flush()
    assert same(copy_out(served).read_bytes(), restored(solo.owner))
    fio(served, "--verify_only")


@pytest.mark.parametrize("client", ["qemu-img", "nbdcopy", "fio"])
def test_each_agrees_during_a_rebuild(circle, client):
    circle.grow(1, proxied=True)
    image, model = add_volume(circle, 8 * MIB)
    circle.hosts[0].proxy.rate = 100_000
    served = Served(circle.recover(circle.owner.kit()), "--image", circle.fresh())
    wait_until(lambda: served.state()["state"] == "serving", "it is listed")
    assert served.state()["rebuilt_share"] < 0.5
    circle.hosts[0].proxy.rate = 6 * MIB
    if client == "qemu-img":
        compare(served, image)
    elif client == "nbdcopy":
        assert same(copy_out(served).read_bytes(), model)
    else:
        fio(served)
        served.await_rebuilt()
        fio(served, "--verify_only")
        assert same(served.client.pread(4 * MIB, 0), model[:4 * MIB])


@contextlib.contextmanager
def as_file(served):
    """The export as a file, through FUSE, since the kernel may have no NBD driver."""
    (folder := served.node.circle.fresh()).mkdir()
    bridge = subprocess.Popen(["nbdfuse", folder / "disk", served.uri], stderr=subprocess.DEVNULL)
    try:
        wait_until((folder / "disk").exists, "nbdfuse")
        yield folder / "disk"
    finally:
        subprocess.run(["umount", "--lazy", folder], capture_output=True, check=False)
        bridge.kill()
        bridge.wait()


@contextlib.contextmanager
def mounted(disk, folder):
    folder.mkdir()
    run("mount", "-o", "loop", disk, folder)
    try:
        yield folder
    finally:
        run("umount", folder)


@pytest.mark.needs_root
def test_ext4_killed_midway_is_whole_after_failover(circle):
    circle.grow(3)
    image, synced, is_killed = circle.fresh(), {}, threading.Event()
    run("mkfs.ext4", "-q", image, "48M")
    circle.owner.run("volume", "add", "vm", image, "--block-size", "4K")
    served = Served(circle.owner)

    def fill(folder):
        with contextlib.suppress(OSError):
            for count in range(1000):
                (folder / f"unsynced{count % 5}").write_bytes(os.urandom(30_000))
                with open(folder / f"f{count}", "wb") as file:
                    file.write(content := os.urandom(20_000))
                    file.flush()
                    os.fsync(file.fileno())
                if is_killed.is_set():
                    return
                synced[f"f{count}"] = content

    with as_file(served) as disk, mounted(disk, circle.fresh()) as folder:
        filler = threading.Thread(target=fill, args=(folder,))
        filler.start()
        wait_until(lambda: len(synced) >= 40, "files are synced")
        is_killed.set()
        served.kill()
        filler.join()
    image.unlink()

    served = Served(circle.recover(circle.owner.kit()), "--image", circle.fresh())
    with as_file(served) as disk:
        run("e2fsck", "-E", "journal_only", "-p", disk)
        run("e2fsck", "-fn", disk)
        with mounted(disk, circle.fresh()) as folder:
            assert all((folder / name).read_bytes() == content for name, content in synced.items())
