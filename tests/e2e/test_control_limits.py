"""Who may use the control socket, and what a careless client cannot do to the daemon."""

import contextlib
import json
import os
import re
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from circle import KIB, MIB, TOP, Node, wait_until
from control import Control, start_patiently

NOBODY = 65534


def request(method="state", **fields):
    return json.dumps({"version": 1, "id": 7, "method": method, **fields}).encode()


def test_the_socket_is_private_in_a_home_of_any_depth_and_goes_with_the_daemon(circle):
    node = Node(circle, "deep")
    node.home = circle.dir.joinpath(*["long" * 40] * 3)
    before = os.umask(0)
    try:
        control = start_patiently(node)
    finally:
        os.umask(before)
    assert control.greeting["event"] == "hello" and control.greeting["version"] == 1
    assert (node.home / "control.sock").stat().st_mode == stat.S_IFSOCK | 0o600
    assert stat.S_IMODE(node.home.stat().st_mode) == 0o700
    control.call("init", name="deep")
    node.stop()
    node.start()
    assert Control(node).call("settings")["node.name"] == "deep"
    node.signal(signal.SIGTERM)
    assert node.daemon.wait() == 0 and not (node.home / "control.sock").exists()


@pytest.mark.needs_root
def test_another_user_is_refused_even_if_the_modes_let_it_in(circle):
    home = circle.owner.home
    circle.owner.start()
    for path in circle.dir, home, home / "control.sock":
        path.chmod(0o777)
    script = "import socket; s = socket.socket(socket.AF_UNIX); s.connect('control.sock'); print(s.makefile().read())"
    done = subprocess.run([sys.executable, "-c", script], cwd=home, user=NOBODY, capture_output=True, check=True,
                          timeout=90)
    assert json.loads(done.stdout)["error"]["code"] == "denied"


def test_a_bad_request_is_told_why_and_the_connection_goes_on(circle):
    circle.owner.start()
    control = Control(circle.owner)
    where = {"snapshot": "latest", "path": "/"}
    for line, number, code, words in [
        (b"", None, "request", "not JSON"),
        (b'{"id": 7, "method": "\xff"}', None, "request", "not JSON"),
        (b"[" * 5000, None, "request", "not JSON"),
        (b'{"id": 7, "id": 8}', None, "request", "duplicate"),
        (request("set", params={"key": "a\0b", "value": ""}), None, "request", "u0000"),
        (b"[]", None, "request", "is an object"),
        (request(id=-1), None, "request", "id is a whole number"),
        (request(version=2), 7, "version", "1 only"),
        (request(param={}), 7, "request", "nothing else"),
        (request("serve"), 7, "request", "no method 'serve'"),
        (request(params=[]), 7, "request", "must be an object"),
        (request("backup", params={"home": "/"}), 7, "request", "no parameter 'home'"),
        (request("history"), 7, "request", "job: is missing"),
        (request("invite", params={"space": -1}), 7, "request", "space: must be a whole number"),
        (request("remove_partner", params={"partner": "a", "lost": "no"}), 7, "request", "true or false"),
        (request("list", params={**where, "limit": 1001}), 7, "request", "1 to 1000"),
        (request("list", params={**where, "path": "-"}), 7, "request", "absolute"),
        (request("list", params={**where, "path": {"base64": "/?"}}), 7, "request", "not base64"),
        (request("list", params={**where, "path": {"base64": "LwBh"}}), 7, "request", "zero byte"),
        (request("set_job", params={"job": "a", "at": "", "paths": ["/"] * 1001}), 7, "request", "1 to 1000"),
        (request("history", params={"job": "j" * 200 * KIB}), 7, "failed", "too long"),
    ]:
        control.link.sendall(line + b"\n")
        error = control.reply(number)["error"]
        assert error["code"] == code and words in error["message"], line[:80]
    control.link.sendall(request().ljust(MIB) + b"\n")
    assert "result" in control.reply(7)
    with contextlib.suppress(ConnectionError):
        control.link.sendall(request().ljust(2 * MIB))
    assert "at most" in control.reply(None)["error"]["message"] and control.read() is None


