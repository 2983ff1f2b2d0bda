"""An owner can still free space after others have filled the disk to the last byte."""

import contextlib
import subprocess

import pytest

from circle import KIB, MIB
from mishaps import assert_has_exactly, back_up_new


def mount_small_disk(circle, folder):
    folder.mkdir(exist_ok=True)
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32M", "tmpfs", folder], check=False).returncode:
        pytest.skip("cannot mount a small disk")
    circle.cleanup.callback(subprocess.run, ["umount", "--lazy", folder], check=True)
    return folder


def fill(path):
    with open(path, "ab", buffering=0) as file, contextlib.suppress(OSError):
        while True:
            file.write(bytes(64 * KIB))


@pytest.mark.needs_root
@pytest.mark.parametrize("kind", ["peer", "folder"])
def test_forget_and_prune_work_each_time_the_disk_is_filled(circle, kind):
    owner = circle.owner
    if kind == "peer":
        host = circle.grow(1).hosts[0]
        disk = mount_small_disk(circle, host.shelf)
        host.run("shelf", "reset")
    else:
        disk = mount_small_disk(circle, circle.fresh())
        owner.run("partner", "add-folder", "disk", disk)
    kept = back_up_new(owner)
    for _ in range(2):
        doomed = back_up_new(owner, 1, 3 * MIB)
        fill(disk / "films")
        assert "full" in owner.run("backup", circle.files(1, MIB), status=1).stderr
        assert owner.json("forget", *doomed, "--prune")["prune"]["bytes_freed"] >= 3 * MIB
        assert_has_exactly(circle.recover(owner.kit()), kept)
        (disk / "films").unlink()
