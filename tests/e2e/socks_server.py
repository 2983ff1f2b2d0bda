"""A SOCKS5 proxy that knows made-up addresses, and leads only to ports of this test on loopback."""

import select
import socket
import socketserver
import threading


class Handler(socketserver.BaseRequestHandler):
    def take(self, count):
        return self.request.recv(count, socket.MSG_WAITALL)

    def handle(self):
        self.take(self.take(2)[1])
        self.request.sendall(b"\x05\x00")
        kind = self.take(4)[3]
        host = self.take(self.take(1)[0]).decode() if kind == 3 else socket.inet_ntoa(self.take(4))
        port = int.from_bytes(self.take(2), "big")
        self.server.asked.append((host, port))
        try:
            far = socket.create_connection(("127.0.0.1", self.server.routes[host, port]))
        except (KeyError, OSError):
            self.request.sendall(b"\x05\x05\x00\x01" + bytes(6))
            return
        with far:
            self.request.sendall(b"\x05\x00\x00\x01" + bytes(6))
            other = {far: self.request, self.request: far}
            while True:
                for end in select.select(list(other), [], [])[0]:
                    if not (data := end.recv(1 << 16)):
                        return
                    other[end].sendall(data)


class SocksServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, circle):
        super().__init__(("127.0.0.1", circle.reserve_port()), Handler)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.routes = {}
        self.asked = []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        circle.cleanup.callback(self.server_close)
        circle.cleanup.callback(self.shutdown)

    def handle_error(self, request, client_address):
        """A client that goes away is no error of the proxy's."""
