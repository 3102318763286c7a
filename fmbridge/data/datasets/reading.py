"""Which frames a read takes, and what it gave."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fmbridge.data.datasets.dataset import Layout
from fmbridge.data.types.scalars import BitField, Value
from fmbridge.data.variables.frames import frames, read_room
from fmbridge.data.variables.variable import Variable
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.reads.planner import batches


@dataclass(frozen=True)
class Reading:
    job: int
    #: In Unix seconds.
    time: float
    #: Ranges that do not touch, in address order.
    starts: list[int]
    contents: list[bytearray]

    @classmethod
    def of(cls, job: int, time: float, pieces: Iterable[tuple[Span, bytes]]) -> "Reading":
        """`pieces` do not overlap."""
        starts: list[int] = []
        contents: list[bytearray] = []
        for span, data in sorted(pieces):
            if not starts or starts[-1] + len(contents[-1]) != span.address:
                starts.append(span.address)
                contents.append(bytearray())
            contents[-1] += data
        return cls(job, round(time, 6), starts, contents)

    def bytes_at(self, span: Span) -> bytes:
        """Return fewer bytes than were asked for if the read did not cover them."""
        index = bisect_right(self.starts, span.address) - 1
        if index < 0:
            return b""
        offset = span.address - self.starts[index]
        return bytes(self.contents[index][offset : offset + span.size])

    def covers(self, span: Span) -> bool:
        return len(self.bytes_at(span)) == span.size

    def report(self, fields: Mapping[str, Variable]) -> dict[str, Any]:
        values = {name: field.decode(self.bytes_at(field.span)) for name, field in fields.items()}
        invalid = [name for name, value in values.items() if _is_invalid(value)]
        values |= dict.fromkeys(invalid)
        return {"job": self.job, "time": self.time, "values": values, "invalid": invalid}

    def content(self, fields: Mapping[str, Variable]) -> list[object]:
        """Return what changes when a field does, and not when only its neighbours do."""
        return [
            field.decode(self.bytes_at(field.span))
            if isinstance(field.type, BitField)
            else self.bytes_at(Span(field.address, field.type.size))
            for field in fields.values()
        ]


def field_ranges(layout: Layout) -> list[Span]:
    """Return one range over a block's fields, or a set's own ranges with no gap filled."""
    ranges: list[Span] = []
    for span in sorted(field.span for field in layout.fields.values()):
        if ranges and (layout.block is not None or span.address < ranges[-1].end):
            start = ranges[-1].address
            ranges[-1] = Span(start, max(span.end, ranges[-1].end) - start)
        else:
            ranges.append(span)
    return ranges


def transfers(ranges: Sequence[Span], layout: Layout, info: BoardInfo) -> list[Spans]:
    """Group into a frame's worth each. The planner then joins or gathers within a group."""
    boundary, fields = layout.dataset.boundary, layout.fields.values()
    room = max(read_room(info), boundary)
    spans = [part for span in ranges if span.size for part in frames(span, room, boundary, fields)]
    return list(batches(spans, info, room, len(spans)))


def _is_invalid(value: Value) -> bool:
    return value is None or (isinstance(value, list) and None in value)
