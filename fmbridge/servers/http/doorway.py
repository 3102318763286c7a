"""An HTTP connection from its accept to its end: counted first, then TLS, then aiohttp.

asyncio's own TLS servers show a connection only after its handshake, too late for any limit.
"""

import asyncio
import ssl
from collections.abc import Callable
from typing import cast

from fmbridge.errors import LimitExceeded
from fmbridge.servers.hub import Hub
from fmbridge.sharing.policy import Peer


class Doorway(asyncio.Protocol):
    """Once the connection is ready, everything is passed on to the protocol that `enter` makes."""

    _socket: asyncio.Transport
    peer: Peer

    def __init__(
        self,
        hub: Hub,
        tls: ssl.SSLContext | None,
        enter: Callable[[], asyncio.Protocol],
        doorways: set["Doorway"],
    ) -> None:
        self._hub = hub
        self._tls = tls
        self._enter = enter
        self._doorways = doorways
        self._inner: asyncio.Protocol | None = None
        self._early_data = b""
        self._handshake: asyncio.Task[None] | None = None
        self._first_request_due: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        if (name := transport.get_extra_info("peername")) is None:  # it has gone already
            self.abort()
            return
        self.peer = Peer.from_socket("http", name)
        try:
            self._hub.connect(self.peer)
        except LimitExceeded as refusal:
            self._turn_away(str(refusal))
            return
        self._doorways.add(self)
        loop = asyncio.get_running_loop()
        self._first_request_due = loop.call_later(self._hub.limits.request_time, self.abort)
        if self._tls is None:
            self._pass_on(self._socket)
        else:
            self._socket.pause_reading()
            self._handshake = loop.create_task(self._shake_hands(self._tls))

    def request_has_come(self) -> None:
        if self._first_request_due is not None:
            self._first_request_due.cancel()

    def abort(self) -> None:
        if self._handshake is not None:
            self._handshake.cancel()
        self._socket.abort()
        if self._inner is None:  # TLS tells of no end before its handshake's
            self.connection_lost(None)

    def data_received(self, data: bytes) -> None:
        if self._inner is not None:
            self._inner.data_received(data)
        elif self._handshake is not None:  # it came with the handshake's last message
            self._early_data += data

    def pause_writing(self) -> None:
        if self._inner is not None:
            self._inner.pause_writing()

    def resume_writing(self) -> None:
        if self._inner is not None:
            self._inner.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        if self in self._doorways:
            self._doorways.remove(self)
            self._hub.disconnect(self.peer)
            self.request_has_come()
            inner, self._inner = self._inner, None
            if inner is not None:
                inner.connection_lost(exc)

    async def _shake_hands(self, tls: ssl.SSLContext) -> None:
        secured = None
        try:
            if not self._socket.is_closing():
                loop = asyncio.get_running_loop()
                secured = await loop.start_tls(self._socket, self, tls, server_side=True)
        except OSError:
            pass
        finally:
            if secured is None:
                self._socket.abort()
                self.connection_lost(None)
        if secured is not None and self in self._doorways:
            self._pass_on(secured)

    def _pass_on(self, transport: asyncio.Transport) -> None:
        self._inner = self._enter()
        self._inner.connection_made(transport)
        if self._early_data:
            self._inner.data_received(self._early_data)
            self._early_data = b""

    def _turn_away(self, reason: str) -> None:
        if self._tls is None:
            head = "HTTP/1.1 503 Service Unavailable\r\nContent-Type: text/plain\r\n"
            self._socket.write(f"{head}Content-Length: {len(reason)}\r\n\r\n{reason}".encode())
        self._socket.close()
