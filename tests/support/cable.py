"""A network between the browser and the bridge that can go dead without closing anything.

It can also be long: `round_trip` is in seconds.
"""

import asyncio
import contextlib
from time import monotonic


class Cable:
    def __init__(self, port, round_trip=0):
        self.plugged = asyncio.Event()
        self.plugged.set()
        self._port = port
        self._delay = round_trip / 2
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._carry, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks)

    async def _carry(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        ends = asyncio.CancelledError, ConnectionRefusedError
        with contextlib.suppress(*ends), contextlib.closing(writer):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
            await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))

    async def _copy(self, reader, writer):
        under_way = asyncio.Queue()

        async def take():
            with contextlib.suppress(ConnectionError):
                while data := await reader.read(65536):
                    under_way.put_nowait((monotonic() + self._delay, data))
                    await self.plugged.wait()
            under_way.put_nowait(None)

        async def deliver():
            with contextlib.closing(writer):
                while item := await under_way.get():
                    await asyncio.sleep(item[0] - monotonic())
                    await self.plugged.wait()
                    writer.write(item[1])

        await asyncio.gather(take(), deliver())
