"""A client of the control socket, written from docs/control.md."""

from __future__ import annotations

import base64
import json
import os
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from circle import Node, wait_until


def connect(home: Path) -> socket.socket:
    link = socket.socket(socket.AF_UNIX)
    link.settimeout(90)
    folder = os.open(home, os.O_PATH)
    try:
        link.connect(f"/proc/self/fd/{folder}/control.sock")
    except OSError:
        link.close()
        raise
    finally:
        os.close(folder)
    return link


def exact(path: Path) -> dict[str, str]:
    return {"base64": base64.b64encode(os.fsencode(path)).decode()}


def path_of(entry: dict[str, str]) -> Path:
    return Path(os.fsdecode(base64.b64decode(entry["path_base64"])) if "path_base64" in entry else entry["path"])


class Control:
    """Keeps the messages that it has passed over while it waited for another."""

    def __init__(self, node: Node) -> None:
        self.link = node.circle.cleanup.enter_context(connect(node.home))
        self.lines = node.circle.cleanup.enter_context(self.link.makefile("rb"))
        self.backlog: list[Any] = []
        self.last_id = 0
        self.greeting = self.read()

    def close(self) -> None:
        self.lines.close()
        self.link.close()

    def read(self) -> Any:
        """None once the daemon has closed the connection."""
        try:
            line = self.lines.readline()
        except ConnectionResetError:
            return None
        return json.loads(line) if line else None

    def wait(self, matches: Callable[[Any], object]) -> Any:
        while not (found := [message for message in self.backlog if matches(message)]):
            self.backlog.append(self.read())
            assert self.backlog[-1], f"closed after {self.backlog[-4:]}"
        self.backlog.remove(found[0])
        return found[0]

    def send(self, method: str, **params: Any) -> int:
        self.last_id += 1
        request = {"version": 1, "id": self.last_id, "method": method, "params": params}
        self.link.sendall(json.dumps(request, default=str).encode() + b"\n")
        return self.last_id

    def reply(self, number: int | None) -> Any:
        return self.wait(lambda message: "event" not in message and message["id"] == number)

    def event(self, name: str, **fields: object) -> Any:
        return self.wait(lambda message: message.get("event") == name and fields.items() <= message.items())

    def call(self, method: str, **params: Any) -> Any:
        reply = self.reply(self.send(method, **params))
        assert "result" in reply, reply
        return reply["result"]

    def refusal(self, method: str, **params: Any) -> tuple[str, str]:
        error = self.reply(self.send(method, **params))["error"]
        return error["code"], error["message"]

    def pushed(self, overall: str, matches: Callable[[Any], object] = bool) -> Any:
        """The next such state that is pushed. Those before it are dropped."""
        while True:
            state = self.event("state")["state"]
            if state["overall"] == overall and matches(state):
                return state


def start_patiently(node: Node) -> Control:
    """As the tray starts the daemon."""
    def answers() -> bool:
        try:
            connect(node.home).close()
        except OSError:
            return False
        return True

    node.daemon = node.spawn("serve", "--setup", "--listen", f"127.0.0.1:{node.port}")
    wait_until(answers, "the control socket")
    return Control(node)


def notices(state: Any) -> list[str]:
    return [notice["key"] for notice in state["notices"]]
