"""An HTTP port."""

import asyncio
import logging
import socket
import ssl
from typing import cast

from aiohttp import web

from fmbridge.servers.http.doorway import Doorway
from fmbridge.servers.http.routes import Routes
from fmbridge.servers.hub import Hub
from fmbridge.servers.port import Closable, Port
from fmbridge.servers.sockets import BACKLOG, Endpoint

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
        self._routes = routes
        self._desktop = desktop
        self._doorways: set[Doorway] = set()
        self._aiohttp = web.Server(
            self._handle,
            handler_cancellation=True,  # a client's requests end with it
            keepalive_timeout=hub.limits.request_time,
            lingering_time=1.0,
            access_log=None,
            logger=_silent,
            auto_decompress=False,
        )

    async def serve(self, bound: socket.socket) -> Closable:
        return await asyncio.get_running_loop().create_server(
            lambda: Doorway(self.hub, self._tls, self._aiohttp, self._doorways),
            sock=bound,
            backlog=BACKLOG,
        )

    async def close(self) -> None:
        self.stop_listening()
        for doorway in list(self._doorways):
            doorway.abort()
        await self._aiohttp.shutdown(_CLOSE_TIME)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.transport is None:  # it has gone already
            raise web.HTTPServiceUnavailable
        doorway = cast(Doorway, request.transport.get_protocol())
        doorway.request_has_come()
        return await self._routes.handle(request, doorway.peer, self._desktop)
