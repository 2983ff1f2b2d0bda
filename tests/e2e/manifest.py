"""How a fixture's manifest describes a tree. Fixtures are never made again, so this must not change."""

from __future__ import annotations

import hashlib
import os
import stat
from pathlib import Path
from typing import Any


def digest(data: bytes | bytearray) -> str:
    return hashlib.sha256(data).hexdigest()


def content_of(path: Path) -> str:
    if path.is_symlink():
        return os.readlink(path)
    if path.is_file():
        return digest(path.read_bytes())
    return f"{os.major(path.stat().st_rdev)}:{os.minor(path.stat().st_rdev)}"


def describe_tree(folder: Path) -> dict[str, dict[str, Any]]:
    """Each path below the folder. Labels that a security module adds are no part of it."""
    found = {}
    first_names: dict[int, str] = {}
    for path in sorted(folder.rglob("*")):
        name, info = str(path.relative_to(folder)), path.lstat()
        found[name] = {
            "mode": stat.filemode(info.st_mode), "owner": f"{info.st_uid}:{info.st_gid}", "mtime_ns": info.st_mtime_ns,
            "content": content_of(path), "first_name": first_names.setdefault(info.st_ino, name),
            "attributes": {key: os.getxattr(path, key, follow_symlinks=False).hex()
                           for key in os.listxattr(path, follow_symlinks=False) if key != "security.selinux"}}
    return found
