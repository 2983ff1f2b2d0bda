"""Timing a command, and holding a figure against its target."""

import math
import os
import resource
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


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(argv: list[str], env: dict[str, str] | None = None, cwd: str | None = None) -> Cost:
    """GNU time starts the command, since a child of Python would start with Python's memory."""
    with tempfile.NamedTemporaryFile("r") as report:
        start, before = time.monotonic(), children_cpu_seconds()
        subprocess.run(["/usr/bin/time", "-f", "%M", "-o", report.name, *argv], cwd=cwd, check=True,
                       env={**os.environ, **(env or {})}, stdout=subprocess.DEVNULL)
        return Cost(time.monotonic() - start, children_cpu_seconds() - before, int(report.read()) / 1024)
