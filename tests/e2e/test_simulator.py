"""The quick runs of tests/sim. docs/testing.md has the long ones."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from circle import KITH, TOP

BUILD = Path(KITH).parent
SANITIZED = bool(os.environ.get("KITH_SANITIZED"))
WORKS = ["backup", "prune", "repair"]


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def simulate(*arguments):
    return run(BUILD / "tests/sim/simulate", *arguments)


def each_call(*arguments):
    run(BUILD / "tests/sim/each_call", *arguments)


@pytest.mark.smoke
def test_seeds_keep_the_properties():
    said = simulate("31", "6" if SANITIZED else "30")
    assert SANITIZED or not re.search(r"^ +0 ", said, re.MULTILINE), "something never happened:\n" + said


@pytest.mark.plain_only
@pytest.mark.parametrize("seed", [
    pytest.param("1185", id="commits-follow-an-incomplete-checkpoint"),
    pytest.param("2334", id="a-machine-returns-to-a-fork-that-has-deleted-its-segments"),
    pytest.param("3604", id="another-machine-repacks-during-a-restore"),
    pytest.param("4582", id="a-slow-partner-has-not-reported-the-other-machines-stripe"),
    pytest.param("8225", id="a-backup-cannot-read-the-root-of-the-other-machines-prune"),
    pytest.param("10304", id="a-backup-resumes-stripes-that-cannot-replace-the-weak-ones"),
])
def test_a_rare_story(seed):
    simulate(seed)


@pytest.mark.plain_only
def test_a_seed_with_200_partners():
    assert "200 partners" in simulate("-cv", "1")


@pytest.mark.plain_only
@pytest.mark.parametrize("seed", ["1", "13", "38", "42", "45"])
def test_prunes_that_cross_lose_no_older_snapshot(seed):
    simulate("-r", seed)


@pytest.mark.plain_only
def test_a_seed_replays_exactly():
    first, second = (re.findall(r"digest (\w+)", simulate("-d", "31", "4")) for _ in range(2))
    assert first == second and len(set(first)) == 4


@pytest.mark.plain_only
@pytest.mark.parametrize("mutant", ["block-not-synced", "page-not-checked", "deleted-while-live"])
def test_a_mutant_is_caught(mutant):
    assert f"{mutant}: caught" in run(TOP / "tests/sim/mutants.py", BUILD, mutant)


@pytest.mark.smoke
@pytest.mark.parametrize("work", WORKS)
@pytest.mark.parametrize("victim, fault", [("owner", "eio"), ("owner", "power"), ("host", "enospc")])
def test_a_call_to_storage_fails(work, victim, fault):
    each_call("-n", "5", "-s", "199" if SANITIZED else "17", work, victim, fault)


@pytest.mark.plain_only
def test_a_host_that_was_killed_lists_only_what_is_durable():
    each_call("backup", "host", "kill")


@pytest.mark.plain_only
def test_prune_gives_nothing_up_for_a_catalog_that_is_less_safe():
    each_call("prune", "host", "eio")


@pytest.mark.plain_only
@pytest.mark.parametrize("work", WORKS)
@pytest.mark.parametrize("victim", ["owner", "host"])
def test_an_allocation_fails(work, victim):
    each_call("-s", "601", work, victim, "memory")


@pytest.mark.plain_only
@pytest.mark.parametrize("library, step", [("zstd", "1"), ("erasurecode", "3")])
def test_an_allocation_of_a_library_fails(library, step):
    each_call("-l", library, "-s", step, "backup", "owner", "memory")
