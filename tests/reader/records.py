"""The notation of docs/format.md."""

from __future__ import annotations

from typing import NamedTuple

from stripes import STRIPE_ID_BYTES, Unreadable


class Extent(NamedTuple):
    stripe: bytes
    offset: int
    length: int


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

    def signed(self) -> int:
        folded = self.varint()
        return folded >> 1 ^ -(folded & 1)

    def sized(self) -> bytes:
        return self.take(self.varint())

    def strings(self) -> list[bytes]:
        return [self.sized() for _ in range(self.varint())]

    def extent(self) -> Extent:
        return Extent(self.take(STRIPE_ID_BYTES), self.varint(), self.varint())

    def finish(self) -> None:
        if self:
            raise Unreadable("bytes are left over after a record")


def record(data: bytes) -> Cursor:
    cursor = Cursor(data)
    if cursor.unsigned() != 1:
        raise Unreadable("a record has a format that this reader does not know")
    return cursor
