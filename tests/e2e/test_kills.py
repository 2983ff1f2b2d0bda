"""A kill at any moment loses no committed snapshot, and the next run needs no unlocking."""

import itertools
import signal

import pytest

from circle import KIB, MIB, Node, assert_same, kill, wait_until
from mishaps import assert_has_exactly, back_up_new, crashing_at


def assert_all_whole(node, committed):
    """A run that was killed may have committed just before. If it is listed, it must restore too."""
    listed = {snapshot["id"]: snapshot["paths"][0] for snapshot in node.json("snapshots")}
    assert set(committed) <= set(listed)
    assert_has_exactly(node, listed)


@pytest.mark.plain_only
def test_a_backup_is_killed_before_each_of_its_syncs_and_renames(circle):
    owner = circle.owner
    for _ in range(2):
        circle.add_folder()
    seen, kit = set(back_up_new(owner)), owner.kit()
    for step in itertools.count(1):
        owner.env = crashing_at(step, owner)
        status = owner.attempt("backup", circle.files(1, 10 * KIB)).returncode
        owner.env = {}
        listed = set(circle.recover(kit).snapshot_ids())
        assert status in (0, -signal.SIGKILL) and seen <= listed
        seen = listed
        if status == 0:
            break
    assert step > 15
    owner.run("prune")
    assert_all_whole(circle.recover(kit), seen)


def all_answer(node):
    return all(partner["online"] for partner in node.json("partner", "ping"))


@pytest.mark.plain_only
def test_a_host_is_killed_before_each_of_its_syncs_and_renames(circle):
    owner, host = circle.grow(1).owner, circle.hosts[0]
    circle.add_folder()
    committed = back_up_new(owner)
    for step in itertools.count(1):
        host.stop()
        host.env = crashing_at(step, host)
        host.daemon = host.spawn("serve")
        wait_until(lambda: host.daemon.poll() is not None or all_answer(owner), "the host answers or dies")
        committed |= back_up_new(owner, 1, 10 * KIB)
        if host.daemon.poll() is None:
            break
    assert step > 8
    host.stop()
    host.env = {}
    host.start()
    owner.run("clean")
    owner.run("check", "--read-data")
    assert_has_exactly(circle.recover(owner.kit()), committed)


@pytest.mark.plain_only
@pytest.mark.parametrize("command", ["init", "recover"])
def test_making_a_home_can_be_repeated_after_a_kill_at_any_step(solo, command):
    snapshots, kit = back_up_new(solo.owner), solo.owner.kit()
    for step in itertools.count(1):
        node = Node(solo, f"new{step}")
        words = [command, "--listen", "none", "--shelf", node.shelf] + ["--kit", "-"] * (command == "recover")
        node.env = crashing_at(step, node)
        status = node.attempt(*words, input=kit).returncode
        node.env = {}
        assert status in (0, -signal.SIGKILL)
        if not (node.home / "key").exists():
            node.run(*words, input=kit)
        assert node.snapshot_ids() == (list(snapshots) if command == "recover" else [])
        if status == 0:
            break
    assert step > 5


def interrupt(circle, source, after_bytes):
    goal = circle.moved("up") + after_bytes
    backup = circle.owner.spawn("backup", source)
    wait_until(lambda: circle.moved("up") >= goal or backup.poll() is not None, "it sends")
    kill(backup)
    assert backup.returncode == -signal.SIGKILL


def test_five_interruptions_inside_one_file_send_little_more_than_one_run(circle):
    owner, source = circle.grow(1, rate=16 * MIB).owner, circle.files(1, 48 * MIB)
    owner.set("stripe.window", 1)
    for _ in range(5):
        interrupt(circle, source, 6 * MIB)
    circle.hosts[0].proxy.rate = 0
    owner.backup(source)
    assert circle.moved("up") < 48 * MIB + 5 * 2 * MIB
    assert_same(source, circle.recover(owner.kit()).restore(source))


@pytest.mark.parametrize("loss", ["wiped", "pruned elsewhere"])
def test_a_resumed_backup_does_not_trust_its_journal(circle, loss):
    owner, source = circle.grow(1, rate=4 * MIB).owner, circle.files(1, 12 * MIB)
    owner.set("stripe.window", 1)
    interrupt(circle, source, 3 * MIB)
    circle.hosts[0].proxy.rate = 0
    if loss == "wiped":
        circle.hosts[0].replace_shelf()
    else:
        assert circle.recover(owner.kit()).json("prune")["blocks_deleted"] > 0
    snapshot = owner.backup(source)
    assert_has_exactly(circle.recover(owner.kit()), {snapshot: source})
