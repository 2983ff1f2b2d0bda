"""Looking at, and harming, the blocks that peers and folders keep."""

from __future__ import annotations

import contextlib
import json
import shutil
import sqlite3
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from circle import KIB, Circle, Node, assert_same, kill, wait_until


def folders(circle: Circle, count: int, *args: object) -> list[Path]:
    return [circle.add_folder(*args) for _ in range(count)]


def blocks(*places: Path) -> list[Path]:
    """The live block files of folders or shelves."""
    return sorted(path for place in places for path in place.glob("*/blocks/*/*") if not path.suffix)


def stored_bytes(*places: Path) -> int:
    return sum(block.stat().st_size for block in blocks(*places))


def data_blocks(place: Path) -> list[Path]:
    """Those that are too large to be the catalog's or a directory's, in the order of their stripes."""
    return sorted((path for path in blocks(place) if path.stat().st_size > 32 * KIB), key=lambda path: path.name)


def stripe_of(block: Path) -> str:
    return block.name[:-2]


def position_of(block: Path) -> int:
    return int(block.name[-2:], 16)


def stripe_blocks(places: list[Path], index: int = 0) -> list[Path]:
    """The blocks of one stripe of file data, in the order of their positions."""
    every = [block for place in places for block in data_blocks(place)]
    stripe = sorted({stripe_of(block) for block in every})[index]
    return sorted((block for block in every if stripe_of(block) == stripe), key=position_of)


def place_of(block: Path) -> Path:
    return block.parents[3]


def contents(*places: Path) -> dict[str, bytes]:
    """The blocks' bytes by address, wherever they are."""
    return {block.name: block.read_bytes() for block in blocks(*places)}


def stamps(*places: Path) -> dict[Path, int]:
    """Changes when any block is written, even with the same bytes, or is moved or deleted."""
    return {block: block.stat().st_ctime_ns for block in blocks(*places)}


@contextlib.contextmanager
def unmounted(*places: Path) -> Iterator[None]:
    """Leaves empty mount points, which have to stay empty."""
    for place in places:
        place.rename(f"{place}.away")
        place.mkdir()
    yield
    for place in places:
        place.rmdir()
        Path(f"{place}.away").rename(place)


def prolong_absences(node: Node, days: float) -> None:
    """As if the partners that were away at the last call had left that much earlier."""
    with contextlib.closing(sqlite3.connect(node.home / "cache/reports.db")) as reports, reports:
        assert reports.execute("UPDATE presence SET away = away - ? WHERE away > 0", [int(days * 86400e3)]).rowcount


@contextlib.contextmanager
def another_run(circle: Circle) -> Iterator[None]:
    """A backup that holds its pin, and gets nowhere."""
    begun = circle.fresh()
    child = circle.owner.spawn("backup", "--stdin-from-command", "--", "sh", "-c", f"touch {begun}; exec sleep 600")
    wait_until(begun.exists, "the backup")
    yield
    kill(child)


def wipe(place: Path) -> None:
    for block in blocks(place):
        block.unlink()


def copy_aside(place: Path) -> Path:
    return Path(shutil.copytree(place, f"{place}.copy"))


def shape(owner: Node, data: int, parity: int) -> None:
    owner.set("stripe.data", data)
    owner.set("stripe.parity", parity)


def backed_up(circle: Circle, count: int = 4, size: int = 700 * KIB) -> Path:
    source = circle.files(count, size)
    circle.owner.backup(source)
    return source


def assert_restores(node: Node, source: Path) -> None:
    assert_same(source, node.restore(source))


def partner_states(node: Node) -> dict[str, Any]:
    return {partner["name"]: partner for partner in node.json("status")["partners"]}


def assert_whole(node: Node, survives: int) -> None:
    """By the partners' own word, and with every block read."""
    node.run("check", "--read-data")
    status = node.json("status")
    assert status["stripes"]["complete"] == status["stripes"]["total"] > 0
    assert status["survives"] == survives


def spawn_until(node: Node, host: Node, way: str, amount: int, *args: object) -> subprocess.Popen[bytes]:
    """Starts a command, and returns when it has moved that much through the host's proxy."""
    proxy = host.proxy
    assert proxy
    before = proxy.moved[way]
    child = node.spawn(*args)
    wait_until(lambda: proxy.moved[way] - before >= amount or child.poll() is not None, "the transfer")
    assert child.poll() is None, node.log.read_text()
    return child


def assert_succeeds(node: Node, child: subprocess.Popen[bytes]) -> None:
    assert child.wait(300) == 0, node.log.read_text()


def last_summary(node: Node) -> Any:
    """Of a spawned command that was given --json."""
    return json.loads([line for line in node.log.read_text().splitlines() if '"summary"' in line][-1])
