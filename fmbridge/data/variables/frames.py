"""Cutting memory into frames, so that firmware never sees half of a value that fits in one."""

from collections.abc import Iterable, Iterator

from fmbridge.data.types.composites import Array, Structure
from fmbridge.data.types.scalars import DataType
from fmbridge.data.variables.variable import Variable
from fmbridge.protocol.board_info import BoardInfo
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
        if variable.span.overlaps(span):
            _keep_whole(may_cut, variable.type, variable.address - span.address, room)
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


def read_frames(variable: Variable, info: BoardInfo) -> Iterator[Span]:
    boundary = variable.boundary or 1
    return frames(variable.span, max(read_room(info), boundary), boundary, [variable])


def read_room(info: BoardInfo) -> int:
    """Return how many bytes are sure to be read in one transfer."""
    return info.device_room or info.mtu


def _keep_whole(may_cut: bytearray, data_type: DataType, start: int, room: int) -> None:
    """Forbid cuts inside the largest parts of a value that fit in a frame."""
    end = min(start + data_type.size, len(may_cut))
    if end <= max(start, 0):
        return
    if data_type.size <= room:
        _forbid(may_cut, range(max(start + 1, 0), end))
    elif isinstance(data_type, Structure):
        for offset, member in data_type.members.values():
            _keep_whole(may_cut, member, start + offset, room)
    elif isinstance(data_type, Array) and (unit := data_type.element.size) <= room:
        for first in range(start + 1, start + unit):
            _forbid(may_cut, range(first if first >= 0 else first % unit, end, unit))
    elif isinstance(data_type, Array):
        for at in range(start, end, data_type.element.size):
            _keep_whole(may_cut, data_type.element, at, room)


def _forbid(may_cut: bytearray, positions: range) -> None:
    may_cut[positions.start : positions.stop : positions.step] = bytes(len(positions))
