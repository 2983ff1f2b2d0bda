"""A seeded run of writes, flushes, trims, kills, outages, rebuilds and failbacks, against a model.

The model is the list of all the states that the volume has been in. A recovery has to find one of
them, and none from before the last flush that `sync` mode acknowledged.

KITH_VOLUME_SEEDS=FIRST-LAST runs other seeds than the usual two.
"""

import hashlib
import os
import random

import nbd
import pytest

from circle import KIB, MIB
from volumes import Served, restored, same

SIZE = 3 * MIB + 5000
STEPS = 30
FIRST, LAST = map(int, os.environ.get("KITH_VOLUME_SEEDS", "1-2").split("-"))


def digest(content):
    return hashlib.sha256(content).digest()


class Run:
    def __init__(self, circle, seed):
        self.circle, self.chance = circle.grow(4, proxied=True), random.Random(seed)
        self.content = bytearray(self.chance.randbytes(SIZE))
        self.states = [digest(self.content)]  # From the last that is sure to be placed.
        self.snapshots, self.away, self.served, self.mode = {}, [], None, "sync"
        (image := circle.fresh()).write_bytes(self.content)
        circle.owner.run("volume", "add", "vm", image, "--block-size", self.chance.choice(["4K", "16K", "64K"]))
        self.holder, self.other, self.witness = circle.owner, *(circle.recover(circle.owner.kit()) for _ in range(2))
        self.serve()

    def serve(self, *args):
        self.mode = self.chance.choice(["sync", "sync", "semi", "async"])
        self.served = Served(self.holder, "--mirror", self.mode, "--max-backlog", "200K", "--wait", "0", *args)

    def end(self):
        if self.chance.random() < 0.6 or len(self.away) > 1:
            self.served.client.aio_flush()
            self.served.kill()
        else:
            self.served.stop()
            del self.states[:-1]

    def attempt(self, request):
        """Whether it succeeded. One that needs the partners may fail during an outage, and for a moment after."""
        try:
            request()
        except nbd.Error:
            return False
        return True

    def write(self):
        for _ in range(self.chance.randint(1, 25)):
            size = self.chance.randint(1, self.chance.choice([KIB, 100 * KIB, 2 * MIB]))
            offset, kind = self.chance.randint(0, SIZE - size), self.chance.choice("nnttz0")
            noise = self.chance.randbytes(size)
            data = {"n": noise, "t": (noise[:9] * size)[:size]}.get(kind, bytes(size))
            client = self.served.client
            if self.attempt(lambda: {"z": client.zero, "0": client.trim}[kind](size, offset) if kind in "z0"
                            else client.pwrite(data, offset)):
                self.content[offset:offset + size] = data
                self.states.append(digest(self.content))
            if self.chance.random() < 0.1:
                self.flush()

    def flush(self):
        if self.attempt(self.served.client.flush) and self.mode == "sync":
            del self.states[:-1]

    def read(self):
        self.end_outage()
        while not self.attempt(self.served.read_all):
            pass
        assert same(self.served.read_all(), self.content)

    def outage(self):
        host = self.chance.choice(self.circle.hosts)
        if host not in self.away and len(self.away) < 2:
            host.stop()
            self.away.append(host)

    def end_outage(self):
        while self.away:
            self.away.pop().start()

    def slow_link(self):
        for host in self.circle.hosts:
            host.proxy.rate = self.chance.choice([0, 3 * MIB])

    def restart(self):
        self.end()
        self.serve()

    def recover(self):
        self.end_outage()
        assert digest(restored(self.witness)) in self.states

    def go_on_from(self, content):
        assert digest(content) in self.states
        self.content, self.states = bytearray(content), [digest(content)]

    def fail_over(self):
        self.end()
        self.end_outage()
        self.holder, self.other = self.other, self.holder
        self.serve("--image", self.circle.fresh())
        self.go_on_from(restored(self.witness))

    def fail_back(self):
        self.end()
        self.end_outage()
        self.holder, self.other = self.other, self.holder
        image = self.holder.json("volume", "list")[0]["image"] or self.circle.fresh()
        self.holder.run("volume", "failback", "vm", "--force", "--image", image,
                        "--method", self.chance.choice(["bitmap", "bitmap", "compare", "full"]))
        with open(image, "rb") as file:
            self.go_on_from(file.read())
        self.serve()

    def snapshot(self):
        self.end_outage()
        taken = self.holder.json("volume", "snapshot", "vm", "--keep-last", "2")["snapshot_id"]
        self.snapshots = {**dict(list(self.snapshots.items())[-1:]), taken: digest(self.content)}
        del self.states[:-1]

    def tidy(self):
        self.end_outage()
        self.holder.run("volume", "compact", "vm")
        self.chance.choice([self.holder, self.witness]).run(self.chance.choice(["prune", "clean"]))


@pytest.mark.parametrize("seed", range(FIRST, LAST + 1))
def test_a_recovery_finds_one_instant_and_every_flushed_write(circle, seed):
    run = Run(circle, seed)
    steps = [run.flush, run.read, run.outage, run.outage, run.end_outage, run.slow_link, run.restart, run.restart,
             run.recover, run.fail_over, run.fail_over, run.fail_back, run.fail_back, run.snapshot, run.tidy]
    for step in run.chance.sample(steps * (STEPS // len(steps)), STEPS):
        print(step.__name__, run.mode, len(run.away))
        run.write()
        step()
    run.read()
    run.served.stop()
    assert same(restored(run.witness), run.content)
    assert {name: digest(restored(run.witness, "--snapshot", name)) for name in run.snapshots} == run.snapshots
    for node in (run.holder, run.other):
        assert "other than Kith" not in node.log.read_text()
