#!/usr/bin/python3
"""Shows that the simulator can fail: breaks a copy of one production file, and runs seeds until one notices.

Usage: tests/sim/mutants.py BUILD-FOLDER [MUTANT...]     By default, all of them.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

TOP = Path(__file__).resolve().parents[2]
SEEDS_MAX = 2000
EXIT_VIOLATED = 3


class Mutant(NamedTuple):
    file: str
    right: str
    wrong: str
    flags: tuple[str, ...] = ()


MUTANTS = {
    "block-not-synced": Mutant(
        "store/shelf/locker.c", 'file_sync(locker->env, incoming->fd, "a block")', "ST_OK"),
    "name-not-synced": Mutant(
        "store/shelf/locker.c", "locker->unsettled[stored_bin_of(&to->address)] = true;", ""),
    "root-not-synced": Mutant(
        "store/shelf/root_rack.c", "FILE_DURABLE", "FILE_CACHED"),
    "page-not-checked": Mutant(
        "store/disk/reader.c", "page_is_sound(", "1 | page_is_sound("),
    "deleted-while-live": Mutant(
        "src/snapshot/prune.c", "if (use->live_bytes)\n        return", "if (use->hot_bytes)\n        return"),
    "deleted-before-replacement-is-safe": Mutant(
        "store/disk/commit.c", "return draft->least_margin > 0 &&", "return 0 &&"),
    "strays-not-released": Mutant(
        "store/disk/sweep.c", "work.stray_count && outlasted", "0", ("-r",)),
    "merged-blindly": Mutant(
        "store/disk/absorb.c", "return margin >= 0 &&", "return 0 &&", ("-r",)),
}


def build(folder: Path, mutant: Mutant, program: Path) -> None:
    source = (TOP / mutant.file).read_text()
    if source.count(mutant.right) != 1:
        sys.exit(f"{mutant.file} does not have exactly one {mutant.right!r}")
    program.with_suffix(".c").write_text(source.replace(mutant.right, mutant.wrong))
    subprocess.run(["make", "-s", "-C", folder, "mutant", f"MUTANT={program}"], check=True)


def simulate(program: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run([program, *arguments], capture_output=True, text=True, errors="replace", check=False)


def is_caught(folder: Path, name: str) -> bool:
    """Only a broken property counts, and only on a seed that the real code passes."""
    mutant = MUTANTS[name]
    with tempfile.TemporaryDirectory() as scratch:
        program = Path(scratch) / name
        build(folder, mutant, program)
        said = simulate(program, *mutant.flags, "-x", "1", str(SEEDS_MAX)).stdout
    found = re.search(rf"^(.*)\nseed (\d+) failed with status {EXIT_VIOLATED};", said, re.MULTILINE)
    if not found or simulate(folder / "tests/sim/simulate", *mutant.flags, found[2]).returncode != 0:
        print(f"{name}: not caught\n{said}", flush=True)
        return False
    print(f"{name}: caught by seed {found[2]}: {found[1]}", flush=True)
    return True


def main() -> int:
    names = sys.argv[2:] or list(MUTANTS)
    if len(sys.argv) < 2 or not set(names) <= set(MUTANTS):
        print(f"usage: {sys.argv[0]} BUILD-FOLDER [{'|'.join(MUTANTS)}]...", file=sys.stderr)
        return 2
    caught = [is_caught(Path(sys.argv[1]), name) for name in names]
    return 0 if all(caught) else 1


if __name__ == "__main__":
    sys.exit(main())
