"""Real Kith processes on loopback, driven through the command line as a user would."""

from __future__ import annotations

import contextlib
import json
import os
import random
import re
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from proxy import Proxy

TOP = Path(__file__).resolve().parents[2]
KITH = os.environ.get("KITH", str(TOP / "build/plain/kith"))
# Fixtures repeat a few commands thousands of times, and a build without sanitizers starts them in a third of the time.
FIXTURE_KITH = os.environ.get("FIXTURE_KITH", KITH)
KIB = 1 << 10
MIB = 1 << 20


def wait_until(condition: Callable[[], object], what: str, seconds: float = 90) -> None:
    """The limit only ends a test that would otherwise hang."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"never happened: {what}"
        time.sleep(0.05)


def differences(source: Path, restored: Path) -> list[str]:
    """What rsync finds, in content and metadata, below the top folder."""
    done = subprocess.run(["rsync", "-niaHAXc", "--delete", "--modify-window=-1", f"{source}/", f"{restored}/"],
                          capture_output=True, text=True, errors="replace", check=True)
    return [line for line in done.stdout.splitlines() if not line.endswith(" ./")]


def assert_same(source: Path, restored: Path) -> None:
    found = differences(source, restored)
    assert not found, found[:10]


class Node:
    """One machine: a home, a shelf and perhaps a daemon."""

    def __init__(self, circle: Circle, name: str) -> None:
        self.circle = circle
        self.name = name
        self.home = circle.dir / f"{name}.home"
        self.shelf = circle.dir / f"{name}.shelf"
        self.log = circle.dir / f"{name}.log"
        self.port = circle.reserve_port()
        self.env: dict[str, str] = {}
        self.proxy: Proxy | None = None
        self.daemon: subprocess.Popen[bytes] | None = None

    def argv(self, *args: object) -> list[str]:
        return [KITH, "--home", str(self.home), *map(str, args)]

    def environment(self) -> dict[str, str]:
        report = f"log_path={self.circle.dir}/sanitizer"
        # Up to GCC 13, the leak check guesses where a library's thread-local data is, and a wrong guess is fatal.
        return {**os.environ, "ASAN_OPTIONS": f"{report}:intercept_tls_get_addr=0",
                "UBSAN_OPTIONS": f"{report}:print_stacktrace=1",
                "TSAN_OPTIONS": f"{report}:atexit_sleep_ms=0:suppressions={TOP}/tests/e2e/threads.supp", **self.env}

    def attempt(self, *args: object, program: str = KITH, **options: Any) -> subprocess.CompletedProcess[str]:
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        argv = [program if word == KITH else word for word in self.argv(*args)]
        return subprocess.run(argv, capture_output=True, text=True, errors="surrogateescape",
                              env=self.environment(), timeout=600, check=False, **options)

    def run(self, *args: object, status: int = 0, **options: Any) -> subprocess.CompletedProcess[str]:
        done = self.attempt(*args, **options)
        assert done.returncode == status, f"kith {args} exited {done.returncode}, not {status}: {done.stderr}"
        return done

    def json(self, *args: object, status: int = 0) -> Any:
        """The one document of a short command, or the summary of a long one."""
        return json.loads(self.run("--json", *args, status=status).stdout.splitlines()[-1])

    def set(self, key: str, value: object) -> None:
        self.run("config", "set", key, value)

    def backup(self, *args: object) -> str:
        return str(self.json("backup", *args)["snapshot_id"])

    def restore(self, source: Path, *args: object, snapshot: str = "latest") -> Path:
        target = self.circle.fresh()
        self.run("restore", f"{snapshot}:{source}", "--target", target, *args)
        return target

    def snapshot_ids(self) -> list[str]:
        return [snapshot["id"] for snapshot in self.json("snapshots")]

    def kit(self) -> str:
        return self.run("kit").stdout

    def spawn(self, *args: object, ready: bool = False) -> subprocess.Popen[bytes]:
        """Its messages go to `self.log`. With `ready`, waits for the line that says so."""
        with open(self.log, "ab") as log:
            child = subprocess.Popen(self.argv(*args), stdin=subprocess.DEVNULL, stderr=log, env=self.environment(),
                                     stdout=subprocess.PIPE if ready else log, start_new_session=True)
        self.circle.children.append(child)
        if child.stdout:
            assert select.select([child.stdout], [], [], 90)[0] and child.stdout.readline().startswith(b"ready"), \
                self.log.read_text(errors="replace")
        return child

    def start(self) -> None:
        self.daemon = self.spawn("serve", ready=True)

    def stop(self) -> None:
        """As a power cut would."""
        if self.daemon:
            kill(self.daemon)
        self.daemon = None

    def signal(self, number: int) -> None:
        assert self.daemon
        self.daemon.send_signal(number)

    def blocks(self) -> list[Path]:
        """The live block files on its shelf, of all owners."""
        return sorted(path for path in self.shelf.glob("*/blocks/*/*") if not path.suffix)

    def held_blocks(self) -> list[Path]:
        return sorted(self.shelf.glob("*/blocks/*/*.*"))

    def replace_shelf(self) -> None:
        self.stop()
        shutil.rmtree(self.shelf)
        self.run("shelf", "reset")
        self.start()


def kill(child: subprocess.Popen[bytes]) -> None:
    """Ends a process that Node.spawn() started, with its own children."""
    if child.poll() is None:
        os.killpg(child.pid, signal.SIGKILL)
        child.wait()
    if child.stdout:
        child.stdout.close()


def flip_bit(path: Path, at: float = 0.5) -> None:
    data = bytearray(path.read_bytes())
    data[int(len(data) * at)] ^= 1
    path.write_bytes(data)


class Circle:
    """An owner, the hosts that keep its blocks, and a scratch folder."""

    def __init__(self, folder: Path) -> None:
        self.dir = folder
        self.children: list[subprocess.Popen[bytes]] = []
        self.hosts: list[Node] = []
        self.cleanup = contextlib.ExitStack()
        self._count = 0
        self.owner = self.add_node("owner")

    def reserve_port(self) -> int:
        """A port below the ephemeral range, which no other test takes while this circle lasts."""
        while True:
            port = random.randrange(15000, 30000)
            with contextlib.suppress(OSError), socket.socket() as probe:
                claim = self.cleanup.enter_context(socket.socket(socket.AF_UNIX))
                claim.bind(f"\0kith-test-port-{port}")
                probe.bind(("127.0.0.1", port))
                return port

    def fresh(self) -> Path:
        """A path at which there is nothing yet."""
        self._count += 1
        return self.dir / f"p{self._count}"

    def files(self, count: int, size: int) -> Path:
        """A folder of files that do not compress."""
        folder = self.fresh()
        folder.mkdir()
        for index in range(count):
            (folder / f"f{index:03}").write_bytes(os.urandom(size))
        return folder

    def add_node(self, name: str) -> Node:
        """A machine that does not listen."""
        node = Node(self, name)
        node.run("init", "--name", name, "--listen", "none", "--shelf", node.shelf, program=FIXTURE_KITH)
        return node

    def add_host(self, proxied: bool = False, rate: float = 0, delay: float = 0) -> Node:
        """A running daemon. Behind a proxy, its traffic can be counted, limited and delayed."""
        host = Node(self, f"host{len(self.hosts)}")
        self.hosts.append(host)
        if proxied or rate or delay:
            host.proxy = Proxy(self.reserve_port(), host.port, rate, delay)
            self.cleanup.callback(host.proxy.close)
        host.run("init", "--name", host.name, "--listen", f"127.0.0.1:{host.port}", "--shelf", host.shelf,
                 "--address", f"127.0.0.1:{host.proxy.port if host.proxy else host.port}", program=FIXTURE_KITH)
        host.start()
        return host

    def pair(self, host: Node, space: str = "20G", hold: str = "0", owner: Node | None = None,
             program: str = KITH) -> None:
        code = host.run("invite", "--space", space, "--hold", hold, program=program).stdout.strip()
        (owner or self.owner).run("accept", code, "--space", "0", program=program)

    def grow(self, hosts: int, space: str = "20G", hold: str = "0", **link: Any) -> Circle:
        """Adds hosts, and pairs the owner with each."""
        for _ in range(hosts):
            self.pair(self.add_host(**link), space, hold, program=FIXTURE_KITH)
        return self

    def add_folder(self, *args: object) -> Path:
        folder = self.fresh()
        self.owner.run("partner", "add-folder", folder.name, folder, *args)
        return folder

    def moved(self, way: str) -> int:
        """Bytes through the hosts' proxies, "up" to them or "down" from them."""
        return sum(host.proxy.moved[way] for host in self.hosts if host.proxy)

    def least_fetched(self, work: Callable[[], object]) -> int:
        """On a busy machine a reply may be late, and is then rightly asked for twice. So the best of three counts."""
        def fetched() -> int:
            before = self.moved("down")
            work()
            return self.moved("down") - before

        return min(fetched() for _ in range(3))

    def recover(self, kit: str, *args: object) -> Node:
        """A new machine that has the kit and nothing else."""
        node = Node(self, self.fresh().name)
        node.run("recover", "--kit", "-", "--listen", "none", "--shelf", node.shelf, *args, input=kit)
        return node


@contextlib.contextmanager
def new_circle(under: str | None = None) -> Iterator[Circle]:
    """Fails if a sanitizer has reported on any process of it."""
    circle = Circle(Path(tempfile.mkdtemp(prefix="kith-test-", dir=under)).resolve())
    try:
        yield circle
    finally:
        for child in circle.children:
            kill(child)
        circle.cleanup.close()
        reports = [path.read_text() for path in circle.dir.glob("sanitizer.*")]
        if os.geteuid() != 0:
            subprocess.run(["chmod", "-R", "u+rwX", circle.dir], capture_output=True, check=False)
        subprocess.run(["rm", "-rf", "--one-file-system", circle.dir], check=False)
        found = [report for report in reports if re.search("ERROR|(runtime|fatal) error|WARNING: Thread", report)]
        assert not found, found[0]
