"""A small internet in network namespaces, which has no link to any other network.

Kith listens on loopback in each machine, and a rule there passes connections on to it.
"""

from __future__ import annotations

import os
import shutil
import subprocess

import pytest

from circle import Circle, Node, wait_until

PORT = 7743
# miniupnpd maps no ports for a router whose address is from a private range, or one kept for examples.
PUBLIC = "11.0.0"
LAN = "192.168.1"

ROUTER_RULES = """
table inet filter {
    chain forward {
        type filter hook forward priority 0; policy drop;
        iifname lan accept
        ct state established,related accept
        jump miniupnpd
    }
    chain prerouting { type nat hook prerouting priority -100; jump prerouting_miniupnpd; }
    chain postrouting { type nat hook postrouting priority 100; oifname wan masquerade; }
    chain miniupnpd {}
    chain prerouting_miniupnpd {}
    chain postrouting_miniupnpd {}
}
"""
MACHINE_RULES = f"""
table ip machine {{
    chain prerouting {{ type nat hook prerouting priority -100; tcp dport {PORT} dnat to 127.0.0.1; }}
}}
"""


def tool(name: str) -> str:
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    if not found:
        pytest.skip(f"needs {name}")
    return found


def skip_unless_privileged() -> None:
    trial = subprocess.run([tool("unshare"), "--net", "sh", "-ec", f"{tool('ip')} link add type veth; "
                            f"{tool('nft')} -f -; echo 1 >/proc/sys/net/ipv4/ip_forward"],
                           input=ROUTER_RULES, capture_output=True, text=True, check=False)
    if trial.returncode:
        pytest.skip(f"needs the right to make network namespaces with NAT: {trial.stderr.strip()}")


class Box:
    """One namespace, which lasts as long as a process that the circle ends."""

    def __init__(self, circle: Circle) -> None:
        self.circle = circle
        keeper = subprocess.Popen([tool("unshare"), "--net", "sh", "-c", "echo; exec sleep 3600"],
                                  stdout=subprocess.PIPE, start_new_session=True)
        circle.children.append(keeper)
        assert keeper.stdout and keeper.stdout.readline()
        self.pid = keeper.pid
        self.enter = [tool("nsenter"), f"--net=/proc/{self.pid}/ns/net"]
        self.ip("link set lo up")

    def run(self, program: str, *args: str, text: str | None = None) -> str:
        done = subprocess.run([*self.enter, tool(program), *args], input=text, capture_output=True, text=True,
                              check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def ip(self, *commands: str) -> None:
        self.run("ip", "-batch", "-", text="\n".join(commands) + "\n")

    def switch_on(self, setting: str) -> None:
        self.run("sh", "-c", f"echo 1 >/proc/sys/net/ipv4/{setting}")

    def sent(self, interface: str) -> int:
        with open(f"/proc/{self.pid}/net/dev", encoding="ascii") as table:
            return next(int(line.split()[9]) for line in table if line.split()[0] == f"{interface}:")


class Router(Box):
    def __init__(self, street: Street, number: int) -> None:
        super().__init__(street.circle)
        self.street = street
        self.plug = street.connect(self, number)
        self.switch_on("ip_forward")
        self.run("nft", "-f", "-", text=ROUTER_RULES)

    def renumber(self, number: int) -> None:
        """As a provider would: the connections that used the old address just fall silent."""
        self.ip("address flush dev wan", f"address add {PUBLIC}.{number}/24 dev wan")

    def set_link(self, state: str) -> None:
        self.street.ip(f"link set {self.plug} {state}")

    def offer_mapping(self, upnp: bool, natpmp: bool) -> subprocess.Popen[bytes]:
        settings = self.circle.fresh()
        settings.write_text(f"ext_ifname=wan\nlistening_ip=lan\nenable_upnp={'yes' if upnp else 'no'}\n"
                            f"enable_natpmp={'yes' if natpmp else 'no'}\nsecure_mode=yes\nmin_lifetime=1\n"
                            f"uuid=00000000-0000-4000-8000-000000000001\nallow 1024-65535 {LAN}.0/24 1024-65535\n")
        with open(self.circle.dir / "miniupnpd.log", "ab") as log:
            daemon = subprocess.Popen([*self.enter, tool("miniupnpd"), "-d", "-4", "-f", settings, "-P",
                                       self.circle.fresh()], stdout=log, stderr=log, start_new_session=True)
        self.circle.children.append(daemon)
        wait_until(lambda: (":5351 " if natpmp else ":1900 ") in self.run("ss", "-lnu"), "miniupnpd listens")
        return daemon

    def mappings(self) -> int:
        return self.run("nft", "list", "chain", "inet", "filter", "prerouting_miniupnpd").count("dnat")


class Machine(Node):
    """A node whose every command runs in a box."""

    def __init__(self, box: Box, name: str, router: Router | None = None) -> None:
        super().__init__(box.circle, name)
        self.box = box
        self.router = router

    def argv(self, *args: object) -> list[str]:
        return [*self.box.enter, *super().argv(*args)]

    def init(self, *args: str) -> Machine:
        self.run("init", "--name", self.name, "--shelf", self.shelf, *args)
        return self

    def accept_connections(self) -> None:
        self.box.switch_on("conf/all/route_localnet")
        self.box.run("nft", "-f", "-", text=MACHINE_RULES)


class Street(Box):
    """The public network."""

    def __init__(self, circle: Circle) -> None:
        skip_unless_privileged()
        super().__init__(circle)
        self.ip("link add street type bridge", "link set street up")

    def connect(self, box: Box, number: int) -> str:
        plug = f"plug{number}"
        self.ip(f"link add {plug} type veth peer wan netns {box.pid}", f"link set {plug} master street up")
        box.ip(f"address add {PUBLIC}.{number}/24 dev wan", "link set wan up")
        return plug

    def add_reachable(self, name: str, number: int) -> Machine:
        machine = Machine(Box(self.circle), name)
        self.connect(machine.box, number)
        machine.accept_connections()
        return machine.init("--listen", f"127.0.0.1:{PORT}", "--address", f"{PUBLIC}.{number}:{PORT}")

    def add_house(self, name: str, number: int) -> Machine:
        """A machine behind a router, with no home yet. Every house has the same private addresses."""
        router, box = Router(self, number), Box(self.circle)
        router.ip(f"link add lan type veth peer eth netns {box.pid}", f"address add {LAN}.1/24 dev lan",
                  "link set lan up")
        box.ip(f"address add {LAN}.2/24 dev eth", "link set eth up", f"route add default via {LAN}.1")
        return Machine(box, name, router)
