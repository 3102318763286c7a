"""Cutting memory into frames, so that firmware never sees half of a value that fits in one."""

from collections.abc import Iterable, Iterator

from fmbridge.data.types.composites import Array
from fmbridge.data.variables.variable import Variable
from fmbridge.protocol.codes import WIDEST_VALUE
from fmbridge.protocol.spans import Span

#: A job of more bytes than this lets other clients pass between its frames.
LONG_JOB = 1024


def frames(span: Span, room: int, boundary: int, variables: Iterable[Variable]) -> Iterator[Span]:
    """Cut an aligned span at multiples of `boundary`, which is at most `room`."""
    room -= room % boundary
    if span.size <= room:
        yield span
        return
    may_cut = bytearray(b"\1".ljust(boundary, b"\0") * (span.size // boundary))
    for variable in variables:
        start = variable.address - span.address
        end = min(start + variable.type.size, span.size)
        if end <= max(start, 0):
            continue
        unit = _kept_whole(variable, room)
        if unit == variable.type.size:
            inner = [range(max(start + 1, 0), end)]
        else:
            firsts = (start + byte for byte in range(1, unit))
            inner = [range(at if at >= 0 else at % unit, end, unit) for at in firsts]
        for positions in inner:
            may_cut[positions.start : positions.stop : positions.step] = bytes(len(positions))
    at = 0
    while span.size - at > room:
        # Bytes of no known type may be wide values, so an aligned address is the first choice.
        cut = at + room - (span.address + at + room) % WIDEST_VALUE
        if cut <= at or not may_cut[cut]:
            cut = may_cut.rfind(1, at + 1, at + room + 1)
        if cut < 0:  # overlapping fields can leave no good place
            cut = at + room
        yield Span(span.address + at, cut - at)
        at = cut
    yield Span(span.address + at, span.size - at)


def _kept_whole(variable: Variable, room: int) -> int:
    """Return the size of the largest parts of a variable that fit in a frame."""
    if variable.span.size <= room:
        return variable.type.size
    part = variable.type
    while isinstance(part, Array):
        part = part.element
        if part.size <= room:
            return part.size
    return min(WIDEST_VALUE, room)
