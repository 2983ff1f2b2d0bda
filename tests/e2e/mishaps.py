"""What befalls disks, clocks and processes, and the question to ask afterwards."""

from __future__ import annotations

import contextlib
import glob
import subprocess
import sys
import time
import zlib
from collections.abc import Iterator
from datetime import datetime, timezone
from pathlib import Path

from circle import TOP, Circle, Node, assert_same, wait_until

CRASHER = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

static _Atomic int steps;

static void *step(const char *name)
{
    if (++steps == atoi(getenv("CRASH_AT")))
        for (kill(getpid(), SIGKILL);;)
            pause();
    return dlsym(RTLD_NEXT, name);
}

int fsync(int fd) { return ((int (*)(int))step("fsync"))(fd); }
int fdatasync(int fd) { return ((int (*)(int))step("fdatasync"))(fd); }
int renameat(int a, const char *from, int b, const char *to)
{
    return ((int (*)(int, const char *, int, const char *))step("renameat"))(a, from, b, to);
}
"""


def preloadable(circle: Circle, source: str) -> str:
    """The path of a library that is built from this C, for LD_PRELOAD."""
    library = circle.dir / f"{zlib.crc32(source.encode())}.so"
    if not library.exists():
        subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-o", library, "-", "-ldl"], input=source.encode(), check=True)
    return str(library)


def crashing_at(step: int, node: Node) -> dict[str, str]:
    """An environment in which a process is killed just before its sync or rename of that number."""
    return {"LD_PRELOAD": preloadable(node.circle, CRASHER), "CRASH_AT": str(step)}


def faketime_library() -> str:
    library, = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    return library


def clock_off_by(offset: str) -> dict[str, str]:
    """An environment whose wall clock is wrong, by "+15d" for example."""
    return {"LD_PRELOAD": faketime_library(), "FAKETIME": offset, "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "NO_FAKE_STAT": "1"}


def moment_ms() -> int:
    """A time after all that has happened and before all that follows. Hosts may round up by a millisecond."""
    moment = int(time.time() * 1000) + 5
    wait_until(lambda: time.time() * 1000 > moment + 1, "the clock moves")
    return moment


def iso(time_ms: int) -> str:
    return datetime.fromtimestamp(time_ms / 1000, timezone.utc).isoformat(timespec="milliseconds")


@contextlib.contextmanager
def unplugged(*folders: Path) -> Iterator[None]:
    for folder in folders:
        folder.rename(folder.with_suffix(".away"))
    try:
        yield
    finally:
        for folder in folders:
            folder.with_suffix(".away").rename(folder)


def blocks_in(folder: Path) -> set[Path]:
    """Those on hold too."""
    return set(folder.glob("*/blocks/*/*"))


def assert_has_exactly(node: Node, snapshots: dict[str, Path]) -> None:
    """It lists these snapshots and no others, and each restores as its source."""
    assert sorted(node.snapshot_ids()) == sorted(snapshots)
    for snapshot, source in snapshots.items():
        assert_same(source, node.restore(source, snapshot=snapshot))


def run_reader(*args: str | Path) -> subprocess.CompletedProcess[str]:
    """The program that restores with none of Kith's code."""
    return subprocess.run([sys.executable, "-B", TOP / "tests/reader/read_backup.py", *args], capture_output=True,
                          text=True, check=False)


def back_up_new(node: Node, count: int = 2, size: int = 20_000) -> dict[str, Path]:
    source = node.circle.files(count, size)
    return {node.backup(source): source}
