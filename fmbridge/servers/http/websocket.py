"""JSON-RPC over one WebSocket."""

import asyncio
from collections import deque
from contextlib import suppress
from functools import partial
from math import inf
from time import monotonic

from aiohttp import WSCloseCode, WSMsgType, web

from fmbridge.servers.connections import WRITE_BUFFER
from fmbridge.servers.http.connection import HttpConnection
from fmbridge.servers.http.guard import Caller
from fmbridge.servers.hub import Hub, ServedBoard
from fmbridge.servers.rpc import dispatch
from fmbridge.servers.rpc.client import Client
from fmbridge.sharing.deadline import AFTER_HANG_UP_S, UNSEEN_CLIENT_S

#: A close or a cancellation is seen only after all that came before it, so calls are read far
#: ahead: each socket's up to the first size, and further while all together are within the second.
_OWN_READ_AHEAD, _SHARED_READ_AHEAD = 256 << 10, 16 << 20
#: What a waiting message costs beside its text.
_OVERHEAD = 136
_CLOSE_TIME = 0.5
_LONGEST_REASON = 123


class RpcSocket:
    """Answers in the order asked: some clients take the next message for their reply.

    One task reads, so that pings and a close are seen during a long call; another runs the calls.
    """

    def __init__(
        self,
        hub: Hub,
        served: ServedBoard,
        caller: Caller,
        connection: HttpConnection,
        *,
        desktop: bool,
    ) -> None:
        self.caller = caller
        self._hub = hub
        self._connection = connection
        self._socket = web.WebSocketResponse(
            autoclose=False,
            max_msg_size=hub.limits.message_size,
            compress=False,
            timeout=_CLOSE_TIME,
            writer_limit=WRITE_BUFFER,
            autoping=False,
        )
        # No method: in a cycle with the client, TLS's buffers would stay until a full collection.
        self._send = partial(_send, self._socket, connection)
        self.client = Client(
            hub, served, caller.peer, self._send, connection.output_grew, desktop=desktop
        )
        #: Messages, and when each arrived.
        self._waiting: deque[tuple[str, float]] = deque()
        self._waiting_size = 0
        self._arrived = asyncio.Event()
        self._room = asyncio.Event()
        self._has_ended = False
        self._tasks: list[asyncio.Task[None]] = []

    async def serve(self, request: web.BaseRequest) -> web.WebSocketResponse:
        try:
            await self._socket.prepare(request)
            calls = asyncio.create_task(self._run_calls())
            self._tasks = [calls, asyncio.create_task(self._ping())]
            self._connection.serve(self.client, self._on_end)
            await self._read()
            if self.client.session.hung_up and not calls.done():
                left = self._connection.heard_at + AFTER_HANG_UP_S - monotonic()
                await asyncio.wait([calls], timeout=max(left, 0))
        finally:
            self._stop()
        return self._socket

    async def expel(self, reason: str) -> None:
        self._stop()
        if self._socket.prepared:
            text = reason.encode("ascii", "replace")[:_LONGEST_REASON]
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_TIME):
                    await self._socket.close(code=WSCloseCode.GOING_AWAY, message=text, drain=False)

    def _on_end(self, orderly: bool) -> None:
        self._has_ended = True
        self._room.set()
        if orderly:
            self._hang_up()
        else:  # after the reader, which may yet find a close frame in what has arrived
            asyncio.get_running_loop().call_soon(self._stop_unless_hung_up)

    def _hang_up(self) -> None:
        self.client.hang_up()
        self._arrived.set()

    def _stop_unless_hung_up(self) -> None:
        if not self.client.session.hung_up:
            self._stop()

    def _stop(self) -> None:
        while self._tasks:  # a cancelled task that is kept also keeps the reply that it was sending
            self._tasks.pop().cancel()
        self.client.note_dropped(len(self._waiting))
        self._waiting.clear()
        self._count_waiting(-self._waiting_size)
        self._room.set()
        self.client.close()

    async def _read(self) -> None:
        while True:
            kind, data, _ = await self._socket.receive()
            self.client.session.is_silent = False
            if kind is WSMsgType.PING:
                with suppress(ConnectionError):
                    await self._socket.pong(data)
            elif kind in (WSMsgType.TEXT, WSMsgType.BINARY):
                if self.client.session.closed:
                    self.client.note_dropped(1)
                    return
                await self._take(data if kind is WSMsgType.TEXT else data.decode(errors="replace"))
            elif kind is not WSMsgType.PONG:
                if kind is WSMsgType.CLOSE:
                    self._hang_up()
                return

    async def _take(self, text: str) -> None:
        self.client.calls.preview(text)
        self._waiting.append((text, self._connection.heard_at))
        self._count_waiting(len(text) + _OVERHEAD)
        self._connection.is_busy = True
        self._arrived.set()
        while self._is_full and not self._has_ended:
            self.client.set_patience(UNSEEN_CLIENT_S)
            self._room.clear()
            await self._room.wait()

    @property
    def _is_full(self) -> bool:
        is_past_own = self._waiting_size > _OWN_READ_AHEAD and len(self._waiting) > 1
        return is_past_own and self._hub.connections.read_ahead > _SHARED_READ_AHEAD

    def _count_waiting(self, size: int) -> None:
        self._waiting_size += size
        self._hub.connections.read_ahead += size

    async def _run_calls(self) -> None:
        client = self.client
        while self._waiting or not client.session.hung_up:
            if not self._waiting:
                client.calls.forget_all()
                client.set_patience(inf)
                self._connection.rest()
                self._arrived.clear()
                await self._arrived.wait()
                continue
            text, asked_at = self._waiting.popleft()
            self._count_waiting(-len(text) - _OVERHEAD)
            self._room.set()
            await self._answer(text, asked_at)
            if self._waiting:
                await asyncio.sleep(0)  # calls that need no board would otherwise hold up everyone
        client.close()

    async def _answer(self, text: str, asked_at: float) -> None:
        self.client.set_asked_at(asked_at)
        if (reply := await dispatch.answer(self.client, text)) is not None:
            await self._send(reply)
        self.client.outbox.replied()

    async def _ping(self) -> None:
        """A script that sleeps answers no ping, and may still have to stop a motor afterwards.

        So only its leases lapse. If its machine has vanished, TCP ends the connection.
        """
        while True:
            timeout, quiet = self._hub.limits.peer_timeout, monotonic() - self._connection.heard_at
            if quiet < timeout / 2:
                await asyncio.sleep(timeout / 2 - quiet)
                continue
            pinged_at = monotonic()
            if not self._connection.unread:
                with suppress(ConnectionError):
                    await self._socket.ping()
            await asyncio.sleep(timeout / 2)
            session = self.client.session
            if self._connection.heard_at < pinged_at and not self._is_full:
                if session.holds:
                    session.audit(f"answers no ping, so it gives up {', '.join(session.holds)}")
                session.is_silent = True


async def _send(socket: web.WebSocketResponse, connection: HttpConnection, text: str) -> None:
    connection.will_write(len(text))
    with suppress(ConnectionError):  # the connection reports its end too
        await socket.send_str(text)
