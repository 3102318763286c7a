"""JSON-RPC over one WebSocket."""

import asyncio
from collections import deque
from contextlib import suppress

from aiohttp import WSCloseCode, WSMsgType, web

from fmbridge.servers.http.guard import Caller
from fmbridge.servers.hub import Hub, ServedBoard
from fmbridge.servers.rpc import dispatch
from fmbridge.servers.rpc.client import Client

_MOST_WAITING = 1024
_CLOSE_TIME = 0.5
_LONGEST_REASON = 123


class RpcSocket:
    """Answers in the order asked: some clients take the next message for their reply.

    One task reads, so that pings and a close are seen during a long call; another runs the calls.
    """

    def __init__(self, hub: Hub, served: ServedBoard, caller: Caller, *, desktop: bool) -> None:
        self.caller = caller
        self._size_limit = hub.limits.message_size
        self._socket = web.WebSocketResponse(
            # aiohttp pings after this long, and gives up after half as long again.
            heartbeat=hub.limits.peer_timeout / 1.5,
            max_msg_size=self._size_limit,
            compress=False,
            timeout=_CLOSE_TIME,
        )
        self.client = Client(hub, served, caller.peer, self._send, desktop=desktop)
        self._waiting: deque[str] = deque()
        self._waiting_size = 0
        self._arrived = asyncio.Event()
        self._room = asyncio.Event()

    async def serve(self, request: web.BaseRequest) -> web.WebSocketResponse:
        calls = asyncio.create_task(self._run_calls())
        try:
            await self._socket.prepare(request)
            await self._read()
        finally:
            calls.cancel()
            self.client.close()
        return self._socket

    async def expel(self, reason: str) -> None:
        self._waiting.clear()
        self.client.close()
        if self._socket.prepared:
            text = reason.encode("ascii", "replace")[:_LONGEST_REASON]
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_TIME):
                    await self._socket.close(code=WSCloseCode.GOING_AWAY, message=text, drain=False)

    async def _read(self) -> None:
        async for message in self._socket:
            if message.type is WSMsgType.TEXT:
                text = message.data
            elif message.type is WSMsgType.BINARY:
                text = message.data.decode(errors="replace")
            else:
                return
            if self.client.session.closed:
                return
            self._waiting.append(text)
            self._waiting_size += len(text)
            self._arrived.set()
            while len(self._waiting) >= _MOST_WAITING or self._waiting_size > self._size_limit:
                self._room.clear()
                await self._room.wait()

    async def _run_calls(self) -> None:
        while True:
            if self._waiting:
                await asyncio.sleep(0)  # calls that need no board would otherwise hold up everyone
            while not self._waiting:
                self._arrived.clear()
                await self._arrived.wait()
            text = self._waiting.popleft()
            self._waiting_size -= len(text)
            self._room.set()
            if (reply := await dispatch.answer(self.client, text)) is not None:
                await self._send(reply)
            self.client.outbox.replied()

    async def _send(self, text: str) -> None:
        with suppress(ConnectionError):  # the reader sees the end too, and cleans up
            await self._socket.send_str(text)
