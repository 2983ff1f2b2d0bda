"""kith-tray on a real desktop, against real daemons."""

import contextlib
import os
import re
import signal
import socket
import struct
import subprocess
import time
from pathlib import Path

import pytest

from circle import KIB, MIB, TOP, Node, assert_same, wait_until
from control import Control, connect, exact, start_patiently
from desktop import FOCUSED, SENSITIVE, TRAY, Desktop, Tray, wait_for

pytestmark = pytest.mark.plain_only

ACCEPT = "Accept an invitation"


@pytest.fixture
def desktop(circle):
    with contextlib.ExitStack() as cleanup:
        yield Desktop(circle.dir, cleanup)


def add_job(node, source, *args):
    """The schedule leaves it alone for half a day."""
    node.run("job", "add", "daily", "--at", time.strftime("%H:%M", time.localtime(time.time() + 12 * 3600)), *args,
             source)


def documents(desktop, files):
    folder = desktop.home / "Documents"
    for name, content in files.items():
        path = folder / os.fsdecode(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return folder


def restored(desktop):
    """By the last restore."""
    folder = max(desktop.home.glob("Restored from *"))
    assert folder.stat().st_mode & 0o777 == 0o700
    return folder / "Documents"


def partners_of(node):
    return {partner["name"]: partner for partner in node.json("status")["partners"]}


def unborn(circle, name):
    """A daemon on a home that is not set up."""
    node = Node(circle, name)
    start_patiently(node).close()
    return node


def test_pairing_backing_up_and_restoring(circle, desktop):
    owner, gate = circle.grow(1).owner, circle.fresh()
    source = documents(desktop, {"letter.txt": b"Dear Ben", "taxes/2024.ods": b"old", "taxes/2025.ods": b"new"})
    command = f"until test -e {gate}; do sleep 0.1; done # <b>_&"
    add_job(owner, source, "--before", command)
    owner.kit()
    owner.start()
    desktop.start_panel()
    notifications = desktop.watch_notifications()
    tray = Tray(desktop, owner.home, "--background")
    item = tray.item()
    item.expect("kith-attention", "Nothing of yours is backed up yet")
    assert tray.windows() == []

    friend = circle.add_host()
    item.choose(f"{ACCEPT}…")
    tray.fill("Paste it here", friend.run("invite", "--space", "3G").stdout)
    tray.see("“host1” offers you 3.0 GiB")
    tray.fill("Space that you give", "2", "spin button")
    tray.keys("alt+a", window=ACCEPT)
    tray.see("You and “host1” are partners now.")
    tray.keys("Escape", window=ACCEPT)
    tray.see("0 bytes of 2.0 GiB")
    assert partners_of(friend)["owner"]["hosted_quota_bytes"] == 3 << 30
    assert partners_of(owner)["host1"]["hosted_quota_bytes"] == 2 << 30
    wait_until(notifications, "the user is told that the kit lacks the new partner")
    owner.kit()
    owner.set("stripe.quorum", 2)

    item.choose("Back up now")
    item.expect("kith-working", "Backing up…")
    tray.keys("ctrl+1")
    tray.see("Backing up…")
    gate.touch()
    item.expect("kith-safe", "Your files are safe")
    tray.see("All of it survives losing any 1 partner")
    tray.find("Complete, ", "chart")

    item.choose("Restore…")
    tray.see("taxes")
    tray.focus("Files", "table")
    tray.keys("Home", "Return")
    tray.see("2025.ods")
    tray.keys("End")
    tray.press("Restore 1 item")
    tray.see("Restored 1 file.")
    assert [path.name for path in restored(desktop).rglob("*")] == ["taxes", "2025.ods"]
    assert (restored(desktop) / "taxes/2025.ods").read_bytes() == (source / "taxes/2025.ods").read_bytes()

    item.choose("Pause")
    item.expect("kith-paused", "Backups are paused")
    for action in "Back up now", "Resume":
        item.choose(action)
        tray.see(command)
        tray.press("Cancel")
        wait_for(lambda: len(tray.windows()) == 1, "the dialog closes")
    assert owner.json("job", "list")[0]["paused"] and len(owner.snapshot_ids()) == 1
    item.choose("Resume")
    tray.press("Run them")
    item.expect("kith-safe", "Your files are safe")

    tray.keys("ctrl+w")
    wait_for(lambda: not tray.windows(), "the window closes")
    friend.stop()
    item.choose("Open Kith")
    item.expect("kith-attention", "1 of 2 partners is offline")
    tray.see("New backups are waiting for your partners")
    assert notifications() == ["Save an up-to-date recovery kit"]
    owner.set("cleaner.grace", "0")
    item.expect("kith-at-risk", "Your backup is at risk")
    wait_until(lambda: "Losing one more partner would lose files" in notifications(), "the user is warned")

    owner.run("job", "add", "other", "--at", owner.json("job", "list")[0]["at"], source)
    owner.run("job", "pause", "other")
    tray.see("One of your backups is paused")
    item.choose("Resume")
    wait_until(lambda: not any(job["paused"] for job in owner.json("job", "list")), "it is resumed")


def test_first_run_and_recovery_without_a_tray(circle, desktop):
    source = documents(desktop, {"letter.txt": b"Dear Ben", "photos/cat.jpg": os.urandom(50_000)})
    ada, friend, kit = unborn(circle, "ada"), circle.add_host(), circle.dir / "kit.html"
    tray = Tray(desktop, ada.home)
    tray.find("Set up Kith", state=FOCUSED)
    tray.keys("Return")
    tray.fill("Your name", "[ada]")
    tray.keys("Return")
    assert "'[ada]' cannot be a name" in tray.see("Kith could not be set up.").text()
    tray.fill("Your name", "Ada")
    tray.fill("Space to give each friend", "3", "spin button")
    tray.keys("Return")

    tray.press("Add a folder…")
    tray.choose_path("Choose a folder to back up", source, "Choose")
    tray.see("Remove Documents")
    tray.press("Next")

    tray.find("Does your friend live elsewhere?")
    tray.keys("alt+l")
    tray.fill("Or the address that you have set up", f"localhost:{ada.port}")
    tray.press("Save")
    tray.see("Saved.")
    assert ada.run("config", "get", "node.address").stdout.strip() == f"localhost:{ada.port}"
    tray.press("Make an invitation")
    tray.press("Copy the invitation")
    tray.see("Copied.")
    link = desktop.clipboard()
    assert link.startswith("kith://kith-invite-")
    assert desktop.scan_qr_code().lower() == link
    friend.run("accept", link)
    tray.see("Change host0")
    assert partners_of(friend)["Ada"]["hosted_quota_bytes"] == 3 << 30
    disk = circle.dir / "disk"
    disk.mkdir()
    with contextlib.closing(Control(ada)) as control:
        control.call("add_folder", partner="disk", path=str(disk))
    tray.press("Next")

    tray.press("Save to a file…")
    tray.choose_path("Save the recovery kit", kit, "Save")
    tray.see("Saved.")
    assert kit.stat().st_mode & 0o777 == 0o600
    tray.fill("End of the key", "abcde-fghjk")
    tray.press("Check")
    tray.see("That does not match your kit.")
    tray.press("Or open the saved file…")
    tray.choose_path("Open the saved kit", kit, "Choose")
    tray.see("A kit that is only on this computer is lost with it")
    tray.press("Cancel")
    assert not tray.see("Finish").has(SENSITIVE) and not ada.json("status")["kit_printed"]
    key = re.search(r"\[(kith-key-[^]]*)]", re.sub(r"<[^>]*>|\s", "", kit.read_text()))[1]
    tray.fill("End of the key", " ".join(key.split("-")[-2:]))
    tray.press("Check")
    tray.press("Finish")
    tray.press("Back up now")
    tray.see("Last backup: ")
    tray.keys("ctrl+4", "alt+l")
    tray.press("Copy my contact line")
    tray.see("Copied.")
    assert desktop.clipboard().startswith("kith-contact-")
    tray.keys("ctrl+6")
    tray.press("Or open the saved file…")
    tray.choose_path("Open the saved kit", kit, "Choose")
    tray.press("I keep a copy elsewhere")
    tray.see("That is right.")
    tray.keys("ctrl+q")
    assert tray.process.wait(90) == 0, desktop.log.read_text()

    ada.stop()
    disk.rename(circle.dir / "unplugged")
    tray = Tray(desktop, unborn(circle, "heir").home)
    tray.press("Recover this computer")
    tray.press("Open the saved kit…")
    tray.choose_path("Open the saved kit", kit, "Choose")
    tray.see("The file is read.")
    tray.press("Recover")
    tray.press("Restore all of this")
    tray.see("Restored 2 files.")
    assert_same(source, restored(desktop))
    warnings = [text for text in tray.texts() if "to be sure of the newest snapshots" in text]
    assert len(warnings) == 3, "one each from recovering, listing and restoring"


def test_links_ask_first_and_names_stay_text(circle, desktop):
    name = "<b>_e&amp;ve</b> %s%n"
    files = {b"<i>a_b<_i> & %s": b"1", b"two\nlines": b"2", b"caf\xe9/\xff*": b"3",
             b"caf\xe9/\xffother": b"4", "gpj.\u202eexe".encode(): b"5"}
    owner, eve, source = circle.owner, circle.add_host(proxied=True), documents(desktop, files)
    eve.set("node.name", name)
    link = "kith://" + eve.run("invite", "--space", "1G").stdout.strip()
    owner.start()
    tray = Tray(desktop, owner.home, link)
    tray.see(f"“{name}” offers you 1.0 GiB")
    assert b"kith-invite" not in Path(f"/proc/{tray.process.pid}/cmdline").read_bytes()
    tray.keys("Return", "Escape", window=ACCEPT)
    wait_for(lambda: len(tray.windows()) == 1, "the dialog closes")
    tray.launch_again("kith://<b>nonsense")
    tray.see("This invitation cannot be read.")
    assert circle.moved("up") == 0 and not partners_of(owner)
    tray.launch_again(link)
    tray.see(f"“{name}” offers you")
    tray.press("Accept")
    tray.see(f"You and “{name}” are partners now.")
    tray.keys("Escape", window=ACCEPT)
    assert tray.find(name, "label").text() == name

    owner.backup(source)
    tray.keys("ctrl+1")
    tray.see("Who keeps your backup")
    assert name in tray.texts()
    tray.keys("ctrl+3")
    tray.see("two\ufffdlines")
    assert {"<i>a_b<_i> & %s", "caf\ufffd", "gpj.\ufffdexe"} <= set(tray.texts())
    tray.focus("Files", "table")
    tray.keys("Home", "Return")
    tray.see("\ufffd*")
    tray.keys("End", "Home")
    tray.press("Restore 1 item")
    tray.see("Restored 1 file.")
    assert {os.fsencode(path.relative_to(restored(desktop))): path.read_bytes()
            for path in restored(desktop).glob("*/*")} == {b"caf\xe9/\xff*": b"3"}

    tray.keys("ctrl+4")
    tray.press(f"Change {name}")
    tray.fill("Space that you give", "7", "spin button")
    tray.press("Save")
    tray.see("0 bytes of 7.0 GiB")

    odd = source / os.fsdecode(b"caf\xe9")
    add_job(owner, odd, source / "<i>a_b<_i> & %s")
    tray.keys("ctrl+2")
    tray.press("Remove Documents/<i>")
    wait_until(lambda: owner.json("job", "list")[0]["exact_paths"] == [exact(odd)], "one folder is left")
    tray.press("Remove Documents/caf")
    tray.see("This is the last folder.")
    assert owner.json("job", "list")
    tray.press("Stop backing up")
    wait_until(lambda: not owner.json("job", "list"), "the job is removed")
    tray.press("Add my whole home folder")
    [job] = wait_for(lambda: owner.json("job", "list"), "there is a new job")
    assert re.fullmatch("daily-[0-9a-f]{8}", job["name"])


def test_a_slow_restore_shows_progress_and_can_be_stopped(circle, desktop):
    """By keyboard alone, from a snapshot of a lone file."""
    owner, film = circle.grow(1, proxied=True).owner, os.urandom(40 * MIB)
    owner.backup(documents(desktop, {"film.mkv": film}) / "film.mkv")
    owner.start()
    tray = Tray(desktop, owner.home)
    tray.find("Overview", "list item", FOCUSED)
    tray.keys("Down", "Down")
    tray.find("film.mkv", "table cell")
    tray.keys("Tab", "Tab")
    tray.find("Files", "table", FOCUSED)

    circle.hosts[0].proxy.rate = MIB
    tray.keys("alt+r")
    wait_for(lambda: any(" of 40.0 MiB" in text for text in tray.texts()), "progress is shown")
    circle.hosts[0].proxy.rate = 100 * KIB
    tray.keys("ctrl+1")
    tray.see("Restoring files…")
    tray.keys("ctrl+3", "alt+s")
    tray.see("Stopped.")
    control = Control(owner)
    wait_until(lambda: not control.call("state")["tasks"], "the daemon stops too")
    assert not (restored(desktop) / "film.mkv").exists()

    restored(desktop).mkdir(exist_ok=True)
    (restored(desktop) / "film.mkv").write_bytes(b"cut short")
    circle.hosts[0].proxy.rate = 0
    tray.keys("alt+r")
    tray.see("Restored 1 file.")
    assert (restored(desktop) / "film.mkv").read_bytes() == film


def daemon_of(home):
    """The process that answers on the control socket, or 0."""
    with contextlib.suppress(OSError), connect(home) as probe:
        return struct.unpack("3i", probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]
    return 0


def end_daemon(home):
    if pid := daemon_of(home):
        os.killpg(pid, signal.SIGKILL)


def test_it_starts_the_daemon_and_outlives_it(circle, desktop):
    owner = circle.owner
    add_job(owner, documents(desktop, {"letter.txt": b"Dear Ben"}))
    desktop.cleanup.callback(end_daemon, owner.home)
    tray = Tray(desktop, owner.home)
    tray.see("Find your first partner")
    disk = circle.dir / "-USB [old]"
    disk.mkdir()
    tray.keys("ctrl+4", "alt+d")
    tray.choose_path("Choose a disk to keep your backup on", disk, "Choose")
    tray.see("That folder is on the same disk as your files")
    tray.see("Change USB (old)")

    os.killpg(daemon_of(owner.home), signal.SIGSTOP)
    tray.keys("ctrl+5")
    tray.press("Make an invitation")
    tray.see("Making an invitation…")
    tray.keys("ctrl+2")
    tray.see("Remove Documents")
    end_daemon(owner.home)
    tray.see("Start Kith")

    owner.start()
    tray.see("Remove Documents")
    tray.keys("ctrl+5")
    tray.see("No invitation could be made. Kith stopped running.")
    owner.stop()
    tray.press("Start Kith")
    tray.press("Back up now")
    wait_until(owner.snapshot_ids, "the new connection carries a backup")


def test_a_service_that_was_switched_off_stays_off_until_asked(circle, desktop):
    """This service manager agrees to everything and starts nothing, like one that serves another home."""
    home, calls, systemctl = desktop.home / ".local/share/kith", circle.dir / "calls", circle.dir / "bin/systemctl"
    home.parent.mkdir(parents=True, exist_ok=True)
    home.symlink_to(circle.owner.home)
    systemctl.parent.mkdir()
    systemctl.write_text(f'#!/bin/sh\necho "$2" >>"{calls}"\n[ "$2" != is-enabled ] || {{ echo disabled; exit 1; }}\n')
    systemctl.chmod(0o755)
    desktop.env["PATH"] = f"{systemctl.parent}:{desktop.env['PATH']}"
    desktop.cleanup.callback(end_daemon, home)
    tray = Tray(desktop, home)
    tray.see("Until it is, nothing is backed up")
    assert calls.read_text().split() == ["is-enabled"] and not daemon_of(home)
    tray.press("Start Kith")
    tray.see("Find your first partner")
    assert calls.read_text().split() == ["is-enabled", "is-enabled", "enable"]


def test_an_emptied_folder_is_named_and_a_job_with_a_list_is_left_alone(circle, desktop):
    owner, listed = circle.owner, circle.fresh()
    circle.add_folder(), circle.add_folder()
    source = documents(desktop, {f"{number}.txt": b"text" for number in range(20)})
    listed.write_text(f"{circle.files(1, 1)}\n")
    add_job(owner, source)
    owner.run("job", "add", "listed", "--at", owner.json("job", "list")[0]["at"], "--files-from", listed)
    owner.kit()
    owner.run("job", "run", "--all")
    owner.start()
    tray = Tray(desktop, owner.home)
    tray.see("Your whole backup is on this computer’s own disk")
    for path in source.iterdir():
        path.unlink()
    tray.keys("ctrl+b")
    tray.see(f"The last snapshot of the job 'daily' is suspect: {source} had")
    tray.press("I emptied it…")
    tray.press("Back it up as it is")
    tray.see("Your files are safe")
    assert [each["state"] for each in owner.json("snapshots") if each["job"] == "daily"] == \
        ["complete", "suspect", "complete"]
    tray.keys("ctrl+3")
    tray.see("These backups are not all of the same folders.")
    choices = tray.find("Files as they were", "combo box").children()[0].children()
    assert sum(choice.text().endswith(": Documents") for choice in choices) == 3

    owner.run("job", "add", "dump", "--at", "02:30", "--paused", "--stdin-from-command", "true")
    owner.run("job", "remove", "daily")
    tray.keys("ctrl+2")
    tray.press("Add my whole home folder")
    wait_until(lambda: [job["paths"] for job in owner.json("job", "list")] == [[], [], [str(desktop.home)]],
               "a new job")


def test_giving_up_the_only_partner_is_warned_of_and_can_be_undone(solo):
    owner, name = solo.owner, solo.owner.json("partner", "list")[0]["name"]
    owner.backup(source := solo.files(1, 1))
    owner.start()
    with contextlib.ExitStack() as cleanup:
        tray = Tray(Desktop(solo.dir, cleanup), owner.home)
        tray.see("Partners")
        tray.keys("ctrl+4")
        tray.press(f"Change {name}")
        tray.see("Stop keeping my backup there")
        tray.keys("alt+k", "alt+d", "alt+s", window="Partner")
        tray.see("part of the backup cannot be read without")
        tray.keys("Escape", window="Partner")
        tray.see("Given up")
        tray.press(f"Change {name}")
        tray.see("Take it back")
        tray.keys("alt+t", "alt+s", window="Partner")
        wait_until(lambda: owner.json("status")["survives"] == 0, "it is taken back")
    assert_same(source, owner.restore(source))


def test_the_desktop_files_are_valid():
    subprocess.run(["desktop-file-validate", *(TOP / "gui-bridge/data").glob("*.desktop")], check=True)


def test_a_template_for_translators_can_be_made():
    build = Path(TRAY).parent
    subprocess.run(["make", "-s", "-C", build, "kith-tray.pot"], check=True)
    template = (build / "kith-tray.pot").read_text()
    assert 'msgid "Your files are safe"' in template and 'msgid_plural "Restored %lu files."' in template
