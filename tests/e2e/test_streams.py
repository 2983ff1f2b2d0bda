"""Backing up standard input, a command's output and a block device."""

import fcntl
import os
import signal
import subprocess
import sys
import termios

import pytest

from circle import MIB, wait_until
from trees import describe, dump, plant, run_or_skip, saved


@pytest.mark.parametrize("size", [0, 5, 3 * MIB + 1])
def test_standard_input_comes_back(solo, size):
    data = os.urandom(size)
    subprocess.run(solo.owner.argv("backup", "--stdin"), input=data, env=solo.owner.environment(), check=True)
    assert dump(solo.owner, "latest", "stdin") == data
    assert (solo.owner.restore("/") / "stdin").read_bytes() == data


def test_a_command_s_output_is_saved_under_the_given_name(solo):
    solo.owner.backup("--stdin-filename", "db/all.sql", "--stdin-from-command", "printf", "%s,", "--json", "-v")
    assert dump(solo.owner, "latest:/db/all.sql") == b"--json,-v,"


def test_the_folders_in_a_stream_s_name_change_no_real_one(solo):
    solo.owner.run("backup", "--stdin", "--stdin-filename", "private/dump", input="data")
    target = plant(solo.fresh(), {"private/other": "mine"})
    (target / "private").chmod(0o700)
    solo.owner.run("restore", "latest", "--target", target, "--delete")
    found = describe(target)
    assert (found["private"][0], found["private/other"][4], found["private/dump"][4]) == \
        ("drwx------", b"mine", b"data")


@pytest.mark.parametrize("command, cause", [
    (["sh", "-c", "head -c 3000000 /dev/urandom; exit 7"], "exit status 7"),
    (["sh", "-c", "echo some; kill -9 $$"], "exit status 137"),
    (["sh", "-c", "echo some; exec >&-; sleep 0.2; false"], "exit status 1"),
    (["/no/such/program"], "cannot run /no/such/program"),
])
def test_nothing_is_committed_when_the_command_fails(solo, command, cause):
    assert cause in solo.owner.run("backup", "--stdin-from-command", "--", *command, status=1).stderr
    assert solo.owner.snapshot_ids() == []


def test_a_closed_input_is_not_an_empty_one(solo):
    solo.owner.run("backup", "--stdin", preexec_fn=lambda: os.close(0), status=1)
    assert solo.owner.snapshot_ids() == []


def test_a_signal_ends_the_wait_for_a_silent_command(solo):
    started = solo.fresh()
    backup = solo.owner.spawn("backup", "--stdin-from-command", "sh", "-c", f"echo $$ >{started}; exec sleep 600")
    wait_until(lambda: started.exists() and started.read_text(), "the command starts")
    backup.send_signal(signal.SIGTERM)
    assert backup.wait(60) == 130
    assert not os.path.exists(f"/proc/{int(started.read_text())}")
    assert solo.owner.snapshot_ids() == []


@pytest.mark.parametrize("name", ["f000", ""])
def test_dump_obeys_a_signal_while_its_reader_stalls(solo, name):
    solo.owner.backup(source := solo.files(1, 4 * MIB))
    with subprocess.Popen(solo.owner.argv("dump", "latest", source / name), stdout=subprocess.PIPE,
                          env=solo.owner.environment()) as dump:
        def unread():
            return int.from_bytes(fcntl.ioctl(dump.stdout, termios.FIONREAD, bytes(4)), sys.byteorder)

        wait_until(lambda: unread() == fcntl.fcntl(dump.stdout, fcntl.F_GETPIPE_SZ), "the pipe is full")
        dump.terminate()
        assert dump.wait(60) == 130


def test_a_dump_that_comes_out_empty_is_suspect(solo):
    solo.owner.backup("--stdin-from-command", "echo", "rows")
    assert solo.owner.json("backup", "--stdin-from-command", "true")["state"] == "suspect"


@pytest.mark.needs_root
def test_an_image_has_all_the_bytes_of_the_device_behind_a_link(solo):
    data = os.urandom(2 * MIB) + bytes(2 * MIB) + os.urandom(512)
    folder = plant(solo.fresh(), {"backing": data})
    device = run_or_skip("losetup", "--find", "--show", folder / "backing")
    solo.cleanup.callback(subprocess.run, ["losetup", "--detach", device], check=False)
    (folder / "disk").symlink_to(device)
    solo.owner.backup("--image", folder / "disk")
    assert (solo.owner.restore(folder) / "disk").read_bytes() == data

    with open(device, "rb+") as file:
        file.write(b"changed")
    solo.owner.backup("--image", folder / "disk")
    assert dump(solo.owner, "latest", folder / "disk") == b"changed" + data[7:]
    assert "--image saves that" in solo.owner.run("backup", device).stderr


def test_a_pipe_as_a_source_is_not_read_and_the_user_is_told(solo):
    folder = plant(solo.fresh(), {})
    os.mkfifo(folder / "pipe")
    assert "--stdin saves a stream" in solo.owner.run("backup", "--image", folder / "pipe").stderr
    assert saved(solo, folder) == {"pipe"}
