"""From the kit to the catalog, as docs/format.md has it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import xxhash
import zstandard
from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_decrypt as unseal
from nacl.exceptions import CryptoError
from nacl.signing import SigningKey

from records import Cursor, Extent, record
from stripes import VERSION_BYTES, Stripes, Unreadable, derive, stripe_id

ALPHABET = "0123456789abcdefghjkmnpqrstvwxyz"


def master_key(kit: str) -> bytes:
    for code in re.findall(r"\[(.*?)\]", kit, re.DOTALL) or [kit]:
        folded = re.sub("[^a-z0-9]", "", code.lower()).translate(str.maketrans("oil", "011"))
        bits = "".join(f"{ALPHABET.find(symbol):05b}" for symbol in folded.partition("k1thkey")[2])
        data = bytes(int(bits[at:at + 8], 2) for at in range(0, len(bits) - 7, 8))
        if data and xxhash.xxh3_64_digest(data[:-5], xxhash.xxh3_64_intdigest(b"key"))[:5] == data[-5:]:
            return record(data[:-5]).take(32)
    raise Unreadable("the kit has no good key")


def roots(master: bytes, folders: list[Path], as_of_ms: int | None) -> Iterator[Cursor]:
    for path in (path for folder in folders for path in folder.glob("roots/*.*")):
        if as_of_ms is None or int(path.name.split(".")[1]) <= as_of_ms:
            data = path.read_bytes()
            try:
                yield record(unseal(data[32:], b"KITHROOT", data[8:32], derive(master, "kith root")))
            except CryptoError:
                continue


def segments(root: Cursor, stripes: Stripes) -> Iterator[Cursor]:
    """`root` stands after its sequence."""
    root.varint()
    root.take(16 * root.varint() + 1)
    for _ in range(root.varint()):
        version, shape, length = root.take(VERSION_BYTES), root.take(3), root.varint()
        count = -(-length // (shape[0] << 19))
        packed = b"".join(stripes.read(stripe_id(version, number)) for number in range(count))
        yield record(zstandard.ZstdDecompressor().decompressobj().decompress(packed))


class Catalog:
    def __init__(self, master: bytes, shelves: list[Path], as_of_ms: int | None) -> None:
        owner = bytes(SigningKey(derive(master, "kith identity")).verify_key).hex()
        folders = [shelf / owner for shelf in shelves]
        self.stripes, self.as_of_ms = Stripes(master, folders), as_of_ms
        # By kind and key, each body without its first byte: the extent, if it has one, and the value.
        self.entries: dict[int, dict[bytes, bytes]] = defaultdict(dict)
        newest = max(roots(master, folders, as_of_ms), key=Cursor.varint, default=None)
        if newest is None:
            raise Unreadable("no shelf has a root for this key")
        for segment in segments(newest, self.stripes):
            while segment:
                kind, key, _ = segment.unsigned(), segment.sized(), segment.varint()
                if body := segment.take(segment.unsigned(4)):
                    self.entries[kind][key] = body[1:]
                else:
                    self.entries[kind].pop(key, None)

    def read(self, extent: Extent) -> bytes:
        return self.stripes.read(extent.stripe)[extent.offset:extent.offset + extent.length]
