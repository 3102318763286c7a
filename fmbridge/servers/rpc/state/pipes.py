"""One client's open pipes, and its defaults for them."""

from collections.abc import Callable
from typing import Any

from fmbridge.data.errors import NotSetUp
from fmbridge.data.streaming.pipes import OpenPipe
from fmbridge.data.types.composites import Array
from fmbridge.data.types.scalars import DataType, Value
from fmbridge.protocol.board_info import ByteOrder
from fmbridge.protocol.codes import Level
from fmbridge.sharing.session import Session


class Pipes:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.open: dict[int, OpenPipe] = {}
        self.write_whole = self.read_whole = self.unicode = False
        self.wait_ms = 0.0

    def __getitem__(self, port: int) -> OpenPipe:
        if port not in self.open:
            raise NotSetUp(f"Pipe {port} is not open. Call PipeOpen first.")
        return self.open[port]

    @property
    def order(self) -> ByteOrder:
        return self._session.require(Level.READ).byte_order

    def encoding(self, unicode: bool | None) -> str:
        is_wide = self.unicode if unicode is None else unicode
        return ("utf-16-le" if self.order == "little" else "utf-16-be") if is_wide else "utf-8"

    def close(self) -> None:
        for pipe in self.open.values():
            pipe.stop()

    async def write(self, port: int, data: bytes, fitting: int, whole: bool | None) -> bool:
        """Queue the first `fitting` bytes, unless all or nothing is wanted."""
        if fitting < len(data) and (self.write_whole if whole is None else whole):
            return False
        await self[port].write(data[:fitting])
        return True

    async def write_numbers(
        self, port: int, element: DataType, data: list[Any], whole: bool | None
    ) -> int:
        patches = Array(element, len(data)).encode(data, 0, self.order)
        encoded = b"".join(patch.data for patch in patches)
        count = min(len(data), self[port].room // element.size)
        return count if await self.write(port, encoded, count * element.size, whole) else 0

    async def wait(
        self, port: int, ready: Callable[[], bool], wait_ms: float | None, whole: bool | None
    ) -> bool:
        """Return whether what has come by then may be read."""
        is_ready = await self[port].wait(
            ready, (self.wait_ms if wait_ms is None else wait_ms) / 1e3
        )
        return is_ready or not (self.read_whole if whole is None else whole)

    async def read_numbers(
        self, port: int, element: DataType, wait_ms: float | None, count: int, whole: bool | None
    ) -> list[Value]:
        received, order = self[port].received, self.order
        wanted = max(count, 1) * element.size
        if not await self.wait(port, lambda: len(received) >= wanted, wait_ms, whole):
            return []
        size = min(len(received) // element.size, count or len(received)) * element.size
        values = element.decode_run(bytes(received[:size]), order)
        del received[:size]
        return values
