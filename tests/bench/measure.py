"""Timing a command, and holding a figure against its target."""

import math
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass

RAM_DISK = "/dev/shm"


@dataclass
class Cost:
    seconds: float
    cpu_seconds: float
    peak_mib: float


@dataclass
class Figure:
    what: str
    value: float
    least: float = -math.inf
    most: float = math.inf

    @property
    def missed(self) -> bool:
        return not self.least <= self.value <= self.most

    def __str__(self) -> str:
        bounds = [f"{word} {bound:g}" for word, bound in (("at least", self.least), ("at most", self.most))
                  if math.isfinite(bound)]
        target = f"  ({', '.join(bounds)}{': MISSED' if self.missed else ''})" if bounds else ""
        return f"{self.what:<58}{self.value:8.2f}{target}"


def measure(argv: list[str], env: dict[str, str] | None = None, cwd: str | None = None) -> Cost:
    """GNU time starts the command, since a child of Python would start with Python's memory."""
    with tempfile.NamedTemporaryFile("r") as report:
        start = time.monotonic()
        subprocess.run(["/usr/bin/time", "-f", "%U %S %M", "-o", report.name, *argv], cwd=cwd, check=True,
                       env={**os.environ, **(env or {})}, stdout=subprocess.DEVNULL)
        seconds = time.monotonic() - start
        user, system, peak_kib = map(float, report.read().split())
    return Cost(seconds, user + system, peak_kib / 1024)
