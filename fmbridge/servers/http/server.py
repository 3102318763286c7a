"""An HTTP port: TLS, the limit on connections, and the limit on slow requests."""

import asyncio
import logging
import socket
import ssl

from aiohttp import web

from fmbridge.errors import LimitExceeded
from fmbridge.servers.http.routes import Routes
from fmbridge.servers.hub import Hub
from fmbridge.servers.port import Closable, Port
from fmbridge.servers.sockets import BACKLOG, Endpoint
from fmbridge.sharing.policy import Peer

_CLOSE_TIME = 0.3

# aiohttp logs a malformed request with its text, which may hold the token, and at a client's pace.
_silent = logging.getLogger(f"{__name__}.aiohttp")
_silent.disabled = True


class HttpServer(Port):
    def __init__(
        self,
        hub: Hub,
        routes: Routes,
        endpoint: Endpoint,
        tls: ssl.SSLContext | None,
        *,
        desktop: bool,
    ) -> None:
        super().__init__(hub, endpoint)
        self._tls = tls
        self._connections = _Connections(hub, routes, desktop)

    async def serve(self, bound: socket.socket) -> Closable:
        return await asyncio.get_running_loop().create_server(
            self._connections,
            sock=bound,
            backlog=BACKLOG,
            ssl=self._tls,
            ssl_handshake_timeout=self.hub.limits.request_time if self._tls else None,
        )

    async def close(self) -> None:
        self.stop_listening()
        for handler in self._connections.connections:
            if handler.transport is not None:
                handler.transport.abort()
        await self._connections.shutdown(_CLOSE_TIME)


class _Connections(web.Server):
    def __init__(self, hub: Hub, routes: Routes, desktop: bool) -> None:
        super().__init__(
            self._handle,
            handler_cancellation=True,  # a client's requests end with it
            keepalive_timeout=hub.limits.request_time,
            lingering_time=1.0,
            access_log=None,
            logger=_silent,
            auto_decompress=False,
        )
        self._hub = hub
        self._routes = routes
        self._desktop = desktop
        self._peers: dict[object, Peer] = {}
        self._first_request_due: dict[object, asyncio.TimerHandle] = {}

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        if (name := transport.get_extra_info("peername")) is None:  # it has gone already
            transport.abort()
            return
        peer = Peer.from_socket("http", name)
        try:
            self._hub.connect(peer)
        except LimitExceeded as refusal:
            head = "HTTP/1.1 503 Service Unavailable\r\nContent-Type: text/plain\r\n"
            transport.write(f"{head}Content-Length: {len(str(refusal))}\r\n\r\n{refusal}".encode())
            transport.close()
            return
        self._peers[handler] = peer
        patience = self._hub.limits.request_time
        self._first_request_due[handler] = self._loop.call_later(patience, transport.abort)

    def connection_lost(
        self, handler: web.RequestHandler, exc: BaseException | None = None
    ) -> None:
        super().connection_lost(handler, exc)
        self._stop_timer(handler)
        if (peer := self._peers.pop(handler, None)) is not None:
            self._hub.disconnect(peer)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        self._stop_timer(request.protocol)
        if (peer := self._peers.get(request.protocol)) is None:
            raise web.HTTPServiceUnavailable
        return await self._routes.handle(request, peer, self._desktop)

    def _stop_timer(self, handler: object) -> None:
        if (timer := self._first_request_due.pop(handler, None)) is not None:
            timer.cancel()
