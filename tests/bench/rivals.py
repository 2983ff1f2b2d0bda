"""Kith at 4+2 on six loopback peers, beside restic and Borg writing to a local folder. Stores are in RAM."""

import os
import shutil
import statistics
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from circle import MIB, Circle, differences, new_circle
from measure import RAM_DISK, Cost, Figure, measure

ROUNDS = int(os.environ.get("KITH_ROUNDS", "3"))
STEPS = ("first backup", "unchanged", "restore")


def linux_tree() -> Path:
    """Debian's linux-source-6.1, unpacked once."""
    folder = Path(tempfile.gettempdir()).resolve() / "kith-corpus"
    if not (folder / "unpacked").exists():
        folder.mkdir(exist_ok=True)
        subprocess.run(["tar", "xf", "/usr/src/linux-source-6.1.tar.xz", "-C", folder], check=True)
        (folder / "unpacked").touch()
    return folder / "linux-source-6.1"


def warm(source: Path) -> None:
    """Before each tool, since a kernel may drop pages that have not been used for a while."""
    subprocess.run("tar -cf - . | cat >/dev/null", shell=True, cwd=source, check=True)


def size_of(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def hosts_cpu_seconds(circle: Circle) -> float:
    stats = [Path(f"/proc/{host.daemon.pid}/stat").read_text().split() for host in circle.hosts if host.daemon]
    return sum(int(fields[13]) + int(fields[14]) for fields in stats) / os.sysconf("SC_CLK_TCK")


def run_kith(circle: Circle, source: Path, hosts_cpu: dict[str, list[float]]) -> tuple[list[Cost], int]:
    target, costs = circle.fresh(), []
    commands = (["backup", source], ["backup", source], ["restore", f"latest:{source}", "--target", target])
    for step, command in zip(STEPS, commands):
        before = hosts_cpu_seconds(circle)
        costs.append(measure(circle.owner.argv(*command)))
        hosts_cpu[step].append(hosts_cpu_seconds(circle) - before)
    assert not differences(source, target)
    shutil.rmtree(target)
    return costs, circle.owner.json("status")["used_bytes"]


def run_restic(circle: Circle, source: Path) -> tuple[list[Cost], int]:
    store, target = circle.fresh(), circle.fresh()
    restic = ["restic", "-q", "-r", str(store), "--cache-dir", str(circle.fresh())]
    commands = (["init"], ["backup", str(source)], ["backup", str(source)], ["restore", "latest", "-t", str(target)])
    costs = [measure(restic + command, {"RESTIC_PASSWORD": "bench"}) for command in commands]
    shutil.rmtree(target)
    return costs[1:], size_of(store)


def run_borg(circle: Circle, source: Path) -> tuple[list[Cost], int]:
    store, target = circle.fresh(), circle.fresh()
    env = {"BORG_PASSPHRASE": "bench", "BORG_BASE_DIR": str(circle.fresh()), "BORG_REPO": str(store)}
    subprocess.run(["borg", "init", "-e", "repokey"], env={**os.environ, **env}, capture_output=True, check=True)
    target.mkdir()
    commands = [["create", "-C", "zstd,3", name, str(source)] for name in ("::1", "::2")] + [["extract", "::2"]]
    costs = [measure(["borg", *command], env, str(target)) for command in commands]
    shutil.rmtree(target)
    return costs, size_of(store)


def compare(source: Path, least: tuple[float, float, float], stored_most: float) -> Iterator[Figure]:
    """Medians of the ratios within each round."""
    costs: dict[str, list[list[Cost]]] = defaultdict(list)
    hosts_cpu: dict[str, list[float]] = defaultdict(list)
    stored = {}
    runners: dict[str, Callable[[Circle, Path], tuple[list[Cost], int]]] = {
        "kith": partial(run_kith, hosts_cpu=hosts_cpu), "restic": run_restic, "borg": run_borg}
    for _ in range(ROUNDS):
        with new_circle(RAM_DISK) as circle:
            circle.grow(6)
            for tool, run in runners.items():
                warm(source)
                each, stored[tool] = run(circle, source)
                costs[tool].append(each)
    for index, step in enumerate(STEPS):
        for tool in costs:
            yield Figure(f"{step}: {tool}, seconds", statistics.median(each[index].seconds for each in costs[tool]))
        for rival in ("restic", "borg"):
            ratios = [theirs[index].seconds / ours[index].seconds for ours, theirs in zip(costs["kith"], costs[rival])]
            figure = Figure(f"{step}: times the speed of {rival}", statistics.median(ratios))
            if rival == "restic" and least[index]:
                figure.least = least[index]
            yield figure
        yield Figure(f"{step}: kith's CPU seconds",
                     statistics.median(each[index].cpu_seconds for each in costs["kith"]))
        yield Figure(f"{step}: its six hosts' CPU seconds", statistics.median(hosts_cpu[step]))
    for tool in costs:
        peak = Figure(f"peak memory: {tool}, MiB", max(cost.peak_mib for each in costs[tool] for cost in each))
        if tool == "kith":
            peak.most = 64
        yield peak
        yield Figure(f"stored, before parity: {tool}, MiB", stored[tool] / MIB)
    yield Figure("stored, as a share of restic's", stored["kith"] / stored["restic"], most=stored_most)


def tree() -> Iterator[Figure]:
    yield from compare(linux_tree(), (3, 10, 2), 0.85)


def media() -> Iterator[Figure]:
    """1 GiB that does not compress, in files of 4 MiB."""
    with tempfile.TemporaryDirectory() as folder:
        for index in range(256):
            Path(folder, f"{index}.jpg").write_bytes(os.urandom(4 * MIB))
        yield from compare(Path(folder).resolve(), (1.3, 0, 1.1), 1.01)


def disaster() -> Iterator[Figure]:
    """The Linux tree comes back from the kit, with the owner and two of the six peers gone."""
    source = linux_tree()
    with new_circle(RAM_DISK) as circle:
        circle.grow(6).owner.backup(source)
        kit = circle.owner.kit()
        shutil.rmtree(circle.owner.home)
        for host in circle.hosts[:2]:
            host.stop()
            shutil.rmtree(host.shelf)
        restored = circle.recover(kit).restore(source)
        found = subprocess.run(["rsync", "-niaHAXc", "--delete", f"{source}/", f"{restored}/"], capture_output=True,
                               check=True).stdout.splitlines()
    yield Figure("differences that rsync -niaHAXc finds", len(found), most=0)
