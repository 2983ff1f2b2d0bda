"""Completion: what kith offers, and what real shells make of it."""

import os
import re
import shlex
import shutil

import pytest

from circle import KITH, MIB, TOP, new_circle
from trees import listed_commands, listed_flags, read_terminal, terminal_for

SCRIPTS = shlex.quote(str(TOP / "packaging/completion"))
SHELLS = {
    "bash": (["bash", "--norc", "-i"], f". /usr/share/bash-completion/bash_completion; . {SCRIPTS}/kith"),
    "zsh": (["zsh", "-f", "-i"], f"bindkey -e; fpath=({SCRIPTS} $fpath); autoload compinit; compinit -D -u"),
}
ODD_NAME = "a $(touch made) `b`: \\'*"


@pytest.fixture(scope="module")
def settled():
    with new_circle() as circle:
        circle.owner.run("partner", "add-folder", ODD_NAME, circle.dir / "zebra disk")
        (circle.dir / "zebu").write_text("a file")
        circle.owner.run("job", "add", "nightly", "--at", "02:30", circle.dir / "zebu")
        circle.owner.backup(circle.dir / "zebu")
        (circle.dir / "image").write_bytes(bytes(MIB))
        circle.owner.run("volume", "add", "vm", circle.dir / "image")
        yield circle


def offered(node, *words):
    kind, *lines = node.run("complete", "--", *words).stdout.splitlines() or [None]
    return [line.split("\t")[0] for line in lines] if kind == "words" else kind


@pytest.mark.plain_only
def test_all_that_the_help_lists_is_offered_and_no_more(settled):
    node, commands = settled.owner, [name.split() for name in listed_commands(settled.owner)]
    assert set(offered(node, "")) == {name[0] for name in commands}
    for first in {name[0] for name in commands if name[1:]}:
        assert offered(node, first, "") == [name[1] for name in commands if name[0] == first]
    for name in commands:
        assert set(offered(node, *name, "-")) == set(listed_flags(node, *name))


def test_values_suit_their_place(settled):
    node = settled.owner
    for words, expected in [
        (["restore", "--target", ""], "folders"),
        (["backup", "--exclude-file", "-"], "files"),
        (["backup", "one", "two", ""], "files"),
        (["job", "add", "name", "--at", "02:30", ""], "files"),
        (["job", "add", ""], []),
        (["-q", "job", "run", ""], ["nightly"]),
        (["job", "run", "nightly", ""], []),
        (["partner", "ship", ""], [ODD_NAME]),
        (["partner", "set", "--name", ""], []),
        (["volume", "serve", ""], ["vm"]),
        (["diff", "latest", ""], ["latest", node.snapshot_ids()[0][:8]]),
        (["config", "get", "stripe.d"], ["stripe.data"]),
        (["--home", settled.dir / "absent", "job", "run", ""], []),
        (["bakup", ""], None),
    ]:
        assert offered(node, *words) == expected, words
    assert not (settled.dir / "absent").exists()


@pytest.mark.parametrize("shell", SHELLS)
def test_a_shell_completes(settled, shell):
    argv, preparation = SHELLS[shell]
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}, which packaging/install-deps test installs")
    env = {**settled.owner.environment(), "HOME": str(settled.dir), "INPUTRC": "/dev/null", "PS1": "prompt> ",
           "PATH": f"{os.path.dirname(KITH)}:{os.environ['PATH']}"}
    with terminal_for(argv, env, columns=200, cwd=settled.dir) as (_, terminal):
        def printed(keys):
            """Waits for the next prompt too, so that the shell reads each key as it comes."""
            os.write(terminal, f"{keys}\n".encode())
            ending = re.compile(r"\[\[(.*)\]\].*prompt> ", re.DOTALL)
            return ending.search(read_terminal(terminal, ending.search))[1]

        read_terminal(terminal, lambda text: "prompt> " in text)
        printed(preparation + r"""; show() { local IFS='|'; printf '\133\133%s\135\135' "$*"; }; show""")
        for keys, expected in [
            ("part\tadd-f\t", "partner|add-folder"),
            ("backup --exclude-c\tzebu\t", "backup|--exclude-caches|zebu"),
            ("restore --target zeb\t", "restore|--target|zebra disk"),
            ("restore --target=zeb\t", "restore|--target=zebra disk"),
            ("--home ~/owner.home job run \t", f"--home|{settled.owner.home}|job|run|nightly"),
            ("--home=owner.home partner remove \t", f"--home=owner.home|partner|remove|{ODD_NAME}"),
        ]:
            # Control-A goes to the start of the line.
            assert printed(f"kith {keys}\x01show ").rstrip("/") == f"kith|{expected}"
    assert not (settled.dir / "made").exists()
