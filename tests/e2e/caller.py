"""The peer protocol written a second time, so that tests can send a daemon what the command line never would."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass

import xxhash
import zmq
from nacl import bindings as sodium

from circle import Node

PING, PAIR, SURVEY, PUT, GET, DELETE, PUT_ROOT, GET_ROOT, REVIVE, WHEREABOUTS, DIAL_BACK, FENCE = range(1, 13)
OK, UNAVAILABLE, MALFORMED, CORRUPT, MISSING, FULL, DENIED, CONFLICT, STALE = range(9)
RESERVE, CONDEMN, FENCED = 1, 2, 4
AFRESH = 1
ALPHABET = "0123456789abcdefghjkmnpqrstvwxyz"
SWATH_STRIPES = 512
PATIENCE_MS = 90_000


def code_payload(code: str) -> bytes:
    symbols = "".join(code.strip().split("-")[2:])
    bits = "".join(f"{ALPHABET.index(symbol):05b}" for symbol in symbols)
    return bytes(int(bits[at:at + 8], 2) for at in range(0, len(bits) - 7, 8))[:-5]


def code_text(kind: str, payload: bytes) -> str:
    bits = "".join(f"{byte:08b}" for byte in payload + checksum(kind.encode(), payload)[:5])
    symbols = "".join(ALPHABET[int(bits[at:at + 5].ljust(5, "0"), 2)] for at in range(0, len(bits), 5))
    return "-".join(["kith", kind, *(symbols[at:at + 5] for at in range(0, len(symbols), 5))])


def master_key(node: Node) -> bytes:
    return code_payload((node.home / "key").read_text())[1:]


def derive(parent: bytes, purpose: str, detail: bytes = b"") -> bytes:
    return hashlib.blake2b(purpose.encode() + b"\0" + detail, key=parent, digest_size=32).digest()


def varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7f | 0x80]) + varint(value >> 7)


def sized(data: bytes) -> bytes:
    return varint(len(data)) + data


def counted(items: Sequence[bytes]) -> bytes:
    return varint(len(items)) + b"".join(items)


def checksum(name: bytes, data: bytes) -> bytes:
    return bytes(xxhash.xxh3_64_digest(data, seed=xxhash.xxh3_64_intdigest(name)))


def address(number: int, version: bytes = b"v" * 16, position: int = 0) -> bytes:
    return version + number.to_bytes(4, "big") + bytes([position])


def root_id(root: bytes) -> bytes:
    return hashlib.blake2b(root, digest_size=16).digest()


def swaths(addresses: list[bytes]) -> bytes:
    bitmaps: dict[bytes, int] = {}
    for each in addresses:
        number = int.from_bytes(each[16:20], "big")
        first = address(number - number % SWATH_STRIPES, each[:16], each[20])
        bitmaps[first] = bitmaps.get(first, 0) | 1 << number % SWATH_STRIPES
    return b"".join(first + sized(bits.to_bytes(64, "little").rstrip(b"\0")) for first, bits in bitmaps.items())


def request_head(ticket: bytes, op: int, arguments: bytes = b"") -> bytes:
    return b"\1" + ticket + bytes([op]) + arguments


def survey_arguments(epoch: int, counter: int, as_of_ms: int) -> bytes:
    return epoch.to_bytes(8, "big") + counter.to_bytes(8, "big") + varint(as_of_ms)


def put_arguments(where: bytes, flags: int, block: bytes, tenant: bytes = b"") -> bytes:
    return where + bytes([flags]) + checksum(where, block) + (tenant if flags & FENCED else b"")


def get_arguments(where: bytes, offset: int, length: int, as_of_ms: int = 0) -> bytes:
    return where + varint(offset) + varint(length) + varint(as_of_ms)


class Cursor:
    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, size: int) -> bytes:
        assert size <= len(self.rest)
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def varint(self) -> int:
        byte = self.take(1)[0]
        return byte if byte < 0x80 else byte & 0x7f | self.varint() << 7

    def sized(self) -> bytes:
        return self.take(self.varint())


class Keys:
    """The CURVE keys that follow from a seed."""

    def __init__(self, seed: bytes) -> None:
        self.identity, self.signing = sodium.crypto_sign_seed_keypair(seed)
        self.secret = sodium.crypto_sign_ed25519_sk_to_curve25519(self.signing)
        self.public = sodium.crypto_scalarmult_base(self.secret)

    def signature(self, message: bytes) -> bytes:
        return bytes(sodium.crypto_sign(message, self.signing)[:64])

    @staticmethod
    def of_master(master: bytes) -> Keys:
        return Keys(derive(master, "kith identity"))

    @staticmethod
    def of(node: Node) -> Keys:
        return Keys.of_master(master_key(node))

    @staticmethod
    def of_secret(secret: bytes, host: Keys) -> Keys:
        return Keys(derive(secret.ljust(32, b"\0"), "kith invitation", host.identity))

    @staticmethod
    def of_invitation(code: str, host: Node) -> Keys:
        return Keys.of_secret(code_payload(code)[-16:], Keys.of(host))


def reply_key(host: Keys, caller: Keys) -> bytes:
    return derive(sodium.crypto_scalarmult(caller.secret, host.public), "kith reply", host.public + caller.public)


def tag(key: bytes, nonce: bytes, content: bytes) -> bytes:
    return sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(b"", content, nonce, key)


def route_list(routes: list[str]) -> bytes:
    return counted([sized(route.encode()) for route in routes])


def party(keys: Keys, name: str, routes: list[str], space: int, hold_ms: int) -> bytes:
    return b"\1\1" + sized(name.encode()) + keys.identity + route_list(routes) + varint(space) + varint(hold_ms)


def offer(guest: Keys, temporary: Keys, its_party: bytes) -> bytes:
    return its_party + guest.signature(sized(b"kith offer") + temporary.public + its_party)


def statement(keys: Keys, serial: int, routes: list[str]) -> bytes:
    signed = sized(b"kith whereabouts") + b"\1" + keys.identity + varint(serial) + route_list(routes)
    return signed + keys.signature(signed)


def berth_token(relay: Keys, hidden: Keys) -> bytes:
    return derive(reply_key(relay, hidden), "kith berth token")[:16]


def berth_proof(relay: Keys, hidden: Keys, challenge: bytes) -> bytes:
    return derive(derive(reply_key(relay, hidden), "kith berth key"), "kith berth proof", challenge)


@dataclass
class Reply:
    ticket: bytes
    status: int
    body: bytes
    bulk: bytes

    @staticmethod
    def of(key: bytes, head: bytes, *bulk: bytes) -> Reply:
        assert head[-16:] == tag(key, head[-40:-16], head[:-40])
        cursor = Cursor(head[:-40])
        assert cursor.take(1) == b"\1"
        return Reply(cursor.take(16), cursor.take(1)[0], cursor.sized(), b"".join(bulk))


def read_swaths(data: bytes) -> tuple[set[bytes], int]:
    """Their addresses and their digest."""
    cursor, addresses, digest = Cursor(data), set(), 0
    while cursor.rest:
        first, bitmap = cursor.take(21), cursor.sized()
        base, bits = int.from_bytes(first[16:20], "big"), int.from_bytes(bitmap, "little")
        addresses |= {address(base + i, first[:16], first[20]) for i in range(SWATH_STRIPES) if bits >> i & 1}
        digest += int.from_bytes(checksum(first, bitmap), "big") if bitmap else 0
    return addresses, digest % 2**64


class Survey:
    def __init__(self, body: bytes) -> None:
        cursor = Cursor(body)
        self.clock_ms, self.quota, self.stored, self.held, self.free, self.hold_ms, self.frees_in_ms = (
            cursor.varint() for _ in range(7))
        self.roots = [(cursor.take(16), cursor.varint(), cursor.varint()) for _ in range(cursor.varint())]
        self.newest = [root for root, _, newest in self.roots if newest]
        self.flags = cursor.take(1)[0]
        self.epoch, self.counter, self.digest = (int.from_bytes(cursor.take(8), "big") for _ in range(3))
        self.addresses, digest = read_swaths(cursor.sized())
        self.damaged, _ = read_swaths(cursor.sized())
        assert not cursor.rest and (self.flags != AFRESH or digest == self.digest)


class Caller:
    """One connection to a host of the circle. Every reply's tag and ticket are checked."""

    def __init__(self, keys: Keys, host: Node, queued_replies: int = 1000) -> None:
        self.key = reply_key(Keys.of(host), keys)
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        host.circle.cleanup.callback(self.socket.close, 0)
        self.socket.curve_serverkey = Keys.of(host).public
        self.socket.curve_publickey, self.socket.curve_secretkey = keys.public, keys.secret
        self.socket.rcvhwm = queued_replies
        self.socket.rcvtimeo = self.socket.sndtimeo = PATIENCE_MS
        self.handshakes = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        host.circle.cleanup.callback(self.handshakes.close, 0)
        host.circle.cleanup.callback(self.socket.disable_monitor)
        self.socket.connect(f"tcp://127.0.0.1:{host.port}")
        assert self.handshakes.poll(PATIENCE_MS)
        event = self.handshakes.recv_multipart()[0]
        self.admitted = int.from_bytes(event[:2], "little") == zmq.EVENT_HANDSHAKE_SUCCEEDED

    def exchange(self, *frames: bytes) -> Reply:
        self.socket.send_multipart(frames)
        return Reply.of(self.key, *self.socket.recv_multipart())

    def call(self, op: int, arguments: bytes = b"", *bulk: bytes) -> Reply:
        ticket = os.urandom(16)
        reply = self.exchange(request_head(ticket, op, arguments), *bulk)
        assert reply.ticket == ticket
        return reply

    def put(self, where: bytes, block: bytes, flags: int = 0) -> int:
        return self.call(PUT, put_arguments(where, flags, block), block).status

    def get(self, where: bytes, as_of_ms: int = 0) -> bytes | None:
        reply = self.call(GET, get_arguments(where, 0, 1 << 20, as_of_ms))
        assert reply.status in (OK, MISSING)
        return reply.bulk if reply.status == OK else None

    def survey(self, as_of_ms: int = 0) -> Survey:
        reply = self.call(SURVEY, survey_arguments(0, 0, as_of_ms))
        assert reply.status == OK
        return Survey(reply.body)

    def delete(self, addresses: list[bytes], *roots: bytes) -> int:
        return self.call(DELETE, counted(roots), swaths(addresses)).status

    def revive(self, addresses: list[bytes], as_of_ms: int) -> int:
        return self.call(REVIVE, varint(as_of_ms), swaths(addresses)).status

    def put_root(self, root: bytes, *supersedes: bytes) -> int:
        return self.call(PUT_ROOT, counted(supersedes), root).status


def owner_calling(host: Node) -> Caller:
    return Caller(Keys.of(host.circle.owner), host)
