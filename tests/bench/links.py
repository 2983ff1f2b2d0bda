"""How well Kith fills slow links, which are proxies with a rate and a delay. The data does not compress."""

import time
from collections.abc import Iterator

from circle import Circle, differences, new_circle
from measure import RAM_DISK, Figure, measure

MB = 1_000_000


def seconds_for(circle: Circle, *args: object) -> float:
    return measure(circle.owner.argv(*args)).seconds


def uneven(circle: Circle, placement: str) -> Circle:
    """Two copies of everything, on links of 5, 3 and 2 MB/s."""
    for rate in (5, 3, 2):
        circle.grow(1, rate=rate * MB)
    for key, value in (("data", 1), ("parity", 1), ("quorum", 2), ("placement", placement)):
        circle.owner.set(f"stripe.{key}", value)
    return circle


def weighted() -> Iterator[Figure]:
    """Each placement starts in a new circle, so the time in which Kith learns the rates counts."""
    size, seconds = 80 * MB, {}
    for placement in ("even", "weighted"):
        with new_circle(RAM_DISK) as circle:
            source, target = uneven(circle, placement).files(20, size // 20), circle.fresh()
            seconds[placement] = seconds_for(circle, "backup", source)
            if placement == "weighted":
                estimate = circle.owner.json("status")["restore_seconds"]
                restore = seconds_for(circle, "restore", f"latest:{source}", "--target", target)
                assert not differences(source, target)
    yield Figure("backup: weighted, times the speed of even", seconds["even"] / seconds["weighted"], least=1.42)
    yield Figure("restore: share of the summed rates", size / restore / (10 * MB), least=0.85)
    yield Figure("restore: time, as a share of the estimate in status", restore / estimate, least=0.8, most=1.2)


def long_link() -> Iterator[Figure]:
    """Five partners at 4 MB/s and a round trip of 100 ms."""
    size = 180 * MB
    with new_circle(RAM_DISK) as circle:
        source, target = circle.grow(5, rate=4 * MB, delay=0.05).files(1800, size // 1800), circle.fresh()
        backup = seconds_for(circle, "backup", source)
        restore = seconds_for(circle, "restore", f"latest:{source}", "--target", target)
        assert not differences(source, target)
    yield Figure("backup: share of the links", size * 5 / 3 / backup / (20 * MB), least=0.85)
    yield Figure("restore: share of the links", size / restore / (20 * MB), least=0.8)


def repair() -> Iterator[Figure]:
    """One of five shelves at 3+2 is replaced. The limit is its own link: the other four deliver faster than that."""
    size, rate = 180 * MB, 4 * MB
    with new_circle(RAM_DISK) as circle:
        circle.grow(5, proxied=True).owner.backup(circle.files(45, size // 45))
        circle.hosts[0].replace_shelf()
        for host in circle.hosts:
            assert host.proxy
            host.proxy.rate = rate
        seconds = seconds_for(circle, "clean")
        assert circle.owner.json("status")["survives"] == 2
    yield Figure("repair: share of the links' limit", size / 3 / seconds / rate, least=0.8)


def limit() -> Iterator[Figure]:
    """Bytes on the wire, counted outside Kith, against limits of 4 MiB/s."""
    rate = 4 << 20
    with new_circle(RAM_DISK) as circle:
        owner = circle.grow(3, proxied=True).owner
        sources = [circle.files(4, 4 * MB) for _ in range(3)]

        def share(way: str, *commands: tuple[object, ...]) -> float:
            before, start = circle.moved(way), time.monotonic()
            assert not any([child.wait() for child in [owner.spawn(*command) for command in commands]])
            return (circle.moved(way) - before) / (time.monotonic() - start) / rate

        owner.set("limit.upload", rate)
        owner.set("limit.download", rate)
        yield Figure("upload: two backups at once, share of the limit",
                     share("up", *[("backup", source) for source in sources[:2]]), least=0.9, most=1.1)
        restores = [("restore", f"latest:{source}", "--target", circle.fresh()) for source in sources[:2]]
        yield Figure("download: two restores at once, share of the limit",
                     share("down", *restores), least=0.9, most=1.1)

    with new_circle(RAM_DISK) as circle:
        owner, host = circle.owner, circle.add_host(proxied=True)
        host.set("limit.upload", rate)
        host.set("limit.download", rate)
        host.stop()
        host.start()
        circle.pair(host)
        source = circle.files(8, 4 * MB)
        yield Figure("hosting: receiving, share of the limit", share("up", ("backup", source)), least=0.9, most=1.1)
        yield Figure("hosting: sending, share of the limit",
                     share("down", ("restore", "latest", "--target", circle.fresh())), least=0.9, most=1.1)
