"""From a volume, or a snapshot of one, to a disk image, as docs/format.md has it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import zstandard

from catalog import Catalog
from records import Cursor, Extent, record
from stripes import VERSION_BYTES, Stripes, Unreadable, stripe_id

KIND_VOLUME, KIND_VOLUME_SNAPSHOT = 0xd0, 0xd1
ID_BYTES = HASH_BYTES = 16
LOG_IS_OPEN, FIRST_COPY_IS_COMPLETE = 1, 2
TRAILER_BYTES = 9


class Stored(NamedTuple):
    extent: Extent
    hash: bytes


# By block number. None stands for zeros.
Blocks = dict[int, Stored | None]


class Note(NamedTuple):
    batch_ms: int
    settled: int
    blocks: Blocks


def parts(total: int, least: int, most_parts: int) -> tuple[int, int]:
    """How much a leaf or a zone covers, and how many there are."""
    while total > least * most_parts:
        least *= 2
    return least, -(-total // least)


class Volume:
    def __init__(self, key: bytes, value: bytes) -> None:
        self.id, self.log_version = key[:ID_BYTES], key[ID_BYTES:ID_BYTES + VERSION_BYTES]
        fields = record(value)
        self.name, self.size, self.block_size = fields.sized(), fields.varint(), 1 << fields.unsigned()
        self.leaf_blocks, self.leaf_count = parts(-(-self.size // self.block_size), 512, 16384)
        _, self.log_first = fields.take(3), fields.varint()
        fields.varint(), fields.take(16), fields.sized()
        self.flags = fields.unsigned()
        self.checkpoint = self.read_instant(fields)
        for _ in range(parts(self.size, 10 << 20, 32768)[1]):
            fields.varint(), fields.varint()
        fields.finish()

    def read_instant(self, fields: Cursor) -> list[Extent | None]:
        fields.varint()
        return [fields.extent() if fields.unsigned() else None for _ in range(self.leaf_count)]

    def snapshot(self, catalog: Catalog, prefix: str) -> list[Extent | None]:
        for key, value in catalog.entries[KIND_VOLUME_SNAPSHOT].items():
            if key.hex().startswith(self.id.hex() + prefix):
                fields = record(value)
                fields.varint(), fields.varint(), fields.sized(), fields.strings()
                instant = self.read_instant(fields)
                fields.finish()
                return instant
        raise Unreadable("the volume has no such snapshot")

    def notes(self, stripes: Stripes) -> Iterator[tuple[int, Note]]:
        """Those of the log's stripes that can be read, with their numbers."""
        for stripe in sorted(stripes.files):
            number = int.from_bytes(stripe[VERSION_BYTES:], "big")
            if stripe.startswith(self.log_version) and number >= self.log_first:
                try:
                    content = stripes.read(stripe)
                except Unreadable:
                    continue
                yield number, read_note(stripe, content, self.block_size)

    def log(self, catalog: Catalog) -> Blocks:
        applied: Blocks = {}
        batch: Blocks = {}
        wanted = self.log_first
        for number, note in self.notes(catalog.stripes):
            if catalog.as_of_ms and note.batch_ms > catalog.as_of_ms:
                break
            if note.settled > wanted:
                raise Unreadable(f"stripe {wanted} of the log cannot be read, so flushed writes are lost")
            if number == wanted:
                wanted += 1
                batch |= note.blocks
                if note.batch_ms:
                    applied |= batch
                    batch = {}
        return applied


def find_volume(catalog: Catalog, name: str) -> Volume:
    counting = {key[:ID_BYTES]: Volume(key, value) for key, value in sorted(catalog.entries[KIND_VOLUME].items())}
    for volume in counting.values():
        if volume.name == name.encode() and volume.flags & FIRST_COPY_IS_COMPLETE:
            return volume
    raise Unreadable("there is no such volume, or its first copy is not complete")


def read_leaf(leaf: Cursor) -> Iterator[Stored | None]:
    versions: list[bytes] = []
    while leaf:
        if not (size := leaf.varint()):
            yield None
            continue
        if (which := leaf.varint()) == len(versions):
            versions.append(leaf.take(VERSION_BYTES))
        yield Stored(Extent(stripe_id(versions[which], leaf.varint()), leaf.varint(), size), leaf.take(HASH_BYTES))


def read_note(stripe: bytes, content: bytes, block_size: int) -> Note:
    trailer = Cursor(content[-TRAILER_BYTES:])
    settled, length = trailer.unsigned(4), trailer.unsigned(4)
    record(trailer.take(1))
    fields = record(content[-TRAILER_BYTES - length:-TRAILER_BYTES])
    note = Note(fields.varint(), settled, {})
    number, offsets = 0, {"plain": 0, "compressed": fields.varint()}
    while fields:
        number, size = number + fields.signed(), fields.varint()
        sort = "plain" if size == block_size else "compressed"
        note.blocks[number] = Stored(Extent(stripe, offsets[sort], size), fields.take(HASH_BYTES)) if size else None
        offsets[sort] += size
    return note


def read_block(catalog: Catalog, stored: Stored, block_size: int) -> bytes:
    block = catalog.read(stored.extent)
    if len(block) != block_size:
        block = zstandard.decompress(block, block_size)
    if not hashlib.sha256(block).digest().startswith(stored.hash):
        raise Unreadable(f"a block in stripe {stored.extent.stripe.hex()} does not match its hash")
    return block


def restore(catalog: Catalog, name: str, prefix: str, target: str) -> None:
    """The volume's snapshot whose id starts with `prefix`, or without one the volume itself."""
    volume = find_volume(catalog, name)
    blocks: Blocks = {}
    for index, extent in enumerate(volume.snapshot(catalog, prefix) if prefix else volume.checkpoint):
        if extent:
            blocks.update(enumerate(read_leaf(record(catalog.read(extent))), index * volume.leaf_blocks))
    if not prefix and volume.flags & LOG_IS_OPEN:
        blocks |= volume.log(catalog)
    with open(target, "xb") as image:
        for stored, number in sorted((stored, number) for number, stored in blocks.items() if stored):
            image.seek(number * volume.block_size)
            image.write(read_block(catalog, stored, volume.block_size))
        image.truncate(volume.size)
