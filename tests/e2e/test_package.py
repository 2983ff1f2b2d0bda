"""The Debian packages in $KITH_PACKAGES, and the tree that built them. `tests/run package` makes both."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from circle import KITH, MIB, TOP, assert_same, new_circle
from control import Control
from trees import NOBODY, listed_commands, listed_flags

PACKAGES = os.environ.get("KITH_PACKAGES")
AS_NOBODY = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", "--no-new-privs"]
UNITS = {"--system": "lib/systemd/system/kith.service", "--user": "usr/lib/systemd/user/kith.service"}
pytestmark = [pytest.mark.plain_only, pytest.mark.skipif(not PACKAGES, reason="`tests/run package` runs it")]


def output(*argv, **options):
    done = subprocess.run(argv, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def package(name):
    (path,) = Path(PACKAGES).glob(f"{name}_*.deb")
    return path


def files_below(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir())


@pytest.fixture(scope="module")
def unpacked():
    with new_circle() as circle:
        for name in "kith", "kith-tray":
            output("dpkg-deb", "--extract", package(name), circle.dir / "root")
        yield circle.dir / "root"


@pytest.fixture
def installed(unpacked):
    """Goes before a command, which then finds the packages' files in /usr, and no source or build."""
    script = 'mount -t overlay overlay -o "lowerdir=$1/usr:/usr" /usr && cd / && mount -t tmpfs tmpfs "$2" && ' \
             'shift 2 && exec "$@"'
    return ["unshare", "--mount", "sh", "-c", script, "sh", unpacked, TOP]


def test_lintian_finds_no_error():
    output("lintian", "--fail-on", "error", package("kith"), package("kith-tray"))


def test_kith_depends_on_what_it_loads_and_on_nothing_graphical():
    depends = output("dpkg-deb", "--field", package("kith"), "Depends")
    assert {"libcurl4", "libisal2"} <= set(re.split(r"[ ,\n]+", depends))
    assert not re.search("gtk|glib|ayatana|x11", depends)


@pytest.mark.needs_root
def test_an_ordinary_user_backs_up_and_recovers(circle, installed):
    source, script = circle.files(3, 100_000), shutil.copy(TOP / "quickstart.sh", circle.dir)
    output("chown", "-R", f"{NOBODY}:{NOBODY}", circle.dir)
    assert "identical" in output(*installed, *AS_NOBODY, script, source,
                                 env={"PATH": os.defpath, "KITH": "/usr/bin/kith", "TMPDIR": circle.dir})


@pytest.mark.needs_root
def test_a_volume_finds_its_plugin(solo, installed, monkeypatch):
    image, socket, copy = solo.files(1, MIB) / "f000", solo.fresh(), solo.fresh()
    solo.owner.run("volume", "add", "vm", image)
    monkeypatch.setattr(solo.owner, "argv", lambda *args: [*installed, "kith", "--home", solo.owner.home, *args])
    solo.owner.spawn("volume", "serve", "vm", "--socket", socket, ready=True)
    output("nbdcopy", f"nbd+unix:///?socket={socket}", copy)
    assert copy.read_bytes() == image.read_bytes()


@pytest.mark.needs_root
@pytest.mark.parametrize("manager", UNITS)
def test_systemd_finds_no_fault_in_the_unit(circle, unpacked, installed, manager):
    said = output(*installed, "systemd-analyze", manager, "verify", unpacked / UNITS[manager],
                  env={**os.environ, "XDG_RUNTIME_DIR": circle.dir})
    assert "kith" not in said


def system_calls(name):
    if not name.startswith("@"):
        return {name}
    members = re.findall(r"^ +([@\w-]+)$", output("systemd-analyze", "syscall-filter", name), re.MULTILINE)
    return set().union(*map(system_calls, members))