def test_a_client_that_has_finished_writing_gets_its_reply(circle):
    circle.owner.start()
    control = Control(circle.owner)
    control.link.sendall(request("settings"))
    control.link.shutdown(socket.SHUT_WR)
    assert control.reply(7)["result"]["node.name"] == "owner" and control.read() is None


def test_clients_that_are_stuck_or_too_many_hold_up_nobody(circle):
    host = circle.grow(1).hosts[0]
    clients = [Control(host) for _ in range(16)]
    assert Control(host).greeting["error"]["code"] == "busy"
    good, silent, deaf, flood = clients[:4]
    silent.link.sendall(b'{"version": 1, ')
    deaf.call("subscribe")
    deaf.link.sendall(b"?\n" * 20_000)
    with pytest.raises(ConnectionError):
        for _ in range(1000):
            flood.link.sendall(b"?\n" * 10_000)
    assert Control(host).greeting["event"] == "hello"
    for name in "one", "two", "three":
        good.call("set", key="node.name", value=name)
        assert good.call("state")["status"]["name"] == name
    circle.owner.backup(circle.files(1, KIB))
    while "event" not in (message := deaf.read()):
        pass
    assert message["state"]["status"]["name"] == "three"


def test_tasks_are_limited_and_end_with_the_daemon(solo):
    owner, gate = solo.owner, solo.fresh()
    os.mkfifo(gate)
    for index in range(8):
        owner.run("job", "add", f"j{index}", "--at", "02:30", "--paused", "--before", f"exec cat {gate}", solo.dir)
    owner.start()
    control = Control(owner)
    for index in range(8):
        control.send("backup", job=f"j{index}")
    assert control.refusal("snapshots")[0] == "busy"
    tasks = control.call("state")["tasks"]
    assert len(tasks) == 8
    control.call("cancel", task=tasks[0]["task"])
    assert control.reply(1)["error"]["code"] == "cancelled" and control.call("snapshots") == []
    owner.signal(signal.SIGTERM)
    assert owner.daemon.wait() == 0
    with pytest.raises(ProcessLookupError):
        os.killpg(owner.daemon.pid, 0)


def resident_bytes(node):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{node.daemon.pid}/status").read_text())[1]) * KIB


@pytest.mark.plain_only
def test_the_daemon_is_small_again_after_large_messages(solo):
    source = solo.fresh()
    folder = source.joinpath(*["d" * 250] * 12)
    folder.mkdir(parents=True)
    for index in range(1000):
        (folder / str(index)).touch()
    wide = source.joinpath(*["\x01" * 250] * 4)
    wide.parent.mkdir(parents=True)
    solo.owner.backup(source)
    folder.rename(wide)
    solo.owner.backup(source)
    solo.owner.set("node.listen", f"127.0.0.1:{solo.owner.port}")
    solo.owner.start()
    control = Control(solo.owner)
    control.call("subscribe")
    assert len(control.call("list", snapshot=solo.owner.snapshot_ids()[0], path=folder)) == 1000
    assert "4 MiB" in control.refusal("list", snapshot="latest", path=wide)[1]
    assert control.refusal("state", junk=[[]] * 250_000)[0] == "request"
    wait_until(lambda: resident_bytes(solo.owner) < 20 * MIB, "the daemon to shrink")


def test_a_look_at_the_status_changes_nothing_that_would_call_for_another(solo):
    def times():
        return {path: path.stat().st_mtime_ns for path in solo.owner.home.rglob("*") if path.is_file()}

    solo.owner.backup(solo.files(1, KIB))
    before = times()
    solo.owner.run("status")
    assert times().items() >= before.items() and not list(solo.owner.home.rglob("*-wal"))


def test_every_method_and_parameter_is_documented():
    table = (TOP / "src/daemon/control_methods.c").read_text()
    manual = (TOP / "docs/control.md").read_text()
    names = re.findall(r'\.name = "(\w+)"', table)
    assert len(names) > 50 and [name for name in names if f"`{name}`" not in manual] == []
