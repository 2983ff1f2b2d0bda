"""Live volumes: failback, rebuilding under load, and what mirroring costs. The data does not compress."""

import filecmp
import multiprocessing
import os
import random
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbd

from circle import KIB, MIB, Circle, new_circle, wait_until
from measure import RAM_DISK, Figure
from mishaps import preloadable
from volumes import Served

MB = 1_000_000
ZONE = 10 * MIB
SLOW_DISK = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

/* A write to the file $SLOW_FILE takes as long as it would at 26 MB/s. */
static ssize_t slowly(int fd, const void *data, size_t size, off_t at)
{
    struct stat ours, slow;
    struct timespec until;

    clock_gettime(CLOCK_MONOTONIC, &until);
    ssize_t done = ((__typeof__(pwrite) *)dlsym(RTLD_NEXT, "pwrite64"))(fd, data, size, at);
    if (fstat(fd, &ours) == 0 && stat(getenv("SLOW_FILE"), &slow) == 0 && ours.st_ino == slow.st_ino) {
        long nanoseconds = until.tv_nsec + size * 1000 / 26;
        until = (struct timespec){until.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
        while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL))
            continue;
    }
    return done;
}

ssize_t pwrite(int fd, const void *data, size_t size, off_t at) { return slowly(fd, data, size, at); }
ssize_t pwrite64(int fd, const void *data, size_t size, off_t at) { return slowly(fd, data, size, at); }
"""


def add_noise(circle: Circle, size: int, *args: object) -> Path:
    with open(image := circle.fresh(), "wb") as file:
        for _ in range(size // MIB):
            file.write(os.urandom(MIB))
    circle.owner.run("volume", "add", "vm", image, *args)
    return image


def set_links(circle: Circle, rate: float, delay: float = 0) -> None:
    for host in circle.hosts:
        assert host.proxy
        host.proxy.rate, host.proxy.delay = rate, delay


def overwrite(served: Served, blocks: list[int]) -> None:
    for block in blocks:
        served.client.pwrite(os.urandom(4 * KIB), block * 4 * KIB)
    served.client.flush()


def part_ways(circle: Circle, unsent: list[int], elsewhere: list[int]) -> None:
    for host in circle.hosts:
        host.stop()
    overwrite(served := Served(circle.owner, "--mirror", "async"), unsent)
    served.kill()
    for host in circle.hosts:
        host.start()
    overwrite(served := Served(circle.recover(circle.owner.kit()), "--image", image := circle.fresh()), elsewhere)
    served.stop()
    image.unlink()


def failback() -> Iterator[Figure]:
    """2 GiB in blocks of 4 KiB, a sixth changed on each side, over five links of 4 MB/s.

    Each round leaves the volume more scattered, so `full` goes first and `bitmap` last.
    """
    blocks, seconds, chance = (2 << 30) // (4 * KIB), {}, random.Random(1)
    with new_circle(RAM_DISK) as circle:
        image = add_noise(circle.grow(5, proxied=True), blocks * 4 * KIB, "--block-size", "4K")
        for method in ("full", "compare", "bitmap"):
            changed = chance.sample(range(blocks), blocks // 3)
            part_ways(circle, unsent := changed[::2], changed[1::2])
            set_links(circle, 4 * MB)
            before, start = circle.moved("down"), time.monotonic()
            summary = circle.owner.json("volume", "failback", "vm", "--method", method)
            seconds[method] = time.monotonic() - start
            yield Figure(f"{method}: thousands of blocks fetched", summary["blocks_fetched"] / 1000)
            yield Figure(f"{method}: MiB over the links", (circle.moved("down") - before) / MIB)
            yield Figure(f"{method}: seconds", seconds[method])
            yield Figure(f"{method}: unchanged blocks read here", summary["blocks_read"] - len(unsent),
                         **({"most": 0} if method == "bitmap" else {}))
            set_links(circle, 0)
            os.unlink(summary["saved_in"])
        circle.owner.run("volume", "restore", "vm", "--target", copy := circle.fresh())
        assert filecmp.cmp(image, copy, shallow=False)
    yield Figure("bitmap: share of the time of full", seconds["bitmap"] / seconds["full"], most=0.38)


class Load:
    """Requests of 4 KiB, one in ten a write. Zones are scattered over the volume and chosen by Zipf's law."""

    def __init__(self, zones: int) -> None:
        self.chance = random.Random(2)
        self.zones, self.weights = self.chance.sample(range(zones), zones), [1 / rank for rank in range(1, zones + 1)]

    def request(self, client: Any) -> float:
        """Returns its response time."""
        offset = self.chance.choices(self.zones, self.weights)[0] * ZONE + self.chance.randrange(0, ZONE, 4 * KIB)
        data, start = os.urandom(4 * KIB) if self.chance.random() < 0.1 else None, time.monotonic()
        client.pwrite(data, offset) if data else client.pread(4 * KIB, offset)
        return time.monotonic() - start