@pytest.mark.parametrize("manager", UNITS)
def test_the_unit_allows_what_the_daemon_does(circle, unpacked, manager, monkeypatch):
    unit = dict(re.findall(r"^(\w+)=(.*)", (unpacked / UNITS[manager]).read_text(), re.MULTILINE))
    daemon, trace, source, target = circle.add_host(), circle.fresh(), circle.files(2, MIB), circle.fresh()
    (source / "f000").chmod(0o6755)
    circle.pair(circle.add_host(), owner=daemon)
    circle.pair(daemon)
    daemon.stop()
    with monkeypatch.context() as patch:
        patch.setattr(daemon, "argv", lambda *args: ["strace", "-f", "-o", trace, "setpriv", "--no-new-privs", KITH,
                                                     "--home", daemon.home, *args])
        daemon.spawn(*unit["ExecStart"].split()[1:], ready=True)

    circle.owner.backup(source)
    control = Control(daemon)
    control.call("set_job", job="nightly", at="02:30", paths=[str(source)])
    control.call("restore", snapshot=control.call("backup")["snapshot_id"], folder=str(source), target=str(target))
    assert_same(source, target)

    traced = trace.read_text(errors="replace")
    calls = set(re.findall(r"^\d+ +(\w+)\(", traced, re.MULTILINE))
    families = set(re.findall(r"^\d+ +socket(?:pair)?\((\w+)", traced, re.MULTILINE))
    assert not re.search(r"PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC", traced)
    assert "openat2" in calls and calls - system_calls(unit["SystemCallFilter"]) == set()
    assert "AF_INET" in families and families <= set(unit["RestrictAddressFamilies"].split())
    assert "RestrictSUIDSGID" not in unit  # It refuses openat2, and the modes that were just restored.


@pytest.mark.needs_root
def test_the_manual_has_every_command_flag_and_setting(circle, installed):
    def page(name):
        return output(*installed, "man", "--warnings", name, env={"PATH": os.defpath, "MANWIDTH": "400"})

    commands, settings = page("kith"), page("kith.conf")
    assert "warning:" not in commands + settings
    described = commands[commands.index("\nCOMMANDS"):]
    everywhere = set(listed_flags(circle.owner))
    assert everywhere <= set(commands.removesuffix(described).split())
    for name in listed_commands(circle.owner):
        entry = re.search(rf"^ {{7}}kith {name}\b.*\n((?: {{8}}.*\n|\n)+)", described, re.MULTILINE)[1]
        assert set(listed_flags(circle.owner, *name.split())) - everywhere <= set(entry.split())
    assert set(circle.owner.json("config", "list")) <= set(settings.split())
    tray_flags = re.findall(r"^  (--(?!help-|display)[a-z-]+)", output(*installed, "kith-tray", "--help"), re.MULTILINE)
    assert "--home" in tray_flags and set(tray_flags) <= set(page("kith-tray").split())


def test_the_optional_parts_can_be_left_out_and_make_cleans_up(solo):
    """What `make distcheck` would check. It starts from the packages' objects, of which few change."""
    source, root = solo.fresh(), solo.fresh()
    built, objects = Path(KITH).parent, source / "objects"
    shutil.copytree(built.parent, source, ignore=shutil.ignore_patterns("objects"), symlinks=True)
    output("rsync", "-am", "--exclude=tests", "--exclude=main.o", "--include=*/", "--include=*.o",
           "--include=.dirstamp", "--exclude=*", f"{built}/", objects)
    output("../configure", "--disable-fuse", "--disable-tray", "--disable-nbd", "--disable-dependency-tracking",
           "--enable-option-checking=fatal", "--enable-werror", cwd=objects)
    output("make", "install", f"DESTDIR={root}", "prefix=/opt/kith", cwd=objects)

    kith = root / "opt/kith/bin/kith"
    assert not [name for name in files_below(root) if re.search(r"tray|\.svg$|\.so$", name)]
    assert "fuse" not in output("ldd", kith)
    assert "\nExecStart=/opt/kith/bin/kith " in (root / "opt/kith/lib/systemd/user/kith.service").read_text()
    solo.owner.backup(solo.files(1, 10))
    refusal = subprocess.run([kith, "--home", solo.owner.home, "mount", solo.files(0, 0)], capture_output=True,
                             text=True, check=False)
    assert refusal.returncode == 2 and "--disable-fuse" in refusal.stderr

    output("make", "uninstall", f"DESTDIR={root}", "prefix=/opt/kith", cwd=objects)
    assert files_below(root) == []
    output("make", "dist", cwd=objects)
    (tarball,) = objects.glob("*.tar.gz")
    shipped = {name.partition("/")[2] for name in output("tar", "-tf", tarball).splitlines()}
    assert {"src/snapshot/mount.c", "gui-bridge/data/kith-tray.desktop"} <= shipped
    tarball.unlink()
    output("make", "distclean", cwd=objects)
    assert files_below(objects) == []
