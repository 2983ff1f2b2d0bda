"""What the tests of retention and jobs share: a clock to set, a server to be told, and a job's history."""

from __future__ import annotations

import http.server
import os
import threading
import time
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from circle import Circle, Node, assert_same, wait_until
from mishaps import faketime_library


class Clock:
    """The wall clock of a node's processes, running ones included. It preloads a library: mark tests plain_only."""

    def __init__(self, node: Node, when: str, zone: str = "UTC") -> None:
        self.file = node.circle.fresh()
        self.set(when)
        node.env.update(LD_PRELOAD=faketime_library(), TZ=zone,
                        FAKETIME_TIMESTAMP_FILE=str(self.file), FAKETIME_NO_CACHE="1", NO_FAKE_STAT="1",
                        FAKETIME_DONT_FAKE_MONOTONIC="1", FAKETIME_FORCE_MONOTONIC_FIX="0")

    def set(self, when: str) -> None:
        """`when` is in UTC. The clock runs on from there."""
        offset = datetime.fromisoformat(f"{when}+00:00").timestamp() - time.time()
        self.file.with_suffix(".new").write_text(f"{int(offset) + 1:+}\n")
        os.replace(self.file.with_suffix(".new"), self.file)


@dataclass
class Notice:
    path: str
    headers: dict[str, str]
    text: str


class Inbox:
    """Stands in for Healthchecks or ntfy, as the owner's notify.url. Answers with `status`, and keeps what it took."""

    def __init__(self, circle: Circle, path: str = "/ping/abc") -> None:
        self.notices: list[Notice] = []
        self.status = 200
        inbox = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                text = self.rfile.read(int(self.headers["Content-Length"])).decode()
                if inbox.status == 200:
                    inbox.notices.append(Notice(self.path, dict(self.headers), text))
                self.send_response(inbox.status)
                self.end_headers()

            def log_message(self, *args: Any) -> None:
                pass

        server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        circle.cleanup.callback(server.server_close)
        circle.cleanup.callback(server.shutdown)
        circle.owner.env["no_proxy"] = "*"
        circle.owner.set("notify.url", f"http://127.0.0.1:{server.server_port}{path}")

    def paths(self) -> list[str]:
        return [notice.path for notice in self.notices]

    def count(self, words: str) -> int:
        return sum(words in notice.text for notice in self.notices)


def outcomes(node: Node, job: str = "nightly") -> list[str]:
    return [run["outcome"] for run in node.json("job", "history", job)]


def await_outcomes(node: Node, *expected: str, job: str = "nightly") -> None:
    wait_until(lambda: outcomes(node, job) == list(expected), f"runs that end as {expected}")


def thin_out(source: Path) -> None:
    """Removes every other file, which leaves each stripe half dead."""
    for path in sorted(source.iterdir())[::2]:
        path.unlink()


def assert_recoverable(circle: Circle, source: Path) -> None:
    """On a new machine, where no cache can stand in for what the partners should have."""
    assert_same(source, circle.recover(circle.owner.kit()).restore(source))
