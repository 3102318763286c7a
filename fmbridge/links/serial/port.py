"""A serial port as a stream of bytes, wherever it is."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable

from fmbridge.errors import LinkLost
from fmbridge.links.settings import SerialSettings


class SerialPort(asyncio.Protocol, ABC):
    """Calls `on_data` with what arrives, and `on_lost` once if the port fails."""

    def __init__(
        self,
        settings: SerialSettings,
        on_data: Callable[[bytes], None],
        on_lost: Callable[[LinkLost], None],
    ) -> None:
        self.settings = settings
        #: Other programs that had the port open when we opened it, as far as we can see them.
        self.other_users: list[str] = []
        self._on_data = on_data
        self._on_lost = on_lost
        self._closed = LinkLost("port_closed", f"{settings.port} is not open.")
        self._lost: LinkLost | None = self._closed

    @property
    def is_open(self) -> bool:
        return self._lost is None

    @abstractmethod
    async def open(self) -> None:
        """Take the port, unless it is open already, or raise a LinkLost that says why not."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send at once, or raise LinkLost."""

    @abstractmethod
    async def close(self) -> None:
        """Safe twice."""

    def check_identity(self) -> None:
        """Raise LinkLost unless the port is still the one that was opened."""
        if self._lost is not None:
            raise self._lost.with_traceback(None)
