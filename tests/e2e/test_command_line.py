"""Help, wrong usage, and what terminals and programs are shown."""

import os
import re

import pytest

from circle import MIB, new_circle
from trees import listed_commands, messages, named, on_terminal, plant, read_terminal

BAR = re.compile(r"\r\[[#.]{20}\] +\d+%  [\d.]+ \w+  [\d.]+ \w+/s  .+? left")


@pytest.fixture(scope="module")
def settled():
    """One snapshot, for the tests that must change nothing."""
    with new_circle() as circle:
        circle.add_folder()
        (named(circle.dir / "source", "file") / "link").symlink_to("file")
        circle.owner.backup(circle.dir / "source")
        yield circle


def test_every_command_has_help_that_needs_no_home(circle):
    circle.owner.home = circle.fresh()
    overview = circle.owner.run("--help").stdout
    commands = listed_commands(circle.owner)
    assert {"backup", "restore", "dump", "partner add-folder"} <= set(commands)
    for command in commands:
        assert circle.owner.run(*command.split(), "--help").stdout.startswith(f"Usage: kith {command} ")
    assert "--exclude-caches" in circle.owner.run("help", "backup").stdout
    assert circle.owner.run(status=2).stdout == overview
    assert re.fullmatch(r"kith \d\S*\n", circle.owner.run("--version").stdout, re.IGNORECASE)
    assert not circle.owner.home.exists()


@pytest.mark.parametrize("words, status, message", [
    ("bakup source", 2, "the nearest is 'backup'"),
    ("backup", 2, "nothing to back up"),
    ("backup source --exlude x", 2, "try --exclude"),
    ("backup -source", 2, "put -- before"),
    ("backup source --exclude", 2, "--exclude needs a value"),
    ("backup source --exclude=", 2, "it is empty"),
    ("backup source --force=perhaps", 2, "takes no value"),
    ("backup source --exclude-file absent", 2, "absent: No such file"),
    ("backup source --exclude-larger-than big", 2, "--exclude-larger-than: "),
    ("backup source --exclude-if-present a/b", 2, "not the name of a file"),
    ("backup source --wait soon", 2, "--wait: "),
    ("backup --files-from absent", 2, "absent: No such file"),
    ("backup --files-from-raw source/file", 2, "does not end in a NUL"),
    ("backup --stdin source", 2, "only one of these"),
    ("backup --stdin-from-command", 2, "and a command"),
    ("backup --stdin --dry-run", 2, "dry run"),
    ("backup --stdin --stdin-filename /", 2, "cannot be the name"),
    ("backup --stdin --exclude-file -", 2, "standard input"),
    ("backup --exclude-file - --files-from - source", 2, "standard input"),
    ("backup source --stdin-filename x", 2, "goes with --stdin"),
    ("restore --target out", 2, "usage: kith restore"),
    ("restore latest", 2, "--target DIR"),
    ("restore latest source --target out", 2, "usage: kith restore SNAP[:PATH]"),
    ("restore latest --target out --overwrite maybe", 2, "always, if-changed"),
    ("restore zz --target out", 1, "`kith snapshots` lists them"),
    ("restore latest:/absent --target out", 1, "no snapshot has /absent"),
    ("restore latest:source --target out", 1, "full path"),
    ("restore latest --target source/file", 1, "cannot restore into source/file"),
    ("restore latest --target source --include absent", 1, "nothing in the snapshot matches"),
    ("ls latest source", 1, "full path"),
    ("dump latest", 2, "say what to dump"),
    ("dump latest {}/source/link", 2, "neither a plain file nor a folder"),
    ("diff latest", 2, "usage: kith diff"),
    ("check --read-data --read-data-subset 1%", 2, "not both"),
    ("status --prometheus --json", 2, "not both"),
    ("mount absent", 2, "not a folder"),
    ("mount .", 2, "Kith's own home"),
])
def test_a_mistake_is_explained_and_changes_nothing(settled, words, status, message):
    before = os.listdir(settled.dir)
    done = settled.owner.run(*words.format(settled.dir).split(), status=status, cwd=settled.dir)
    assert message in done.stderr
    assert (done.stdout, os.listdir(settled.dir), len(settled.owner.snapshot_ids())) == ("", before, 1)


def test_quiet_verbose_and_json(solo):
    source = named(solo.fresh(), "file")
    assert solo.owner.run("backup", "-v", source).stdout.splitlines()[0].split() == ["new", f"{source}/file"]
    assert solo.owner.run("-q", "backup", source).stdout == ""
    done = solo.owner.run("backup", source, "--json", "--force")
    (summary,) = messages(done, "summary")
    assert (summary["snapshot_id"], summary["files"], summary["bytes_read"]) == (solo.owner.snapshot_ids()[-1], 1, 4)
    assert "\r" not in done.stderr and "\x1b" not in done.stderr


def test_a_terminal_gets_a_bar_with_rate_and_time_left_which_is_then_wiped(circle):
    proxy = circle.grow(1, proxied=True).hosts[0].proxy
    source, target = plant(circle.fresh(), {"file": os.urandom(24 * MIB)}), circle.fresh()
    for args, result in (["backup", source], "1 file"), (["restore", f"latest:{source}", "-t", target], "Restored 1"):
        proxy.rate = 3 * MIB
        with on_terminal(circle.owner, *args, columns=70) as (child, terminal):
            shown = read_terminal(terminal, BAR.search)
            proxy.rate = 0
            shown += read_terminal(terminal)
            assert child.wait() == 0
        assert BAR.search(shown)
        assert max(map(len, re.findall(r"\r([^\r\n]*)\x1b\[K", shown))) < 70
        assert f"\r\x1b[K{result}" in shown
    assert (target / "file").read_bytes() == (source / "file").read_bytes()


def test_json_progress_comes_before_the_summary(solo):
    done = solo.owner.run("--json", "backup", "--stdin-from-command", "sh", "-c", "echo some; sleep 1.5")
    assert messages(done, "status")[0].keys() >= {"bytes_done", "bytes_per_second", "seconds_remaining"}
    assert '"summary"' in done.stdout.splitlines()[-1]
