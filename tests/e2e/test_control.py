"""All that the tray does, through the control socket alone."""

import fcntl
import json
import os
import signal
import socket
import time

import pytest

from circle import KIB, MIB, Node, assert_same, wait_until
from control import Control, exact, notices, path_of, start_patiently
from nightly import Clock


def serving(node):
    node.start()
    return Control(node)


def test_a_first_run_and_then_a_recovery_need_no_terminal(circle):
    friend, ada, source = Control(circle.add_host()), Node(circle, "ada"), circle.files(3, 50 * KIB)
    assert "no Kith home" in ada.run("serve", status=2).stderr and not ada.home.exists()
    control = start_patiently(ada)
    state = control.call("subscribe")
    assert (state["overall"], state["status"], state["notices"]) == ("new", None, []) and state["free_bytes"] > 0
    assert control.refusal("snapshots")[0] == "usage"

    link = "kith://" + friend.call("invite", space="1G", hold="3d")["code"] + "/"
    offer = control.call("preview", code=link)
    assert [offer[key] for key in ("name", "space_bytes", "hold_seconds", "expired")] == \
        ["host0", 1024 * MIB, 3 * 86400, False]
    assert friend.call("state")["status"]["partners"] == []

    assert control.refusal("init", name="[ada]")[0] == "usage"
    control.call("init", name="Ada <b>", offer=5 * MIB)
    assert control.pushed("attention")["status"]["offer_bytes"] == 5 * MIB
    assert control.call("preview", code=control.call("invite")["code"])["space_bytes"] == 5 * MIB
    assert control.call("accept", code=link, space="2M")["name"] == "host0"
    assert friend.call("state")["overall"] == "safe"
    control.call("add_folder", partner="disk", path=circle.fresh())
    control.call("set_job", job="daily", at="02:30", paths=[source])

    kit = control.call("kit")
    assert notices(control.call("state")) == ["kit"]
    assert control.call("verify_kit", kit=kit["html"]) == {"partners": 2, "named": 2}
    summary = control.call("backup")
    control.pushed("working")
    status = control.pushed("safe")["status"]
    assert [(each["name"], each["hosted_quota_bytes"]) for each in status["partners"]] == \
        [("disk", 0), ("host0", 2 * MIB)]
    stripes = status["stripes"]["total"]
    assert status["margins"] == [{"margin": 1, "stripes": stripes, "blocks": [stripes, stripes]}]
    assert [run["bytes_sent"] for run in control.call("history", job="daily")] == [summary["bytes_sent"]]
    wait_until(lambda: "ready" in ada.log.read_text(), "the daemon to host")
    ada.stop()

    control, target = start_patiently(Node(circle, "new")), circle.fresh()
    control.call("subscribe")
    assert control.refusal("recover", kit="my shopping list")[0] == "usage"
    assert control.call("recover", kit=kit["html"])["name"] == "Ada <b>"
    control.pushed("paused")
    control.call("restore", snapshot=control.call("snapshots")[0]["id"], folder=source, target=target)
    assert_same(source, target)


def test_the_state_follows_partners_and_the_terminal_and_gives_notice_only_of_real_trouble(circle):
    owner = circle.grow(2).owner
    owner.run("job", "add", "daily", "--at", "02:30", circle.files(1, KIB))
    owner.kit()
    control = serving(owner)
    assert control.call("subscribe")["overall"] == "attention"
    owner.run("job", "run", "daily")
    control.pushed("safe")
    owner.run("job", "pause", "--all")
    assert notices(control.pushed("paused")) == []
    control.call("resume")

    circle.hosts[0].stop()
    control.call("ping")
    assert notices(control.pushed("safe", lambda state: "1 of 2 is offline" in state["text"])) == []
    circle.hosts[1].stop()
    control.call("ping")
    assert notices(control.pushed("attention")) == []
    assert control.refusal("backup")[0] == "later"
    control.call("set", key="cleaner.grace", value="0")
    state = control.pushed("at-risk")
    assert {"margin", "away-host0", "away-host1"} <= set(notices(state))
    assert [margin["blocks"] for margin in state["status"]["margins"]] == [[0, 0]]


