"""What the frame ports and the HTTP ports have in common."""

import socket
from abc import ABC, abstractmethod
from typing import Protocol

from fmbridge.servers.hub import Hub
from fmbridge.servers.sockets import Endpoint, bind


class Closable(Protocol):
    def close(self) -> None: ...


class Port(ABC):
    """Binding is apart from serving, so that a reload can get all its ports before it uses any."""

    kinds: tuple[socket.SocketKind, ...] = (socket.SOCK_STREAM,)

    def __init__(self, hub: Hub, endpoint: Endpoint) -> None:
        self.hub = hub
        self.endpoint = endpoint
        self._bound: list[socket.socket] = []
        self._serving: list[Closable] = []

    def bind(self) -> None:
        """Raises StartError."""
        for kind in self.kinds:
            self._bound += bind(self.endpoint, kind, self.hub.limits.peer_timeout)

    async def listen(self) -> None:
        while self._bound:
            self._serving.append(await self.serve(self._bound.pop()))

    def stop_listening(self) -> None:
        """Free the port. TCP clients stay connected."""
        for holder in (*self._bound, *self._serving):
            holder.close()
        self._bound, self._serving = [], []

    @abstractmethod
    async def serve(self, bound: socket.socket) -> Closable: ...

    @abstractmethod
    async def close(self) -> None:
        """Stop listening, and end every connection."""
