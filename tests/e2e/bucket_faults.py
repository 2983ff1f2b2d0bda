"""An HTTP proxy on loopback that stands before a store, and answers in its place when a test says so."""

from __future__ import annotations

import contextlib
import http.client
import http.server
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass

from buckets import Bucket


@dataclass
class Answer:
    status: int
    body: bytes = b""
    cut: bool = False  # The connection ends before the body does.
    content_range: str = ""


def error(status: int, code: str, message: str = "") -> Answer:
    """With the white space that a slow store sends first."""
    return Answer(status, f'\n <?xml version="1.0"?><Error><Code>{code}</Code><Message>{message}</Message></Error>'
                  .encode())


@dataclass
class Request:
    method: str
    target: str
    headers: dict[str, str]
    body: bytes
    port: int

    @property
    def is_block(self) -> bool:
        return "/blocks/" in self.target

    @property
    def lists_blocks(self) -> bool:
        return "%2Fblocks%2F" in self.target

    def forward(self) -> Answer:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)) as connection:
            connection.request(self.method, self.target, self.body, self.headers)
            answer = connection.getresponse()
            return Answer(answer.status, answer.read())


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Front

    def serve(self) -> None:
        headers = {name.lower(): value for name, value in self.headers.items() if name.lower() != "expect"}
        request = Request(self.command, self.path, headers, self.rfile.read(int(headers.get("content-length", 0))),
                          self.server.bucket.store.port)
        self.server.seen.append(request)
        answer = self.server.fault(request) or request.forward()
        self.send_response(answer.status)
        self.send_header("Content-Length", str(len(answer.body) + answer.cut))
        if answer.content_range:
            self.send_header("Content-Range", answer.content_range)
        self.end_headers()
        self.wfile.write(answer.body)
        self.close_connection = answer.cut

    do_GET = do_PUT = do_DELETE = serve

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):
            super().handle()

    def log_message(self, *_args: object) -> None:
        pass


class Front(http.server.ThreadingHTTPServer):
    """`fault` returns an answer, or None to let the store give one."""

    request_queue_size = 128

    def __init__(self, bucket: Bucket, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.bucket = bucket
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/{bucket.name}"
        self.seen: list[Request] = []
        self.fault: Callable[[Request], Answer | None] = lambda _request: None
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def server_close(self) -> None:
        self.shutdown()
        super().server_close()

    def heal(self) -> None:
        self.fault = lambda _request: None
