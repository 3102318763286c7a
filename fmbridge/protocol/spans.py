"""Ranges of board memory."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fmbridge.protocol.codes import WIDEST_VALUE


class Span(NamedTuple):
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size

    def covers(self, other: "Span") -> bool:
        return self.address <= other.address and other.end <= self.end

    def overlaps(self, other: "Span") -> bool:
        return self.address < other.end and other.address < self.end

    def pieces(self, longest: int) -> Iterator["Span"]:
        """Cut into pieces of at most `longest` bytes, never inside an aligned value that fits."""
        alignment = min(WIDEST_VALUE, 1 << longest.bit_length() - 1)
        address, end = self.address, self.end
        while end - address > longest:
            cut = (address + longest) // alignment * alignment
            yield Span(address, cut - address)
            address = cut
        yield Span(address, end - address)

    def __str__(self) -> str:
        return f"{self.size} byte{'s' * (self.size != 1)} at {self.address:#010x}"


Spans = tuple[Span, ...]


class Regions:
    """A set of addresses. Spans that touch count as one."""

    def __init__(self, spans: Iterable[Span]) -> None:
        self._bounds: list[tuple[int, int]] = []
        for span in sorted(spans):
            if self._bounds and span.address <= self._bounds[-1][1]:
                start, end = self._bounds[-1]
                self._bounds[-1] = (start, max(end, span.end))
            else:
                self._bounds.append((span.address, span.end))

    def covers(self, span: Span) -> bool:
        address, size = span
        for start, end in self._bounds:  # noqa: SIM110 - any() is slower, and every read asks
            if start <= address and address + size <= end:
                return True
        return False
