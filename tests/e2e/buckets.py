"""A real S3 server for the tests, and a way to look into its buckets that shares no code with Kith."""

from __future__ import annotations

import contextlib
import hashlib
import hmac
import http.client
import importlib.util
import os
import re
import select
import subprocess
import sys
import tempfile
import time
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from circle import Circle, Node

REGION = "kith-test-1"  # Not the default, so Kith has to learn it.
KEY_ID, SECRET = "home:AKIDFIRST", "first/Secret+0123456789abcdef"
OTHER_KEY_ID, OTHER_SECRET = "home:AKIDSECOND", "second/Secret+0123456789abcdef"


class Store:
    """Both keys above open all its buckets."""

    def __init__(self, port: int, ahead: int) -> None:
        self.port = port
        self.ahead = ahead

    def request(self, method: str, path: str, body: bytes = b"", query: str = "") -> bytes:
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(time.time() + self.ahead))
        digest = hashlib.sha256(body).hexdigest()
        headers = {"host": f"127.0.0.1:{self.port}", "x-amz-content-sha256": digest, "x-amz-date": stamp}
        names, scope = ";".join(headers), f"{stamp[:8]}/{REGION}/s3/aws4_request"
        canonical = "\n".join([method, path, query, *map(":".join, headers.items()), "", names, digest])
        signature = f"AWS4{SECRET}".encode()
        for part in *scope.split("/"), \
                f"AWS4-HMAC-SHA256\n{stamp}\n{scope}\n{hashlib.sha256(canonical.encode()).hexdigest()}":
            signature = hmac.digest(signature, part.encode(), "sha256")
        headers["authorization"] = \
            f"AWS4-HMAC-SHA256 Credential={KEY_ID}/{scope}, SignedHeaders={names}, Signature={signature.hex()}"
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)) as connection:
            connection.request(method, f"{path}?{query}" if query else path, body, headers)
            answer = connection.getresponse()
            content = answer.read()
        assert answer.status // 100 == 2, content
        return content

    def new_bucket(self) -> Bucket:
        bucket = Bucket(self, f"b{os.urandom(6).hex()}")
        self.request("PUT", f"/{bucket.name}")
        return bucket


class Bucket:
    def __init__(self, store: Store, name: str) -> None:
        self.store = store
        self.name = name
        self.url = f"http://127.0.0.1:{store.port}/{name}"

    def keys(self, containing: str = "") -> list[str]:
        found: list[str] = []
        while True:
            query = f"marker={urllib.parse.quote(found[-1], safe='')}" if found else ""
            page = re.findall("<Key>(.*?)</Key>", self.store.request("GET", f"/{self.name}", query=query).decode())
            if not page:
                return [key for key in found if containing in key]
            found += page

    def get(self, key: str) -> bytes:
        return self.store.request("GET", f"/{self.name}/{key}")

    def put(self, key: str, body: bytes) -> None:
        self.store.request("PUT", f"/{self.name}/{key}", body)

    def delete(self, *keys: str) -> None:
        for key in keys:
            self.store.request("DELETE", f"/{self.name}/{key}")


@contextlib.contextmanager
def new_store(ahead: int = 0, page_size: int = 1000) -> Iterator[Store]:
    """Its clock is `ahead` by that many seconds."""
    if not importlib.util.find_spec("swift"):
        pytest.skip("needs python3-swift, which packaging/install-deps test installs")
    clock = ["faketime", "--exclude-monotonic", "-f", f"{ahead:+}"] if ahead else []
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory(prefix="kith-test-s3-") as folder, \
            subprocess.Popen([*clock, sys.executable, str(Path(__file__).with_name("swift_server.py")), folder, REGION,
                              str(page_size), KEY_ID, SECRET, OTHER_KEY_ID, OTHER_SECRET],
                             stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        assert server.stdout and select.select([server.stdout], [], [], 300)[0]
        port = server.stdout.readline()
        assert port, "the S3 server did not start"
        for name in list(os.environ):  # Whoever runs the tests may have credentials of their own, or a proxy.
            if name.startswith("AWS_") or name.lower().endswith("_proxy"):
                patch.delenv(name)
        yield Store(int(port), ahead)


def credentials_file(circle: Circle, key_id: str = KEY_ID, secret: str = SECRET) -> Path:
    path = circle.fresh()
    path.write_text(f"[default]\naws_access_key_id = {key_id}\naws_secret_access_key = {secret}\n")
    return path


def add_bucket(circle: Circle, url: str, *args: object, name: str = "cloud") -> None:
    circle.owner.run("partner", "add-bucket", name, url, "--credentials", credentials_file(circle), *args)


def partner_of(node: Node, name: str = "cloud") -> Any:
    """As it is now."""
    return next(partner for partner in node.json("partner", "ping") if partner["name"] == name)
