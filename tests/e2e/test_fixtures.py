"""What an earlier Kith stored can still be read. When one of these fails, mend Kith and leave the fixture alone."""

import json
import os
import subprocess

import pytest

from circle import TOP, Node, assert_same
from manifest import describe_tree, digest
from mishaps import iso, run_reader
from socks_server import SocksServer
from volumes import Served, restored, same, state_of

ROOT = os.geteuid() == 0


class Fixture:
    """An unpacked archive, and its manifest."""

    def __init__(self, circle, archive):
        self.circle, self.dir = circle, circle.fresh()
        self.dir.mkdir()
        subprocess.run(["tar", "-xJf", archive, "-C", self.dir, "--no-same-owner"], check=True)
        self.manifest = json.loads((self.dir / "manifest.json").read_text())
        self.hosts, self.held, self.volume = (self.manifest[key] for key in ("hosts", "held", "volume"))
        self.snapshots = [each for each in self.manifest["snapshots"] if ROOT or not each["needs_root"]]
        self.snapshot_ids = [each["id"] for each in self.manifest["snapshots"]]

    def node(self, name):
        node = Node(self.circle, name)
        node.home, node.shelf = self.dir / f"{name}.home", self.dir / f"{name}.shelf"
        return node

    def start_hosts(self, missing=0):
        """On new ports, since others may have the recorded ones. Returns a proxy that leads from those to these."""
        proxy = SocksServer(self.circle)
        for name, recorded in list(self.hosts.items())[missing:]:
            host = self.node(name)
            settings = host.home / "kith.conf"
            settings.write_text(settings.read_text().replace(f":{recorded}", f":{host.port}")
                                .replace(self.manifest["place"], str(self.dir)))
            host.start()
            proxy.routes |= {("127.0.0.1", port): host.port for port in (recorded, host.port)}
        return proxy.address


@pytest.fixture(params=["format-1"])
def old(circle, request):
    return Fixture(circle, TOP / "tests/fixtures" / request.param / "circle.tar.xz")


def assert_is(snapshot, folder):
    found = describe_tree(folder)
    assert found.keys() == snapshot["tree"].keys()
    for name, wanted in snapshot["tree"].items():
        assert found[name] == (wanted if ROOT else {**wanted, "owner": found[name]["owner"]}), name


def assert_restores(node, snapshot):
    assert_is(snapshot, node.restore(snapshot["source"], snapshot=snapshot["id"]))


@pytest.mark.parametrize("kit, whole", [("kit.txt", True), ("kit.html", False)])
def test_the_kit_restores_everything_even_without_m_hosts(old, kit, whole):
    proxy, kit = old.start_hosts(0 if whole else old.manifest["parity"]), (old.dir / kit).read_text()
    node = old.circle.recover(kit, "--proxy", proxy)
    assert node.snapshot_ids() == old.snapshot_ids
    for snapshot in old.snapshots:
        assert_restores(node, snapshot)
    assert digest(restored(node)) == old.volume["sha256"]
    assert digest(restored(node, "--without-log")) == old.volume["checkpoint_sha256"]
    assert digest(restored(node, "--snapshot", old.volume["snapshot"]["id"])) == old.volume["snapshot"]["sha256"]
    assert_restores(old.circle.recover(kit, "--proxy", proxy, "--as-of", iso(old.held["as_of_ms"])), old.held)


def test_the_old_home_carries_on(old):
    owner = old.node("owner")
    owner.set("node.proxy", old.start_hosts())
    run, = owner.json("job", "history", "nightly")
    assert (run["outcome"], run["snapshot_id"]) == ("succeeded", old.snapshot_ids[-1])
    volume = state_of(owner)
    assert (volume["state"], volume["image"]) == ("stopped", f"{old.manifest['place']}/vm.img")

    source = owner.restore(old.snapshots[-1]["source"])
    (source / "new").write_text("years later")
    added = owner.backup(source)
    assert owner.snapshot_ids() == [*old.snapshot_ids, added]
    assert_same(source, owner.restore(source))

    served = Served(owner, "--image", old.dir / "vm.img", "--trust-image")
    model = bytearray((old.dir / "vm.img").read_bytes())
    served.write(model, 5000, b"years later")
    served.stop()
    assert same(restored(owner), model)
    assert owner.run("check", "--read-data").stderr == ""


def test_k_shelves_restore_everything_without_kith(old):
    shelves = [old.dir / f"{name}.shelf" for name in old.hosts][:old.manifest["data"]]

    def read(*flags, kit="kit.txt"):
        done = run_reader(*flags, old.dir / kit, target := old.circle.fresh(), *shelves)
        assert done.returncode == 0, done.stderr
        return target

    for snapshot in old.snapshots:
        assert_is(snapshot, read("--snapshot", snapshot["id"]) / snapshot["source"].lstrip("/"))
    assert_is(old.held, read("--as-of", str(old.held["as_of_ms"])) / old.held["source"].lstrip("/"))
    assert digest(read("--volume", "vm", kit="kit.html").read_bytes()) == old.volume["sha256"]
    snapshot = old.volume["snapshot"]
    assert digest(read("--volume", "vm", "--snapshot", snapshot["id"]).read_bytes()) == snapshot["sha256"]
