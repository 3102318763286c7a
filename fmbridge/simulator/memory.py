"""A board's address space, in bytes."""

from dataclasses import dataclass


class Crash(Exception):
    """A real board would have stopped with a hard fault here."""


@dataclass(slots=True)
class Region:
    start: int
    end: int
    content: bytearray
    at_reset: bytearray
    writable: bool


class BoardMemory:
    """RAM and flash. Touching anything else is a Crash, and writing to flash does nothing."""

    def __init__(self) -> None:
        self._regions: list[Region] = []

    def map(self, start: int, size: int, *, writable: bool = True) -> None:
        """Add a region, which hides whatever was at its addresses."""
        region = Region(start, start + size, bytearray(size), bytearray(size), writable)
        self._regions.insert(0, region)

    def read(self, address: int, size: int) -> bytes:
        if not size:
            return b""
        region = self.region(address, size)
        offset = address - region.start
        return bytes(region.content[offset : offset + size])

    def write(self, address: int, data: bytes, mask: bytes | None = None) -> None:
        if not data:
            return
        if mask is not None:
            before = self.read(address, len(data))
            data = bytes(o & ~m | d & m for o, d, m in zip(before, data, mask, strict=True))
        region = self.region(address, len(data))
        if region.writable:
            offset = address - region.start
            region.content[offset : offset + len(data)] = data

    def program(self, address: int, data: bytes) -> None:
        """Put bytes into the firmware image, so that they are there after every reset."""
        region = self.region(address, len(data))
        place = slice(address - region.start, address - region.start + len(data))
        region.content[place] = region.at_reset[place] = data

    def text_size(self, address: int, character_size: int = 1) -> int:
        """Return the bytes before the next NUL character."""
        size = 0
        while any(self.read(address + size, character_size)):
            size += character_size
        return size

    def reset(self) -> None:
        for region in self._regions:
            region.content[:] = region.at_reset

    def region(self, address: int, size: int) -> Region:
        for region in self._regions:
            if region.start <= address and address + size <= region.end:
                return region
        raise Crash(f"nothing is mapped at {address:#x} to {address + size - 1:#x}")
