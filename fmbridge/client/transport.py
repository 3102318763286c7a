"""How a bridge is reached: message channels, and pages by path. See `transports.py` for which."""

import os
from abc import ABC, abstractmethod
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple


class Route(Enum):
    #: JSON-RPC, as text.
    RPC = "rpc"
    #: The same, in the desktop tool's dialect.
    DESKTOP = "desktop"
    #: The byte stream of a frame port, in binary messages.
    FRAMES = "frames"


@dataclass(frozen=True)
class Options:
    token: str | None = field(default=None, repr=False)
    ca_file: str | os.PathLike[str] | None = None
    #: For opening a channel, in seconds.
    timeout: float = 10.0
    #: A bridge that is silent this long is pinged, and given up half as long later.
    heartbeat: float = 20.0
    #: The traffic is other programs'. So the bridge must count it as remote, even over loopback.
    relayed: bool = False
    #: Trust just the certificate with this SHA-256 digest, whatever its names and dates.
    fingerprint: str | None = None


class Channel(ABC):
    """One session on the bridge. Messages arrive whole, in order and once. It never reconnects."""

    #: If set, `receive` calls this when the bridge asks for a sign of life, and gives none itself.
    on_ping: Callable[[], Awaitable[None]] | None = None

    async def answer_ping(self) -> None:  # noqa: B027 - for transports that have pings
        """Give the bridge a sign of life."""

    @abstractmethod
    async def send(self, message: str | bytes) -> None:
        """Wait while too much is unsent. After the end this does nothing: `receive` tells of it."""

    @abstractmethod
    async def receive(self) -> str | bytes:
        """Raise Disconnected, with the cause, once the channel has ended."""

    @abstractmethod
    async def close(self, *, orderly: bool = True) -> None:
        """Safe twice. Unless `orderly`, the bridge drops the changes that still wait.

        If this is cancelled, what has not left this machine yet never does.
        """


class Page(NamedTuple):
    status: int
    headers: Mapping[str, str]
    #: As it was sent, so still compressed if the headers say so.
    body: AsyncIterator[bytes]


class Transport(ABC):
    """The way to one bridge. Making one does no I/O. Every failure is a BridgeError."""

    #: The board that the URL names. None means the bridge's first.
    board: str | None

    @abstractmethod
    async def open(self, route: Route, board: str | None = None) -> Channel:
        """Begin a session, by default on the URL's board."""

    @abstractmethod
    def fetch(
        self,
        path: str,
        *,
        method: str = "GET",
        headers: Mapping[str, str] | None = None,
        body: bytes | AsyncIterable[bytes] | None = None,
    ) -> AbstractAsyncContextManager[Page]:
        """Ask for a path of the bridge, percent-encoded and with its query. Any status is a Page.

        Only a GET or a HEAD may be sent twice. For others, a lost answer is OutcomeUnknown.
        """

    @abstractmethod
    async def close(self) -> None:
        """Close the channels first."""
