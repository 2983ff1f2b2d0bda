"""A served volume and what it should hold, for the tests of volumes."""

from __future__ import annotations

import functools
import os
import random
import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import nbd

from circle import KIB, KITH, MIB, Circle, Node, kill, wait_until

BLOCK = 64 * KIB


@functools.cache
def plugins_sanitizer() -> str | None:
    plugin = Path(KITH).with_name("nbdkit-kith-plugin.so")
    found = re.search(r"/\S+/lib[at]san\S+", subprocess.run(["ldd", plugin], capture_output=True, text=True).stdout)
    return found[0] if found else None


def let_nbdkit_run_sanitized(node: Node) -> None:
    """A sanitized plugin needs the sanitizer's library in the program that loads it."""
    if library := plugins_sanitizer():
        wrapper = node.circle.dir / "bin" / "nbdkit"
        if not wrapper.exists():
            wrapper.parent.mkdir()
            wrapper.write_text(f'#!/bin/sh\nLD_PRELOAD={library} exec {shutil.which("nbdkit")} "$@"\n')
            wrapper.chmod(0o755)
        node.env["PATH"] = f"{wrapper.parent}:{os.environ['PATH']}"


class Served:
    """`kith volume serve`, with a client."""

    def __init__(self, node: Node, *args: object, name: str = "vm") -> None:
        self.node, self.name, self.socket = node, name, node.circle.fresh()
        let_nbdkit_run_sanitized(node)
        self.process = node.spawn("volume", "serve", name, "--socket", self.socket, *args, ready=True)
        self.client = self.connect()

    @property
    def uri(self) -> str:
        return f"nbd+unix:///?socket={self.socket}"

    def connect(self) -> Any:
        client = nbd.NBD()
        client.add_meta_context(nbd.CONTEXT_BASE_ALLOCATION)
        client.connect_unix(str(self.socket))
        return client

    def read_all(self) -> bytes:
        size = self.client.get_size()
        return b"".join(self.client.pread(min(MIB, size - at), at) for at in range(0, size, MIB))

    def write(self, model: bytearray, offset: int, data: bytes, flags: int = 0) -> None:
        self.client.pwrite(data, offset, flags)
        model[offset:offset + len(data)] = data

    def scribble(self, model: bytearray, blocks: Iterable[int], size: int = BLOCK) -> None:
        """Overwrites those blocks with noise, and flushes."""
        for block in blocks:
            self.write(model, block * size, os.urandom(size))
        self.client.flush()

    def state(self) -> Any:
        return state_of(self.node, self.name)

    def await_sent(self) -> None:
        """A snapshot waits for the backlog. It is forgotten again."""
        taken = self.node.json("volume", "snapshot", self.name)["snapshot_id"]
        self.node.run("volume", "forget", self.name, taken)

    def await_rebuilt(self) -> None:
        wait_until(lambda: self.state()["state"] == "serving" and not self.state()["rebuild_left_bytes"], "the rebuild")

    def stop(self, status: int = 0) -> None:
        """With its client still connected."""
        self.process.terminate()
        assert self.process.wait(120) == status, self.node.log.read_text(errors="replace")

    def kill(self) -> None:
        kill(self.process)


def state_of(node: Node, name: str = "vm") -> Any:
    found, = [volume for volume in node.json("volume", "list") if volume["name"] == name]
    return found


def add_volume(circle: Circle, size: int, *args: object, name: str = "vm") -> tuple[Path, bytearray]:
    """An image of noise, and its content."""
    image, model = circle.fresh(), bytearray(random.randbytes(size))
    image.write_bytes(model)
    circle.owner.run("volume", "add", name, image, *args)
    return image, model


def restored(node: Node, *args: object, name: str = "vm") -> bytes:
    target = node.circle.fresh()
    node.run("volume", "restore", name, "--target", target, *args)
    content = target.read_bytes()
    target.unlink()
    return content


def refusal(node: Node, *args: object, status: int) -> str:
    """What `volume serve` says when it will not start."""
    let_nbdkit_run_sanitized(node)
    return node.run("volume", "serve", "vm", "--socket", node.circle.fresh(), *args, status=status).stderr


def same(found: bytes | bytearray, wanted: bytes | bytearray) -> bool:
    """Keeps pytest from explaining the difference between megabytes."""
    return found == wanted
