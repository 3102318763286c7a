"""An HTTP port: the limit on connections, TLS, and the limit on slow requests."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from aiohttp import web

from fmbridge.errors import LimitExceeded
from fmbridge.servers.http.connection import HttpConnection
from fmbridge.servers.http.routes import Routes
from fmbridge.servers.hub import Hub
from fmbridge.servers.port import Closable, Port
from fmbridge.servers.sockets import Endpoint
from fmbridge.sharing.access.policy import Peer

_CLOSE_TIME = 0.3
_ACCEPTS_PER_WAKE = 32
_PAUSE_WITHOUT_DESCRIPTORS = 0.1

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
        self._connections = HttpConnections(hub, routes, tls, desktop)

    async def serve(self, bound: socket.socket) -> Closable:
        return _Acceptor(bound, self._connections.admit)

    async def close(self) -> None:
        self.stop_listening()
        await self._connections.abort()


class _Acceptor:
    """asyncio's servers show a connection only after its TLS handshake, too late for any limit."""

    def __init__(
        self, listener: socket.socket, admit: Callable[[socket.socket, Peer], None]
    ) -> None:
        self._listener = listener
        self._admit = admit
        self._loop = asyncio.get_running_loop()
        self._resume()

    def close(self) -> None:
        self._loop.remove_reader(self._listener.fileno())
        self._listener.close()

    def _resume(self) -> None:
        if self._listener.fileno() >= 0:
            self._loop.add_reader(self._listener.fileno(), self._accept)

    def _accept(self) -> None:
        for _ in range(_ACCEPTS_PER_WAKE):
            try:
                connection, address = self._listener.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError:  # the listener stays readable, and would spin
                self._loop.remove_reader(self._listener.fileno())
                self._loop.call_later(_PAUSE_WITHOUT_DESCRIPTORS, self._resume)
                return
            connection.setblocking(False)
            self._admit(connection, Peer.from_socket("http", address))


class HttpConnections(web.Server):
    def __init__(self, hub: Hub, routes: Routes, tls: ssl.SSLContext | None, desktop: bool) -> None:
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
        self._tls = tls
        self._desktop = desktop
        self._by_handler: dict[object, HttpConnection] = {}
        self._opening: set[asyncio.Task[None]] = set()

    def admit(self, accepted: socket.socket, peer: Peer) -> None:
        handler = self()
        forget = partial(self._by_handler.pop, handler, None)
        connection = HttpConnection(self._hub, peer, accepted, handler, forget)
        try:
            self._hub.connections.add(connection)
        except LimitExceeded as refusal:
            self._turn_away(accepted, str(refusal))
            return
        self._by_handler[handler] = connection
        opening = asyncio.create_task(self._open(accepted, handler))
        self._opening.add(opening)
        opening.add_done_callback(self._opening.remove)

    async def abort(self) -> None:
        await asyncio.sleep(0)  # a task that is cancelled before it starts would clean nothing up
        for opening in self._opening:
            opening.cancel()
        for connection in self._by_handler.values():
            connection.abort()
        await self.shutdown(_CLOSE_TIME)

    async def _open(self, accepted: socket.socket, handler: web.RequestHandler) -> None:
        connection = self._by_handler[handler]
        patience = self._hub.limits.request_time if self._tls else None
        try:
            await self._loop.connect_accepted_socket(
                lambda: connection, accepted, ssl=self._tls, ssl_handshake_timeout=patience
            )
        except (OSError, asyncio.CancelledError):
            self._by_handler.pop(handler, None)
            self._hub.connections.remove(connection)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if (connection := self._by_handler.get(request.protocol)) is None:  # it has gone already
            raise web.HTTPServiceUnavailable
        connection.begin_request()
        try:
            return await self._routes.handle(request, connection, self._desktop)
        finally:
            connection.end_request()

    def _turn_away(self, connection: socket.socket, reason: str) -> None:
        with connection, suppress(OSError):
            if self._tls is None:
                head = "HTTP/1.1 503 Service Unavailable\r\nContent-Type: text/plain\r\n"
                connection.send(f"{head}Content-Length: {len(reason)}\r\n\r\n{reason}".encode())
                connection.recv(1 << 16)  # closing with unread data would reset it, answer and all
