"""Restores the newest snapshot from the kit and partners' files, with none of Kith's code.

Usage: read_backup.py KIT TARGET SHELF...

It follows docs/format.md, and shows that the page is enough. It brings back folders, files and symbolic links,
with their modes and times.
"""

from __future__ import annotations

import hashlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import xxhash
import zstandard
from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_decrypt as unseal
from nacl.exceptions import CryptoError
from nacl.signing import SigningKey

from stripes import STRIPE_ID_BYTES, Stripes, Unreadable, derive

ALPHABET = "0123456789abcdefghjkmnpqrstvwxyz"
KIND_CHUNK, KIND_SNAPSHOT = 0x10, 0x80
NOTHING, HOLE, CHUNK, LIST = range(4)
OMITTED, FILE, FOLDER, SYMLINK, FIFO, SOCKET, CHARACTER_DEVICE, BLOCK_DEVICE = range(8)


class Piece(NamedTuple):
    kind: int
    size: int
    id: bytes


class Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def __bool__(self) -> bool:
        return self.at < len(self.data)

    def take(self, count: int) -> bytes:
        self.at += count
        if self.at > len(self.data):
            raise Unreadable("a record ends too soon")
        return self.data[self.at - count:self.at]

    def unsigned(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size), "big")

    def varint(self) -> int:
        byte = self.unsigned()
        return byte if byte < 0x80 else byte & 0x7f | self.varint() << 7

    def sized(self) -> bytes:
        return self.take(self.varint())

    def time_ns(self) -> int:
        folded = self.varint()
        return (folded >> 1 ^ -(folded & 1)) * 10**9 + self.varint()

    def piece(self) -> Piece:
        kind = self.unsigned()
        return Piece(kind, self.varint() if kind != NOTHING else 0, self.take(32) if kind >= CHUNK else b"")


def record(data: bytes) -> Cursor:
    cursor = Cursor(data)
    if cursor.unsigned() != 1:
        raise Unreadable("a record has a format that this reader does not know")
    return cursor


def master_key(kit: str) -> bytes:
    for code in re.findall(r"\[(.*?)\]", kit, re.DOTALL) or [kit]:
        folded = re.sub("[^a-z0-9]", "", code.lower()).translate(str.maketrans("oil", "011"))
        bits = "".join(f"{ALPHABET.find(symbol):05b}" for symbol in folded.partition("k1thkey")[2])
        data = bytes(int(bits[at:at + 8], 2) for at in range(0, len(bits) - 7, 8))
        if data and xxhash.xxh3_64_digest(data[:-5], xxhash.xxh3_64_intdigest(b"key"))[:5] == data[-5:]:
            return record(data[:-5]).take(32)
    raise Unreadable("the kit has no good key")


def roots(master: bytes, folders: list[Path]) -> Iterator[Cursor]:
    for data in (path.read_bytes() for folder in folders for path in folder.glob("roots/*")):
        try:
            yield record(unseal(data[32:], b"KITHROOT", data[8:32], derive(master, "kith root")))
        except CryptoError:
            continue


def segments(root: Cursor, stripes: Stripes) -> Iterator[Cursor]:
    """`root` stands after its sequence."""
    root.varint()
    root.take(16 * root.varint() + 1)
    for _ in range(root.varint()):
        version, shape, length = root.take(16), root.take(3), root.varint()
        count = -(-length // (shape[0] << 19))
        packed = b"".join(stripes.read(version + number.to_bytes(4, "big")) for number in range(count))
        yield record(zstandard.ZstdDecompressor().decompressobj().decompress(packed))


class Backup:
    def __init__(self, master: bytes, shelves: list[Path]) -> None:
        owner = bytes(SigningKey(derive(master, "kith identity")).verify_key).hex()
        folders = [shelf / owner for shelf in shelves]
        self.stripes = Stripes(master, folders)
        self.catalog: dict[tuple[int, bytes], bytes] = {}
        newest = max(roots(master, folders), key=Cursor.varint, default=None)
        if newest is None:
            raise Unreadable("no shelf has a root for this key")
        for segment in segments(newest, self.stripes):
            while segment:
                name, _ = (segment.unsigned(), segment.sized()), segment.varint()
                self.catalog[name] = segment.take(segment.unsigned(4))

    def chunk(self, id: bytes) -> bytes:
        entry = Cursor(self.catalog[KIND_CHUNK, id][1:])
        stripe, offset, length = entry.take(STRIPE_ID_BYTES), entry.varint(), entry.varint()
        frame = self.stripes.read(stripe)[offset:offset + length]
        size, offset, length = (entry.unsigned(3) for _ in range(3))
        content = frame[1:] if frame[0] == 1 else zstandard.decompress(frame[1:], size)
        if hashlib.sha256(content[offset:offset + length]).digest() != id:
            raise Unreadable(f"chunk {id.hex()} does not match its name")
        return content[offset:offset + length]

    def leaves(self, piece: Piece) -> Iterator[Piece]:
        if piece.kind == LIST:
            pieces = record(self.chunk(piece.id))
            while pieces:
                yield from self.leaves(pieces.piece())
        elif piece.kind != NOTHING:
            yield piece

    def snapshots(self) -> Iterator[tuple[int, int, bytes, Piece]]:
        for (kind, id), body in self.catalog.items():
            if kind == KIND_SNAPSHOT and body:
                snapshot = record(body[1:])
                sequence, time_ms = snapshot.varint(), snapshot.varint()
                snapshot.varint(), snapshot.unsigned(), snapshot.sized(), snapshot.sized()
                for _ in range(snapshot.varint()):
                    snapshot.sized()
                for _ in range(snapshot.varint()):
                    snapshot.sized(), snapshot.varint(), snapshot.varint()
                snapshot.varint(), snapshot.varint(), snapshot.unsigned()
                yield sequence, time_ms, id, snapshot.piece()

    def write_file(self, content: Piece, path: bytes) -> None:
        with open(path, "xb") as file:
            for leaf in self.leaves(content):
                if leaf.kind == HOLE:
                    file.seek(leaf.size, os.SEEK_CUR)
                else:
                    file.write(self.chunk(leaf.id))
            file.truncate(content.size)

    def write_folder(self, content: Piece, path: bytes) -> None:
        os.mkdir(path)
        for leaf in self.leaves(content):
            nodes = record(self.chunk(leaf.id))
            while nodes:
                self.write_node(nodes, path)

    def write_node(self, node: Cursor, folder: bytes) -> None:
        path, kind = folder + b"/" + node.sized(), node.unsigned()
        if kind == OMITTED:
            return
        flags, mode, _, _ = (node.varint() for _ in range(4))
        mtime_ns, _ = node.time_ns(), node.time_ns()
        for _ in range(1 + (flags & 1)):
            node.varint()
        if kind in (FILE, FOLDER):
            (self.write_file if kind == FILE else self.write_folder)(node.piece(), path)
            os.chmod(path, mode)
        elif kind == SYMLINK:
            os.symlink(node.sized(), path)
        elif kind in (CHARACTER_DEVICE, BLOCK_DEVICE):
            node.varint(), node.varint()
        node.sized()
        if kind <= SYMLINK:
            os.utime(path, ns=(mtime_ns, mtime_ns), follow_symlinks=False)


def main(kit: str, target: str, *shelves: str) -> None:
    backup = Backup(master_key(Path(kit).read_text(encoding="utf-8")), list(map(Path, shelves)))
    backup.write_folder(max(backup.snapshots())[-1], os.fsencode(target))


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except (Unreadable, OSError) as trouble:
        sys.exit(f"read_backup: {trouble}")