def test_long_work_reports_progress_and_can_be_stopped(circle):
    owner, source = circle.grow(1, rate=MIB).owner, circle.files(24, MIB)
    proxy, target = circle.hosts[0].proxy, circle.fresh()
    control, watcher = serving(owner), Control(owner)
    watcher.call("subscribe")
    control.call("set_job", job="daily", at="02:30", paths=[source])
    backup = control.send("backup")
    task = control.event("started", id=backup)["task"]
    assert watcher.event("progress", task=task)["kind"] == "backup"
    assert control.call("state")["tasks"] == [{"task": task, "kind": "backup", "scheduled": False}]
    watcher.call("pause")
    assert control.reply(backup)["error"]["code"] == "cancelled"
    assert "run-daily" not in notices(watcher.pushed("paused"))

    proxy.rate = 0
    control.call("backup", job="daily")
    proxy.rate = MIB
    chosen = sorted(source.iterdir())[1:]
    restore = control.send("restore", snapshot="latest", folder=source, paths=chosen, target=target)
    task = control.event("started", id=restore)["task"]
    progress = control.event("progress", task=task)
    assert (progress["total_files"], progress["total_bytes"]) == (23, 23 * MIB)
    watcher.call("cancel", task=task)
    assert control.reply(restore)["error"]["code"] == "cancelled"
    assert watcher.refusal("cancel", task=task)[0] == "usage"

    control.send("restore", snapshot="latest", folder=source, target=target)
    control.close()
    watcher.pushed("working", lambda state: state["tasks"][0]["task"] > task)
    proxy.rate = 0
    watcher.pushed("at-risk")
    assert_same(source, target)


@pytest.mark.plain_only
def test_a_scheduled_backup_shows_and_stops_when_it_is_paused(circle):
    owner = circle.grow(1, rate=MIB).owner
    clock = Clock(owner, "2031-05-01T01:00")
    control = serving(owner)
    control.call("set_job", job="daily", at="02:30", paths=[circle.files(48, MIB)])
    control.call("subscribe")
    clock.set("2031-05-01T03:00")
    [task] = control.pushed("working")["tasks"]
    assert task["scheduled"] and control.event("progress", task=task["task"])["kind"] == "backup"
    assert "pause" in control.refusal("cancel", task=task["task"])[1]
    control.call("pause", job="daily")
    assert control.pushed("paused")["status"]["snapshots"] == 0


def test_folders_come_in_pages_and_exactly_the_chosen_names_are_restored(solo):
    source, target = solo.files(2100, 1), solo.fresh()
    odd = [source / os.fsdecode(name) for name in (b"--delete", b"f00*", b"caf\xe9", b"a\nb", b"f001:x")]
    for path in odd:
        path.write_bytes(os.fsencode(path))
    (source / "deep/er").mkdir(parents=True)
    (source / "deep/er/wanted").write_text("wanted")
    (source / "deep/not").write_text("not")
    solo.owner.backup(source)
    control, listed = serving(solo.owner), []
    while page := control.call("list", snapshot="latest", path=source, after=exact(listed[-1]) if listed else None):
        assert len(page) <= 1000
        listed += map(path_of, page)
    assert listed == sorted(source.iterdir(), key=os.fsencode)
    assert control.refusal("list", snapshot="latest", path=source / "f000") == \
        ("usage", f"{source}/f000 is not a folder")

    target.mkdir()
    (target / "a\nb").write_text("mine")
    where = {"snapshot": "latest", "folder": source, "target": target}
    summary = control.call("restore", paths=[*map(exact, odd), source / "deep/er"], **where)
    assert summary["files_skipped"] == 1 and (target / "a\nb").read_text() == "mine"
    control.call("restore", paths=[source / "a\nb"], overwrite="always", **where)
    assert {path.relative_to(target): path.read_bytes() for path in target.rglob("*") if path.is_file()} == \
        {path.relative_to(source): path.read_bytes() for path in [*odd, source / "deep/er/wanted"]}
    assert "has no" in control.refusal("restore", paths=[source / "f000", source / "absent"], **where)[1]
    assert "is not in" in control.refusal("restore", paths=["/etc"], **where)[1]
    assert control.refusal("restore", paths=[], **where)[0] == "request"

    (target / "deep/er/wanted").unlink()
    (target / "deep/er").rmdir()
    (target / "deep/er").write_text("in the way")
    reply = control.reply(control.send("restore", paths=[source / "deep"], **where))
    assert reply["partial"] and [problem["path"] for problem in reply["problems"]] == [f"{source}/deep/er"]


def test_changing_a_job_keeps_the_rest_of_it_and_a_failed_run_is_a_notice(solo):
    owner, first, second = solo.owner, solo.files(1, 1), solo.files(2, 1)
    owner.run("job", "add", "daily", "--at", "02:30", "--before", "exit 9", first)
    owner.run("job", "add", "other", "--at", "02:30", first)
    control = serving(owner)
    assert control.refusal("set_job", job="daily", at="25:00", paths=[second])[0] == "usage"
    paths = [str(second), "/a ; b\n[job c]", exact(second / os.fsdecode(b"caf\xe9"))]
    control.call("set_job", job="daily", at="21:15", paths=paths)
    assert [(job["at"], job["exact_paths"]) for job in control.call("state")["status"]["jobs"]] == \
        [("21:15", paths), ("02:30", [str(first)])]
    assert control.refusal("backup") == ("failed", "job daily: the command 'exit 9' failed with exit status 9")
    assert [snapshot["job"] for snapshot in control.call("snapshots")] == ["other"]
    assert "run-daily" in notices(control.call("state"))
    control.call("remove_job", job="daily")
    assert "run-daily" not in notices(control.call("state"))


