"""One client's channel to a far bridge."""

import asyncio
from collections import deque
from contextlib import suppress
from math import inf
from time import monotonic

from fmbridge.client.transport import Channel
from fmbridge.protocol import relay

_MOST_UNSENT = 4 << 20
#: What a waiting message costs beside its content.
_OVERHEAD = 64
_ORDERLY_CLOSE_S, _ABORT_S = 2.0, 0.25


class Tunnel:
    """Says when each message was sent, so that the bridge can tell if it was stuck on its way."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._unsent: deque[str | bytes] = deque()
        self._unsent_size = 0
        self._posted = asyncio.Event()
        self._room = asyncio.Event()
        self._opened_at = monotonic()
        self._told_at = -inf
        #: None while it is open. Then: whether what is unsent still goes out.
        self._is_orderly: bool | None = None
        self._limit: asyncio.Timeout | None = None
        self._tell_clock()
        #: Done when the channel has been closed.
        self.closed = asyncio.create_task(self._run())

    def post(self, message: str | bytes) -> None:
        if self._is_orderly is None:
            self._tell_clock()
            self._queue(message)

    async def wait_for_room(self) -> None:
        while self._unsent_size > _MOST_UNSENT and self._is_orderly is None:
            self._room.clear()
            await self._room.wait()

    def close(self, *, orderly: bool) -> None:
        """Only the first call counts. The channel's `receive` ends soon afterwards."""
        if self._is_orderly is not None:
            return
        self._is_orderly = orderly
        if not orderly:
            self._unsent.clear()
        if self._limit is not None:
            self._limit.reschedule(asyncio.get_running_loop().time() + self._time_to_close)
        self._posted.set()
        self._room.set()

    @property
    def _time_to_close(self) -> float:
        return _ORDERLY_CLOSE_S if self._is_orderly else _ABORT_S

    def _tell_clock(self) -> None:
        if (now := monotonic()) - self._told_at >= relay.CLOCK_STEP_S:
            self._told_at = now
            self._queue(f"{relay.CLOCK}{now - self._opened_at:.4f}")

    def _queue(self, message: str | bytes) -> None:
        self._unsent.append(message)
        self._unsent_size += len(message) + _OVERHEAD
        self._posted.set()

    async def _run(self) -> None:
        is_flushed = False
        with suppress(TimeoutError):
            patience = None if self._is_orderly is None else self._time_to_close
            async with asyncio.timeout(patience) as self._limit:
                await self._write()
                is_flushed = True
        with suppress(TimeoutError):
            async with asyncio.timeout(self._time_to_close):
                await self.channel.close(orderly=bool(self._is_orderly) and is_flushed)

    async def _write(self) -> None:
        while self._unsent or self._is_orderly is None:
            if not self._unsent:
                self._posted.clear()
                await self._posted.wait()
                continue
            message = self._unsent.popleft()
            await self.channel.send(message)
            self._unsent_size -= len(message) + _OVERHEAD
            self._room.set()
