"""Making and examining trees of files, and running Kith on them in awkward circumstances."""

import contextlib
import fcntl
import json
import os
import pty
import re
import shutil
import signal
import socket
import stat
import subprocess

import pytest

from circle import KITH, kill, wait_until

NOBODY = 65534
ODD_NAMES = ["new\nline", "[x]", "-rf", "#hash", "trailing ", "\x1b[31mred", "back\\slash", "a:b", "st*r", 'quo"te',
             "caf\u00e9", "cafe\u0301", "\u202eright", os.fsdecode(b"latin\xe9"), os.fsdecode(b"\xff\xfe"), "n" * 255]


def plant(folder, entries):
    """Text or bytes make a file, and None a folder."""
    folder.mkdir(exist_ok=True)
    for name, content in entries.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            (folder / name).mkdir()
        else:
            (folder / name).write_bytes(content if isinstance(content, bytes) else os.fsencode(content))
    return folder


def named(folder, *names):
    """Files that each hold their own name."""
    return plant(folder, {name: name for name in names})


def files_in(folder):
    """The relative paths of all but folders."""
    return {os.path.relpath(os.path.join(top, name), folder) for top, _, names in os.walk(folder) for name in names}


def describe(folder):
    """All that a restore must bring back, for each path below the folder."""
    found, first_names = {}, {}
    for path in sorted(folder.rglob("*")):
        name, info = str(path.relative_to(folder)), path.lstat()
        content = os.readlink(path) if path.is_symlink() else path.read_bytes() if path.is_file() else info.st_rdev
        xattrs = {key: os.getxattr(path, key, follow_symlinks=False)
                  for key in os.listxattr(path, follow_symlinks=False)}
        found[name] = (stat.filemode(info.st_mode), info.st_uid, info.st_gid, info.st_mtime_ns, content, xattrs,
                       first_names.setdefault(info.st_ino, name))
    return found


def plant_every_kind(folder):
    """Needs root."""
    named(folder, "setuid", "capable", "attributes", "acl", "shared/inside", "linked", "private/secret")
    plant(folder, {"empty": "", "hollow": None, "long": os.urandom(1_500_000)})
    os.chown(folder / "setuid", 1234, 3_000_000_000)
    (folder / "setuid").chmod(0o6755)
    (folder / "hollow").chmod(0o1777)
    (folder / "private").chmod(0o500)
    subprocess.run(["setcap", "cap_net_bind_service=ep", folder / "capable"], check=True)
    for key, value in {"user.empty": b"", "user.binary": bytes(range(256)), "user.a=b%c": b"x"}.items():
        os.setxattr(folder / "attributes", key, value)
    os.setxattr(folder / "shared", "user.note", b"on a folder")
    subprocess.run(["setfacl", "-m", "u:1234:r-x,g:70000:rw-", folder / "acl"], check=True)
    subprocess.run(["setfacl", "-m", "d:u:1234:rwx", folder / "shared"], check=True)
    os.link(folder / "linked", folder / "shared/linked")
    os.link(folder / "long", folder / "private/long")
    os.mkfifo(folder / "fifo")
    os.mknod(folder / "char", stat.S_IFCHR | 0o620, os.makedev(240, 70000))
    os.mknod(folder / "block", stat.S_IFBLK | 0o660, os.makedev(241, 3))
    (folder / "link").symlink_to("far/" * 100)
    os.chown(folder / "link", 1234, 1234, follow_symlinks=False)
    for name, time_ns in {"empty": -315_619_199_876_543_211, "acl": 10_413_792_000_123_456_789, "link": -1}.items():
        os.utime(folder / name, ns=(0, time_ns), follow_symlinks=False)
        assert (folder / name).lstat().st_mtime_ns == time_ns
    return folder


def plant_socket(path):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))


def saved(circle, source, snapshot="latest"):
    """The relative paths of all but folders that the snapshot has below `source`."""
    return {os.path.relpath(entry["path"], source) for entry in circle.owner.json("ls", f"{snapshot}:{source}")
            if entry["type"] != "dir"}


def messages(done, kind):
    return [each for each in map(json.loads, done.stdout.splitlines()) if each["message_type"] == kind]


def dump(node, *args, status=0):
    done = subprocess.run(node.argv("dump", *args), capture_output=True, env=node.environment(), check=False)
    assert done.returncode == status, done.stderr
    return done.stdout


def without_root(circle):
    """Options for Node.run(). Under root, all that the circle has so far is given to nobody."""
    if os.geteuid() != 0:
        return {}
    program = shutil.copy(KITH, circle.dir / "kith")
    subprocess.run(["chown", "-hR", f"{NOBODY}:{NOBODY}", circle.dir], check=True)
    return {"executable": program, "user": NOBODY, "group": NOBODY, "extra_groups": [], "cwd": circle.dir}


def run_or_skip(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        pytest.skip(f"{command[0]} does not work here: {done.stderr.strip()}")
    return done.stdout.strip()


def mount(circle, point, *how):
    """Until the circle ends. By default, an empty file system in memory."""
    point.mkdir(parents=True, exist_ok=True)
    run_or_skip("mount", *(how or ["-t", "tmpfs", "none"]), point)
    circle.cleanup.callback(subprocess.run, ["umount", "-l", point], check=False)
    return point


@contextlib.contextmanager
def held_at(node, path, *args):
    """Runs the body while the command is waiting to open `path`, on which this holds a lease."""
    with open(path, "rb+") as file:
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # Which is ignored.
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        child = node.spawn(*args)
        wait_until(lambda: fcntl.fcntl(file, fcntl.F_GETLEASE) != fcntl.F_WRLCK, f"{path} is opened")
        yield child


@contextlib.contextmanager
def terminal_for(argv, env, columns=80, **options):
    """Yields the process and its terminal's other end."""
    ours, theirs = pty.openpty()
    subprocess.run(["stty", "cols", str(columns), "rows", "24"], stdin=theirs, check=True)
    child = subprocess.Popen(argv, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True,
                             env={**env, "TERM": "xterm"}, **options)
    os.close(theirs)
    try:
        yield child, ours
    finally:
        kill(child)
        os.close(ours)


def on_terminal(node, *args, columns=80):
    return terminal_for(node.argv(*args), node.environment(), columns)


def read_terminal(fd, until=lambda text: False):
    """Up to the end of the process, unless the text meets the condition before."""
    text = ""
    with contextlib.suppress(OSError):
        while not until(text) and (some := os.read(fd, 4096)):
            text += some.decode(errors="replace")
    return text


def listed_commands(node):
    return re.findall(r"^  ([a-z]+(?: [a-z][a-z-]*)?)(?= |$)", node.run("--help").stdout, re.MULTILINE)


def listed_flags(node, *command):
    return re.findall(r"^  (--[a-z-]+)", node.run(*command, "--help").stdout, re.MULTILINE)
