"""Folders with too many names to sort in memory, or to restore in one batch."""

import os
import subprocess

import pytest

from trees import messages, plant

pytestmark = pytest.mark.plain_only


def fill(folder, count):
    """Names this long spill to disk every 8,000 or so."""
    names = [f"{index:0250}" for index in range(count)]
    folder.mkdir()
    for name in names:
        os.mknod(f"{folder}/{name}")
    return names


def peak_kib(circle, *args):
    report = circle.fresh()
    subprocess.run(["/usr/bin/time", "-f", "%M", "-o", report, *circle.owner.argv("-q", *args)], check=True,
                   stdout=subprocess.DEVNULL)
    return int(report.read_text())


def test_memory_stays_flat(roomy):
    peaks = []
    for count in 30_000, 120_000:
        source, target = roomy.fresh(), plant(roomy.fresh(), {"extra": ""})
        names = fill(source, count)
        peaks.append([peak_kib(roomy, *args) for args in (
            ["backup", source], ["backup", source], ["ls", "latest"],
            ["restore", f"latest:{source}", "--target", target, "--delete"])])
        assert sorted(os.listdir(target)) == names
    assert all(large - small < 12 << 10 for small, large in zip(*peaks)), peaks  # The names alone grow by 22 MiB.


def test_recent_files_get_a_pass_of_their_own(roomy):
    source, target = roomy.fresh(), roomy.fresh()
    old = fill(source, 20_001)
    for name in old:
        os.utime(f"{source}/{name}", (1e9, 1e9))
    plant(source, {"recent": "news"})
    roomy.owner.backup(source)
    done = roomy.owner.run("--json", "-v", "restore", f"latest:{source}", "--target", target, "--first", old[-1])
    assert [os.path.basename(item["path"]) for item in messages(done, "item")] == [old[-1], "recent", *old[:-1]]
    assert sorted(os.listdir(target)) == [*old, "recent"]