def use(load: Load, socket: Path, seed: int, done: Any, results: Any) -> None:
    """One user, in a process of its own so that the proxies' threads do not hold it up."""
    client, times = nbd.NBD(), []
    client.connect_unix(str(socket))
    load.chance.seed(seed)
    while not done.wait(0.05):
        times.append(load.request(client))
    results.put(times)


def rebuild_under(load: Load, circle: Circle, image: Path, *args: object) -> tuple[float, float]:
    """Seconds, and the mean response time of four users who each pause 50 ms between requests."""
    image.unlink()
    set_links(circle, 4 * MB, 0.01)
    served = Served(circle.owner, "--mirror", "async", "--image", image, *args)
    start, rebuilds = time.monotonic(), circle.owner.log.read_text().count("has been rebuilt")
    done = multiprocessing.Event()
    results: multiprocessing.SimpleQueue[list[float]] = multiprocessing.SimpleQueue()
    users = [multiprocessing.Process(target=use, args=(load, served.socket, seed, done, results)) for seed in range(4)]
    for user in users:
        user.start()
    wait_until(lambda: circle.owner.log.read_text().count("has been rebuilt") > rebuilds, "the rebuild", 600)
    seconds = time.monotonic() - start
    done.set()
    times = [each for _ in users for each in results.get()]
    for user in users:
        user.join()
    set_links(circle, 0)
    served.stop()
    return seconds, statistics.mean(times)


def rebuild() -> Iterator[Figure]:
    """600 MiB over five links of 4 MB/s with a round trip of 20 ms, after the load has warmed it up."""
    zones = 60
    with new_circle(RAM_DISK) as circle:
        image, load = add_noise(circle.grow(5, proxied=True), zones * ZONE), Load(zones)
        cache = ("--cache", circle.fresh(), "--cache-size", zones * ZONE * 6 // 10)
        served = Served(circle.owner, "--mirror", "async", *cache)
        for _ in range(10_000):
            load.request(served.client)
        wait_until(lambda: served.state()["cached_bytes"] == cache[-1], "the cache fills")
        served.stop()
        cached = rebuild_under(load, circle, image, *cache)
        popular = rebuild_under(load, circle, image)
        plain = rebuild_under(load, circle, image, "--rebuild-order", "address")
    for name, (seconds, response) in (("address order", plain), ("popular first", popular), ("with the cache", cached)):
        yield Figure(f"{name}: seconds", seconds)
        yield Figure(f"{name}: mean response, ms", response * 1000)
    yield Figure("popular first: rebuild time saved", 1 - popular[0] / plain[0])
    yield Figure("popular first: response time saved", 1 - popular[1] / plain[1])
    yield Figure("with the cache: rebuild time saved", 1 - cached[0] / plain[0], least=0.5)
    yield Figure("with the cache: response time saved", 1 - cached[1] / plain[1], least=0.65)


def writing_rate(socket: Path, size: int) -> float:
    """MB/s, in requests of 1 MiB with a flush every 64 MiB."""
    client, noise = nbd.NBD(), os.urandom(64 * MIB)
    client.connect_unix(str(socket))
    pieces, start = [noise[at:at + MIB] for at in range(0, len(noise), MIB)], time.monotonic()
    for index in range(size // MIB):
        client.pwrite(pieces[index % 64], index * MIB)
        if index % 64 == 63:
            client.flush()
    rate = size / (time.monotonic() - start) / MB
    client.shutdown()
    return rate


def write_through(circle: Circle, mode: str, size: int, is_slow: bool) -> float:
    with open(image := circle.fresh(), "wb") as file:
        file.truncate(size)
    slow = {"LD_PRELOAD": preloadable(circle, SLOW_DISK), "SLOW_FILE": str(image)} if is_slow else {}
    if mode == "nbdkit file":
        socket, pid_file = circle.fresh(), circle.fresh()
        with subprocess.Popen(["nbdkit", "-f", "-U", socket, "-P", pid_file, "file", image],
                              env={**os.environ, **slow}) as server:
            wait_until(pid_file.exists, "nbdkit listens")
            rate = writing_rate(socket, size)
            server.terminate()
    else:
        circle.owner.run("volume", "add", "vm", image)
        circle.owner.env = slow
        served = Served(circle.owner, "--mirror", mode)
        rate = writing_rate(served.socket, size)
        served.stop()
        circle.owner.env = {}
        circle.owner.run("volume", "remove", "vm")
    image.unlink()
    return rate


def mirror() -> Iterator[Figure]:
    """Sequential writes of 512 MiB, at 3+2 to five peers on loopback."""
    with new_circle(RAM_DISK) as circle:
        circle.grow(5)
        plain, synced = (write_through(circle, mode, 512 * MIB, True) for mode in ("nbdkit file", "sync"))
        yield Figure("image at 26 MB/s: nbdkit file, MB/s", plain)
        yield Figure("image at 26 MB/s: sync, MB/s", synced)
        yield Figure("image at 26 MB/s: percent slower", 100 * (1 - synced / plain), most=2)
        for mode in ("nbdkit file", "sync", "semi", "async"):
            yield Figure(f"no limit: {mode}, MB/s", write_through(circle, mode, 512 * MIB, False))
