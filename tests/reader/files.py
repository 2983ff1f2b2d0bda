"""From a snapshot to folders and files, as docs/format.md has it."""

from __future__ import annotations

import hashlib
import os
import stat
from collections.abc import Iterator
from typing import NamedTuple

import zstandard

from catalog import Catalog
from records import Cursor, record
from stripes import Unreadable

KIND_CHUNK, KIND_SNAPSHOT = 0x10, 0x80
NOTHING, HOLE, CHUNK, LIST = range(4)
OMITTED, FILE, FOLDER, SYMLINK, FIFO, SOCKET, CHARACTER_DEVICE, BLOCK_DEVICE = range(8)
SPECIAL = {FIFO: stat.S_IFIFO, SOCKET: stat.S_IFSOCK, CHARACTER_DEVICE: stat.S_IFCHR, BLOCK_DEVICE: stat.S_IFBLK}
HAS_HARD_LINKS = 1


class Piece(NamedTuple):
    kind: int
    size: int
    id: bytes


class Snapshot(NamedTuple):
    sequence: int
    time_ms: int
    id: bytes
    top: Piece


def read_piece(cursor: Cursor) -> Piece:
    kind = cursor.unsigned()
    return Piece(kind, cursor.varint() if kind != NOTHING else 0, cursor.take(32) if kind >= CHUNK else b"")


def snapshots(catalog: Catalog) -> Iterator[Snapshot]:
    for id, value in catalog.entries[KIND_SNAPSHOT].items():
        fields = record(value)
        sequence, time_ms = fields.varint(), fields.varint()
        fields.varint(), fields.unsigned(), fields.sized(), fields.sized(), fields.strings()
        for _ in range(fields.varint()):
            fields.sized(), fields.varint(), fields.varint()
        fields.varint(), fields.varint(), fields.unsigned()
        yield Snapshot(sequence, time_ms, id, read_piece(fields))
        fields.finish()


class Node:
    """Reads what follows the name and the type."""

    def __init__(self, kind: int, fields: Cursor) -> None:
        self.kind = kind
        flags, self.mode, self.uid, self.gid = (fields.varint() for _ in range(4))
        self.mtime_ns, _ = (fields.signed() * 10**9 + fields.varint() for _ in range(2))
        inode = fields.varint()
        self.identity = (fields.varint(), inode) if flags & HAS_HARD_LINKS else None
        self.content = read_piece(fields) if kind in (FILE, FOLDER) else Piece(NOTHING, 0, b"")
        self.target = fields.sized() if kind == SYMLINK else b""
        self.device = os.makedev(fields.varint(), fields.varint()) if kind >= CHARACTER_DEVICE else 0
        self.attributes = Cursor(fields.sized())

    def describe(self, path: bytes) -> None:
        """Gives `path` this node's metadata. Changing the owner clears set-id bits, so that comes first."""
        if os.geteuid() == 0:
            os.chown(path, self.uid, self.gid, follow_symlinks=False)
        while self.attributes:
            os.setxattr(path, self.attributes.sized(), self.attributes.sized(), follow_symlinks=False)
        if self.kind != SYMLINK:
            os.chmod(path, self.mode)
        os.utime(path, ns=(self.mtime_ns, self.mtime_ns), follow_symlinks=False)


def chunk_id(chunk: bytes) -> bytes:
    hashes = (hashlib.sha256(chunk[start:start + 4096]).digest() for start in range(0, len(chunk), 4096))
    return hashlib.sha256(b"".join(hashes)).digest()


class TreeWriter:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.first_names: dict[tuple[int, int], bytes] = {}

    def chunk(self, id: bytes) -> bytes:
        entry = Cursor(self.catalog.entries[KIND_CHUNK][id])
        frame = self.catalog.read(entry.extent())
        size, offset, length = (entry.unsigned(3) for _ in range(3))
        content = frame[1:] if frame[0] == 1 else zstandard.decompress(frame[1:], size)
        if chunk_id(content[offset:offset + length]) != id:
            raise Unreadable(f"chunk {id.hex()} does not match its name")
        return content[offset:offset + length]

    def flatten(self, piece: Piece) -> Iterator[Piece]:
        if piece.kind == LIST:
            pieces = record(self.chunk(piece.id))
            while pieces:
                yield from self.flatten(read_piece(pieces))
        elif piece.kind != NOTHING:
            yield piece

    def write_file(self, content: Piece, path: bytes) -> None:
        with open(path, "xb") as file:
            for piece in self.flatten(content):
                if piece.kind == HOLE:
                    file.seek(piece.size, os.SEEK_CUR)
                else:
                    file.write(self.chunk(piece.id))
            file.truncate(content.size)

    def write_folder(self, content: Piece, path: bytes) -> None:
        os.mkdir(path)
        for piece in self.flatten(content):
            nodes = record(self.chunk(piece.id))
            while nodes:
                name, kind = nodes.sized(), nodes.unsigned()
                if kind != OMITTED:
                    self.write_node(Node(kind, nodes), path + b"/" + name)

    def write_node(self, node: Node, path: bytes) -> None:
        if node.identity and self.first_names.setdefault(node.identity, path) != path:
            os.link(self.first_names[node.identity], path, follow_symlinks=False)
            return
        if node.kind == FILE:
            self.write_file(node.content, path)
        elif node.kind == FOLDER:
            self.write_folder(node.content, path)
        elif node.kind == SYMLINK:
            os.symlink(node.target, path)
        else:
            os.mknod(path, SPECIAL[node.kind] | 0o600, node.device)
        node.describe(path)


def restore(catalog: Catalog, prefix: str, target: str) -> None:
    """The newest snapshot whose id starts with `prefix`."""
    newest = max((each for each in snapshots(catalog) if each.id.hex().startswith(prefix)), default=None)
    if newest is None:
        raise Unreadable("there is no such snapshot")
    TreeWriter(catalog).write_folder(newest.top, os.fsencode(target))
