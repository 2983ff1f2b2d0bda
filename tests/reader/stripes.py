"""From block files to a stripe's bytes, as docs/format.md has it."""

from __future__ import annotations

import ctypes
import ctypes.util
import functools
import hashlib
from collections import defaultdict
from pathlib import Path

from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_encrypt as seal

SODIUM = ctypes.CDLL(ctypes.util.find_library("sodium"))
VERSION_BYTES = 16
STRIPE_ID_BYTES = VERSION_BYTES + 4
FILE_HEADER_BYTES = 8 + STRIPE_ID_BYTES + 1 + 4 + 8
HEADING_BYTES = 8
TAG_BYTES = 16


class Unreadable(Exception):
    pass


def derive(key: bytes, purpose: str, detail: bytes = b"") -> bytes:
    return hashlib.blake2b(purpose.encode() + b"\0" + detail, key=key, digest_size=32).digest()


def xor_stream(key: bytes, nonce: bytes, data: bytes) -> bytes:
    out = ctypes.create_string_buffer(len(data))
    SODIUM.crypto_stream_xchacha20_xor(out, data, ctypes.c_ulonglong(len(data)), nonce, key)
    return out.raw


def stripe_id(version: bytes, number: int) -> bytes:
    return version + number.to_bytes(4, "big")


def nonce_of(position: int, row: int) -> bytes:
    return bytes([position]) + row.to_bytes(4, "big") + bytes(19)


def multiply(a: int, b: int) -> int:
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11d * (a >> 7)
    return product


@functools.cache
def times(factor: int) -> bytes:
    return bytes(multiply(factor, byte) for byte in range(256))


def inverse(value: int) -> int:
    return times(value).index(1)


def data_pages(k: int, pages: dict[int, bytes]) -> list[bytes]:
    """Gauss-Jordan elimination, in which each equation is its coefficients and then its page."""
    rows = [bytes(int(p == j) if p < k else inverse(p ^ j) for j in range(k)) + pages[p] for p in sorted(pages)[:k]]
    for column in range(k):
        pivot = rows.pop(next(i for i in range(column, k) if rows[i][column]))
        pivot = pivot.translate(times(inverse(pivot[column])))
        rows = [(int.from_bytes(row, "big") ^ int.from_bytes(pivot.translate(times(row[column])), "big"))
                .to_bytes(len(row), "big") for row in rows]
        rows.insert(column, pivot)
    return [row[k:] for row in rows]


class Stripes:
    def __init__(self, master: bytes, folders: list[Path]) -> None:
        self.master = master
        self.files: dict[bytes, list[tuple[int, Path]]] = defaultdict(list)
        self.read = functools.lru_cache(maxsize=16)(self._read)
        for path in (path for folder in folders for path in folder.glob("blocks/*/*")):
            address = bytes.fromhex(path.name.split(".")[0])
            self.files[address[:-1]].append((address[-1], path))

    def _read(self, stripe: bytes) -> bytes:
        """A damaged heading gives keys under which no page is good, so each heading is tried."""
        blocks = [(position, path.read_bytes()[FILE_HEADER_BYTES:]) for position, path in self.files[stripe]]
        for heading in {block[:HEADING_BYTES] for _, block in blocks if len(block) > HEADING_BYTES}:
            if heading[0] == 1 and heading[1] and (content := self._decode(stripe, heading, blocks)):
                return content
        raise Unreadable(f"too few good blocks of stripe {stripe.hex()}")

    def _decode(self, stripe: bytes, heading: bytes, blocks: list[tuple[int, bytes]]) -> bytes | None:
        cipher_key = derive(self.master, "kith stripe cipher", stripe + heading)
        checksum_key = derive(self.master, "kith stripe checksum", stripe + heading)
        k, full_page, size = heading[1], 1 << heading[2], int.from_bytes(heading[4:], "big")
        content = bytearray()
        for row, start in enumerate(range(0, size, k * full_page)):
            at, length = HEADING_BYTES + row * (full_page + TAG_BYTES), min(full_page, -((start - size) // k))
            good = {position: block[at:at + length] for position, block in blocks
                    if seal(b"", block[at:at + length], nonce_of(position, row), checksum_key)
                    == block[at + length:at + length + TAG_BYTES]}
            if len(good) < k:
                return None
            for position, page in enumerate(data_pages(k, good)):
                content += xor_stream(cipher_key, nonce_of(position, row), page)
        return bytes(content[:size])
