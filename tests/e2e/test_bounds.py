"""Input beyond the limits is refused, under a cap on memory and on CPU time; and one host has many owners."""

import os
import re
import resource
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from caller import (DELETE, GET, MALFORMED, OK, UNAVAILABLE, Caller, Keys, Reply, address, get_arguments,
                    owner_calling, request_head, swaths, varint)
from circle import KIB, MIB

pytestmark = pytest.mark.plain_only
CAPS = {resource.RLIMIT_DATA: 160 * MIB, resource.RLIMIT_CPU: 3}


def cap(pid=0):
    for kind, most in CAPS.items():
        resource.prlimit(pid, kind, (most, most))


def peak_mib(node):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{node.daemon.pid}/status").read_text())[1]) / KIB


def holding(circle, content):
    path = circle.fresh()
    path.write_bytes(content)
    return path


def test_endless_and_huge_input_is_refused(solo):
    source, huge = solo.files(1, 10), holding(solo, b"")
    os.truncate(huge, 1 << 40)
    commands = [
        ("larger than", "backup", source, "--exclude-file", "/dev/zero"),
        ("larger than", "backup", "--files-from", huge),
        ("larger than", "backup", "--files-from-raw", huge),
        ("larger than", "partner", "add-bucket", "b", "http://127.0.0.1:1/b", "--credentials", "/dev/zero"),
        ("larger than", "accept", "-"),
        ("too long", "accept", "kith-invite-" + "a " * 9000),
        ("250000 patterns", "backup", source, "--exclude-file", holding(solo, b"x\n" * (8 * MIB - 1))),
        ("16 KiB", "backup", source, "--exclude-file", holding(solo, b"x/" * (8 * MIB - 1))),
        ("16 KiB", "backup", source, "--exclude-file", holding(solo, b"$PATH" * 3 * MIB)),
        ("256 tags", "backup", source, *[f"--tag=t{number}" for number in range(257)]),
        ("255 bytes", "backup", source, "--tag", "t" * 256),
        ("64 bytes", "partner", "add-folder", "n" * 65, solo.fresh()),
        ("32", "config", "set", "stripe.data", 33),
        ("size", "invite", "--space", "9" * 30),
        ("24 periods", "config", "set", "limit.upload", ", ".join(["01:00-02:00 1M"] * 25)),
        ("8 addresses", "config", "set", "node.address", ",".join(f"127.0.0.1:{port}" for port in range(1, 10))),
    ]
    with open("/dev/zero", "rb") as zeros:
        for words, *command in commands:
            done = solo.owner.attempt(*command, stdin=zeros, preexec_fn=cap)
            assert done.returncode in (1, 2) and words in done.stderr, (command[:4], done.stderr[:500])
        with pytest.raises(AssertionError, match="larger than"):
            solo.recover("[" * (MIB + 1))
    assert solo.owner.snapshot_ids() == []


@pytest.mark.parametrize("name", ["key", "kith.conf", "partners"])
def test_a_huge_file_in_the_home_is_refused(solo, name):
    os.truncate(solo.owner.home / name, 1 << 40)
    done = solo.owner.attempt("status", preexec_fn=cap)
    assert done.returncode in (1, 2) and f"{name} is larger than" in done.stderr


def test_a_host_refuses_requests_that_name_too_much(circle):
    host = circle.grow(1).hosts[0]
    caller = owner_calling(host)
    cap(host.daemon.pid)
    backwards = b"".join(address(512 * index) + b"\1\1" for index in range(45000, 0, -1))
    for _ in range(10):
        reply = caller.call(DELETE, varint(0), backwards)
        assert (reply.status, reply.body) == (MALFORMED, b"a request names 64 swaths at most")
    assert caller.delete([address(512 * index) for index in range(64)], *caller.survey().newest) == OK
    assert caller.call(DELETE, varint(0), swaths([address(512 * index) for index in range(65)])).status == MALFORMED


def test_fifty_owners_are_served_beside_one_that_asks_for_much_and_reads_nothing(circle):
    host = circle.grow(1).hosts[0]
    owners = [circle.add_node(f"owner{number}") for number in range(50)]
    for owner in owners:
        circle.pair(host, owner=owner)
    assert owner_calling(host).put(address(0), bytes(MIB)) == OK
    lines = [Caller(Keys.of(circle.owner), host, queued_replies=1) for _ in range(10)]
    for line in lines:
        for _ in range(100):
            line.socket.send(request_head(bytes(16), GET, get_arguments(address(0), 0, MIB)))

    def back_up_and_read(owner):
        owner.run("backup", "--stdin", input=owner.name * 10000)
        return owner.run("dump", "latest", "/stdin").stdout

    with ThreadPoolExecutor(len(owners)) as pool:
        assert list(pool.map(back_up_and_read, owners)) == [owner.name * 10000 for owner in owners]
    assert peak_mib(host) < 160
    statuses = {Reply.of(line.key, *line.socket.recv_multipart()).status for line in lines for _ in range(100)}
    assert statuses == {OK, UNAVAILABLE}
