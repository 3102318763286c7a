"""A TCP proxy that puts a distance between a client and a server, and can fail as networks do.

As a program: `python -m tests.support.distance PORT ROUND_TRIP` prints its URL, and serves.
"""

import asyncio
import contextlib
import socket
import struct
import sys


class Distance:
    """All that passes takes half of `round_trip`, closes and resets too.

    While `flowing` is clear nothing passes, and afterwards all of it does, as through a VPN that
    comes back. `make_socket` can put the proxy into a network namespace.
    """

    def __init__(self, port, round_trip=0.0, *, host="127.0.0.1", make_socket=socket.socket):
        self.round_trip = round_trip
        self.flowing = asyncio.Event()
        self.flowing.set()
        #: All that clients have sent.
        self.sent = bytearray()
        self._server_address = (host, port)
        self._make_socket = make_socket
        self._tasks = set()
        self._writers = set()

    async def __aenter__(self):
        listener = self._socket()
        listener.bind(("127.0.0.1", 0))
        self.port = listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self._server = await asyncio.start_server(self._carry, sock=listener)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks)

    def reset_all(self):
        """End every connection at both ends, and lose what is under way."""
        for writer in self._writers:
            _reset(writer)

    def _socket(self):
        made = self._make_socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        made.setblocking(False)
        return made

    async def _carry(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        with contextlib.suppress(asyncio.CancelledError, OSError), contextlib.ExitStack() as stack:
            stack.callback(writer.close)
            far = stack.enter_context(self._socket())
            await asyncio.get_running_loop().sock_connect(far, self._server_address)
            far_reader, far_writer = await asyncio.open_connection(sock=far.dup())
            far.close()
            stack.callback(far_writer.close)
            self._writers |= {writer, far_writer}
            stack.callback(self._writers.difference_update, {writer, far_writer})
            up, down = asyncio.Queue(), asyncio.Queue()
            await asyncio.gather(
                self._receive(reader, up, self.sent),
                self._deliver(up, far_writer),
                self._receive(far_reader, down),
                self._deliver(down, writer),
            )

    async def _receive(self, reader, queue, record=None):
        """Queue the data, and then b"" for a close or None for a reset."""
        data = True
        while data:
            try:
                data = await reader.read(1 << 16)
            except OSError:
                data = None
            if data and record is not None:
                record += data
            queue.put_nowait((asyncio.get_running_loop().time() + self.round_trip / 2, data))

    async def _deliver(self, queue, writer):
        while True:
            due, data = await queue.get()
            if (left := due - asyncio.get_running_loop().time()) > 0:
                await asyncio.sleep(left)
            await self.flowing.wait()
            if data is None:
                return _reset(writer)
            if not writer.is_closing():
                with contextlib.suppress(OSError):
                    writer.write(data) if data else writer.write_eof()
            if not data:
                return None


def _reset(writer):
    with contextlib.suppress(OSError):
        linger = struct.pack("ii", 1, 0)
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    writer.transport.abort()


async def _serve(port, round_trip):
    async with Distance(port, round_trip) as distance:
        print(distance.url, flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1]), float(sys.argv[2])))
