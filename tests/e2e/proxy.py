"""A stand-in for a home link: forwards TCP on loopback, counting bytes, at a rate and with a delay."""

from __future__ import annotations

import asyncio
import contextlib
import socket
import threading
import time


class Proxy:
    """`rate` is bytes a second in each direction, shared by all connections; 0 is no limit. It may be changed."""

    def __init__(self, port: int, target: int, rate: float = 0, delay: float = 0, host: str = "127.0.0.1") -> None:
        self.port, self.target, self.rate, self.delay = port, target, rate, delay
        self.moved = {"up": 0, "down": 0}
        self._busy_until = {"up": 0.0, "down": 0.0}
        self._writers: set[asyncio.StreamWriter] = set()
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=(self._serve(listener),))
        self._thread.start()

    def cut(self) -> None:
        """Breaks the connections that there are. New ones still work."""
        self._loop.call_soon_threadsafe(self._abort_all)

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
            self._loop.close()

    def _abort_all(self) -> None:
        for writer in self._writers:
            writer.transport.abort()

    async def _serve(self, listener: socket.socket) -> None:
        async with await asyncio.start_server(self._connect, sock=listener):
            await self._closing.wait()
            self._abort_all()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    async def _connect(self, near_in: asyncio.StreamReader, near_out: asyncio.StreamWriter) -> None:
        ends = {near_out}
        with contextlib.suppress(OSError, asyncio.CancelledError):
            far_in, far_out = await asyncio.open_connection("127.0.0.1", self.target)
            ends.add(far_out)
            self._writers |= ends
            await asyncio.gather(self._carry(near_in, far_out, "up"), self._carry(far_in, near_out, "down"))
        self._writers -= ends
        for end in ends:
            end.close()

    async def _carry(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, way: str) -> None:
        def deliver(data: bytes) -> None:
            if not data:
                sink.close()
            elif not sink.is_closing():
                sink.write(data)

        with contextlib.suppress(OSError):
            while not sink.is_closing() and (data := await source.read(32 << 10)):
                self.moved[way] += len(data)
                if self.rate:
                    # Time that a late wake-up has cost is made up for, within reason.
                    self._busy_until[way] = max(self._busy_until[way], time.monotonic() - 0.02) + len(data) / self.rate
                    await asyncio.sleep(self._busy_until[way] - time.monotonic())
                if self.delay:
                    self._loop.call_later(self.delay, deliver, data)
                else:
                    deliver(data)
                await sink.drain()
        self._loop.call_later(self.delay + 0.001, deliver, b"")
