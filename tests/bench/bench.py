"""Runs benchmarks by name, and fails if one misses its target. Every figure is a ratio within one run."""

import sys

import links
import mirrors
import rivals
import scale

BENCHMARKS = {"tree": rivals.tree, "media": rivals.media, "disaster": rivals.disaster, "weighted": links.weighted,
              "long-link": links.long_link, "repair": links.repair, "limit": links.limit,
              "failback": mirrors.failback, "rebuild": mirrors.rebuild, "mirror": mirrors.mirror,
              "folder": scale.folder, "catalog": scale.catalog, "idle": scale.idle}


def main(names: list[str]) -> int:
    if not set(names) <= set(BENCHMARKS):
        print("The benchmarks are:", *BENCHMARKS, file=sys.stderr)
        return 2
    missed = 0
    for name in names or BENCHMARKS:
        print(f"\n== {name}", flush=True)
        for figure in BENCHMARKS[name]():
            print(figure, flush=True)
            missed += figure.missed
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
