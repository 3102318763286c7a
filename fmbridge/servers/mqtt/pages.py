"""A channel that carries one HTTP request. It goes to the bridge's own routes, over a socket pair.

Each way, the first message is the head as JSON, the body follows in binary messages, and an empty
one ends it.
"""

import asyncio
import socket
from collections.abc import AsyncIterator
from typing import Any

import aiohttp
from aiohttp.client_proto import ResponseHandler
from yarl import URL

from fmbridge.errors import BadArgument
from fmbridge.mqtt.packets import json_object
from fmbridge.mqtt.stream import Received, Stream
from fmbridge.servers.broker_state import BrokerState
from fmbridge.servers.http.server import HttpConnections
from fmbridge.servers.mqtt.lines import Line
from fmbridge.sharing.access.policy import Peer
from fmbridge.sharing.deadline import Voucher
from fmbridge.strict_json import dumps

#: These describe one hop, or a browser that the client's end has checked.
_NOT_PASSED = {"connection", "expect", "host", "origin", "transfer-encoding", "upgrade"}


class PageLine(Line):
    def __init__(
        self,
        stream: Stream,
        peer: Peer,
        voucher: Voucher,
        state: BrokerState,
        http: HttpConnections,
    ) -> None:
        super().__init__(stream, peer, voucher, state)
        self._http = http

    def _on_end(self) -> None:
        super()._on_end()
        self._stop()

    async def _serve(self) -> None:
        received = await self.stream.receive()
        self._require_fresh(received)
        try:
            async with aiohttp.ClientSession(
                connector=_PairConnector(self._http, self.peer),
                timeout=aiohttp.ClientTimeout(),
                auto_decompress=False,
                skip_auto_headers=("Accept-Encoding", "Content-Type"),
            ) as session:
                await self._exchange(session, json_object(received.message))
        except (aiohttp.ClientError, OSError, ValueError):
            self.expel("The request for a page has failed.")
            return
        await self.stream.drain()
        self.stream.close("The page is complete.")

    async def _exchange(self, session: aiohttp.ClientSession, head: dict[str, Any]) -> None:
        match head:
            case {"method": str(method), "path": str(path), "headers": dict(headers)} if (
                path.startswith("/")
            ):
                url = URL(f"http://localhost{path}", encoded=True)
            case _:
                raise BadArgument("A request for a page needs `method`, `path` and `headers`.")
        body = self._body() if head.get("body") else None
        async with session.request(
            method, url, headers=_passed(headers), data=body, allow_redirects=False
        ) as response:
            answer = {"status": response.status, "headers": _passed(dict(response.headers))}
            await self.stream.send(dumps(answer))
            async for chunk in response.content.iter_any():
                await self.stream.send(chunk)
            await self.stream.send(b"")

    async def _body(self) -> AsyncIterator[bytes]:
        """The last piece is held back until the end has come in time, so a late body is no body."""
        piece = b""
        while (received := await self.stream.receive()).message:
            if piece:
                yield piece
            piece = received.message if isinstance(received.message, bytes) else b""
        self._require_fresh(received)
        yield piece

    def _require_fresh(self, received: Received) -> None:
        self._is_fresh(received)
        self._voucher.check_request(received.made_at)


class _PairConnector(aiohttp.BaseConnector):
    def __init__(self, http: HttpConnections, peer: Peer) -> None:
        super().__init__(force_close=True)
        self._http, self._peer = http, peer

    async def _create_connection(self, *_: Any, **__: Any) -> ResponseHandler:
        near, far = socket.socketpair()
        far.setblocking(False)
        self._http.admit(far, self._peer)
        loop = asyncio.get_running_loop()
        return (await loop.create_connection(self._factory, sock=near))[1]


def _passed(headers: dict[str, Any]) -> dict[str, str]:
    return {name: str(value) for name, value in headers.items() if name.lower() not in _NOT_PASSED}