def test_a_later_job_does_not_hide_that_a_source_has_vanished(solo):
    photos, control = solo.files(20, 1), serving(solo.owner)
    for name, source in ("photos", photos), ("docs", solo.files(1, 1)):
        control.call("set_job", job=name, at="02:30", paths=[source])
    control.call("backup")
    photos.rename(solo.fresh())
    photos.mkdir()
    control.call("backup")
    [notice] = [each for each in control.call("state")["notices"] if each["key"] == "suspect-photos"]
    assert f"{photos} had all but vanished" in notice["text"]
    control.call("backup", job="photos", confirm_shrinkage=True)
    assert "suspect-photos" not in notices(control.call("state"))
    assert [each["files"] for each in control.call("snapshots") if each["job"] == "photos"][0] == 20, \
        "a second run on one day does not push out the first"


@pytest.mark.parametrize("signals", [["INT"], ["TERM", "TERM"]])
def test_a_daemon_that_is_stopped_lets_a_jobs_last_commands_finish(solo, signals):
    owner, began, undone = solo.owner, solo.fresh(), solo.fresh()
    owner.run("job", "add", "daily", "--at", "02:30", "--before", f"echo $PPID >{began}; exec sleep 600",
              "--after", "sleep 0.3; seq 50000", "--after", f"echo undoing && touch {undone}", solo.files(1, 1))
    control = serving(owner)
    control.send("backup")
    wait_until(lambda: began.exists() and began.read_text(), "the job starts")
    for name in signals:  # As a terminal or a service manager would, to all of the daemon's processes.
        os.kill(int(began.read_text()), signal.Signals[f"SIG{name}"])
        time.sleep(0.05)
    owner.daemon.terminate()
    owner.daemon.wait(90)
    assert undone.exists()


def test_partners_are_changed_and_a_clients_text_is_never_a_flag(solo):
    control, disk = serving(solo.owner), solo.owner.json("partner", "list")[0]["name"]
    assert "no job '--all'" in control.refusal("pause", job="--all")[1]
    assert "--help" in control.refusal("remove_partner", partner="--help")[1]
    assert "'--keep' cannot be a name" in control.refusal("set_partner", partner=disk, name="--keep")[1]
    control.call("set_partner", partner=disk, name="a --lost", space="9M")
    assert [(each["name"], each["quota_bytes"]) for each in control.call("ping")] == [("a --lost", 9 * MIB)]
    control.call("remove_partner", partner="a --lost", lost=True)
    assert [each["state"] for each in solo.owner.json("partner", "list")] == ["lost"]


def test_a_patient_daemon_outlasts_a_busy_port_and_broken_settings(circle):
    node = Node(circle, "ada")
    with socket.create_server(("127.0.0.1", node.port)):
        control = start_patiently(node)
        control.call("subscribe")
        control.call("init")
        state = control.pushed("attention", notices)
        assert notices(state) == ["daemon"] and str(node.port) in state["notices"][0]["text"]
        wait_until(lambda: "Address already in use" in node.attempt("doctor").stdout, "doctor names the cause")
    control.pushed("attention", lambda state: not state["notices"])
    circle.owner.run("accept", control.call("invite", space=0)["code"])
    assert "already in use" not in node.attempt("doctor").stdout
    assert control.call("contact")["contact"].startswith("kith-contact-")

    with open(node.home / "kith.conf", "a") as settings:
        settings.write("[stripe]\nparty = 2\n")
    assert "party" in json.dumps(control.pushed("attention", lambda state: not state["status"])["notices"])
    assert "running already" in node.run("serve", "--setup", status=1).stderr


def test_the_state_is_not_safe_when_backups_have_stopped_coming(solo):
    def keys():
        return [notice["key"] for notice in solo.owner.json("status")["notices"]]

    owner, large, small = solo.owner, solo.files(200, 1000), solo.files(1, 10)
    owner.kit()
    owner.backup(small)
    assert "idle" not in keys()
    owner.set("notify.overdue", "1s")
    wait_until(lambda: "idle" in keys(), "the snapshot is overdue")
    owner.set("notify.overdue", "3d")
    owner.run("job", "add", "one", "--at", "02:00", "--before", "true", large, small)
    owner.run("job", "add", "two", "--at", "03:00", small)
    owner.run("job", "pause", "two")
    assert "paused-two" in keys() and [job["commands"] for job in owner.json("job", "list")] == [["true"], []]

    owner.run("job", "run", "one")
    owner.run("job", "set", "one", "--at", "02:00", small)
    assert owner.json("job", "run", "one")["state"] == "complete", "a folder that was taken out has not vanished"


def test_a_home_is_set_up_by_one_command_at_a_time(circle):
    node = Node(circle, "new")
    node.home.mkdir()
    lock = os.open(node.home, os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    assert "being set up" in node.run("init", "--listen", "none", status=2).stderr
    os.close(lock)
    node.run("init", "--listen", "none")
