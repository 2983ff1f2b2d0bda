"""What a huge folder costs, what everyday commands cost beside a huge backup, and what an idle daemon costs."""

import os
import re
import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from circle import KITH, Circle, Node, new_circle, wait_until
from measure import RAM_DISK, Cost, Figure, measure

PHANTOM = str(Path(KITH).parent / "tests/bench/phantom")
SMALL_STRIPES, HUGE_STRIPES = 1000, 1_000_000  # Of 2 MiB and four chunks each; see phantom.h.
NIGHTS = 20  # Enough for the catalog's segments to be merged once.
IDLE_SECONDS = 30


def round_trip(files: int) -> tuple[Cost, Cost]:
    with new_circle(RAM_DISK) as circle:
        owner, source, target = circle.grow(6).owner, circle.fresh(), circle.fresh()
        source.mkdir()
        for number in range(files):
            (source / str(number)).write_bytes(os.urandom(200))
        backup = measure(owner.argv("backup", source))
        shutil.rmtree(source)
        restore = measure(owner.argv("restore", f"latest:{source}", "--target", target))
        assert len(os.listdir(target)) == files
        return backup, restore


def folder() -> Iterator[Figure]:
    """Files of 200 bytes in one folder. The short run comes before and after the long one, as it varies more."""
    before, many, after = round_trip(100_000), round_trip(1_000_000), round_trip(100_000)
    few = [(first.seconds + second.seconds) / 2 for first, second in zip(before, after)]
    for step, short, long in zip(("backup", "restore"), few, many):
        yield Figure(f"{step} of 100,000 files: seconds", short)
        yield Figure(f"{step} of a million: seconds", long.seconds)
        yield Figure(f"{step} of a million: peak MiB", long.peak_mib, most=128)
    yield Figure("ten times the files: times the time", sum(cost.seconds for cost in many) / sum(few), most=13)


def with_phantoms(circle: Circle, stripes: int) -> Circle:
    phantom = [PHANTOM, str(circle.owner.home), str(stripes)]
    for rank, host in enumerate(circle.grow(6, space="1T").hosts):
        host.stop()
        child = subprocess.Popen([*phantom, str(host.home), str(rank)], stdout=subprocess.PIPE, start_new_session=True)
        circle.children.append(child)
        assert child.stdout and child.stdout.readline() == b"ready\n"
    subprocess.run(phantom, check=True)
    status = circle.owner.json("status")
    assert status["survives"] == 2 and status["stripes"]["complete"] == status["stripes"]["total"] > stripes
    return circle


def one_night(circle: Circle) -> dict[str, Cost]:
    source = circle.files(10, 10_000)
    return {"backup": measure(circle.owner.argv("backup", "-q", source)),
            "status": measure(circle.owner.argv("status")),
            "clean": measure(circle.owner.argv("clean", "-q"))}


def compare(small: Circle, huge: Circle) -> Iterator[Figure]:
    """The two take turns, so that both meet the same machine."""
    nights = [(one_night(small), one_night(huge)) for _ in range(NIGHTS)]
    for name in nights[0][0]:
        less, more = (statistics.median(night[side][name].cpu_seconds for night in nights) for side in (0, 1))
        yield Figure(f"{name}: CPU milliseconds beside 2 TB", 1000 * more)
        yield Figure(f"{name}: the same on its worst night", max(1000 * it[name].cpu_seconds for _, it in nights))
        yield Figure(f"{name}: times its CPU beside 2 GB", more / less, most=3)
        yield Figure(f"{name}: peak MiB", max(it[name].peak_mib for _, it in nights), most=128)


def prune(huge: Circle) -> Iterator[Figure]:
    """It frees a tenth of the stripes, and weighs three tenths for repacking. Phantoms cannot be moved."""
    huge.owner.run("forget", huge.owner.snapshot_ids()[0])
    cost = measure(huge.owner.argv("prune", "-q", "--max-repack-size", "1"))
    assert huge.owner.json("status")["stripes"]["total"] < 0.91 * HUGE_STRIPES
    yield Figure("prune: CPU seconds", cost.cpu_seconds)
    yield Figure("prune: peak MiB", cost.peak_mib, most=128)


def catalog() -> Iterator[Figure]:
    with new_circle() as small, new_circle() as huge:
        yield from compare(with_phantoms(small, SMALL_STRIPES), with_phantoms(huge, HUGE_STRIPES))
        yield from idle_cost("the owner's idle daemon", huge.owner)
        yield from prune(huge)


def idle_cost(what: str, node: Node) -> Iterator[Figure]:
    """Counts from when the commands that it starts at first have ended. Later ones count too."""
    if not node.daemon:
        node.start()
    assert node.daemon
    process = Path(f"/proc/{node.daemon.pid}")

    def cpu_seconds() -> float:
        children_ticks = sum(map(int, (process / "stat").read_text().rpartition(")")[2].split()[13:15]))
        own_ns = sum(int(path.read_text().split()[0]) for path in process.glob("task/*/schedstat"))
        return children_ticks / 100 + own_ns / 1e9

    time.sleep(IDLE_SECONDS)  # The first cleaner pass starts after ten seconds.
    wait_until(lambda: not any(path.read_text() for path in process.glob("task/*/children")), "the daemon rests")
    before = cpu_seconds()
    time.sleep(IDLE_SECONDS)
    resident_kib, = re.findall(r"VmRSS:\s*(\d+)", (process / "status").read_text())
    yield Figure(f"{what}: MiB", int(resident_kib) / 1024, most=20)
    yield Figure(f"{what}: percent of a core", 100 * (cpu_seconds() - before) / IDLE_SECONDS, most=0.2)
    node.stop()


def idle() -> Iterator[Figure]:
    """A host after its owners have backed up to it."""
    for count in 1, 50:
        with new_circle() as circle:
            host, source = circle.add_host(), circle.files(10, 2_000_000)
            for owner in (circle.add_node(f"owner{number}") for number in range(count)):
                circle.pair(host, owner=owner)
                owner.backup(source)
            yield from idle_cost(f"an idle host of {count}", host)
