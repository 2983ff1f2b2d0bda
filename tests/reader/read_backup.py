"""Restores a snapshot or a volume from the kit and partners' files, with none of Kith's code.

It follows docs/format.md, and shows that the page is enough.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import files
import images
from catalog import Catalog, master_key
from stripes import Unreadable


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--volume", metavar="NAME", help="make an image of this volume, not a tree of files")
    parser.add_argument("--snapshot", metavar="ID", default="", help="the start of its id; by default, the newest")
    parser.add_argument("--as-of", metavar="TIME_MS", type=int, help="the backup as it was then, with what is on hold")
    parser.add_argument("kit", type=Path, help="as text or as a page")
    parser.add_argument("target", help="where there is nothing yet")
    parser.add_argument("shelf", type=Path, nargs="+", help="a peer's shelf, or a folder partner")
    options = parser.parse_args()
    catalog = Catalog(master_key(options.kit.read_text(encoding="utf-8")), options.shelf, options.as_of)
    if options.volume:
        images.restore(catalog, options.volume, options.snapshot, options.target)
    else:
        files.restore(catalog, options.snapshot, options.target)


if __name__ == "__main__":
    try:
        main()
    except (Unreadable, OSError) as trouble:
        sys.exit(f"read_backup: {trouble}")
