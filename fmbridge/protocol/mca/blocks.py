"""An instrument's memory: blocks of equal elements, their fields, and their v4 addresses."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple, Self

from fmbridge.protocol.mca.exchange import Header, Kind, Memory
from fmbridge.protocol.spans import Span

_ARM_BASE, _FPGA_BASE = 0x00100000, 0x00200000
_WINDOW = 0x10000
#: From here on in a block's window, each of its bit fields appears as a u32.
ALIASES = 0x8000
ALIAS_SIZE = 4


class Element(Enum):
    """The value is the letter of the `struct` module."""

    U16 = "H"
    I16 = "h"
    U32 = "I"
    I32 = "i"
    F32 = "f"

    @property
    def size(self) -> int:
        return struct.calcsize("<" + self.value)

    def pack(self, values: Sequence[float]) -> bytes:
        return struct.pack(f"<{len(values)}{self.value}", *values)

    def unpack(self, data: bytes | bytearray) -> list[float]:
        return list(struct.unpack(f"<{len(data) // self.size}{self.value}", data))


class Field(NamedTuple):
    """`length` elements from `index` on; or, with a `width`, some bits of one element.

    The bits of a float are those of its integer value: 3.0 has bits 0 and 1 set.
    """

    name: str
    index: int  # type: ignore[assignment]
    length: int = 1
    shift: int = 0
    width: int = 0
    #: A bit that starts an action and clears itself, so it is never written back.
    is_action: bool = False

    @property
    def highest(self) -> int:
        return (1 << self.width) - 1

    def extract(self, element: float) -> int | None:
        """Return the bit field's value, or None if the element has no bits to speak of."""
        return int(element) >> self.shift & self.highest if 0 <= element < math.inf else None


@dataclass(frozen=True)
class Block:
    name: str
    number: int
    element: Element
    count: int
    fields: tuple[Field, ...] = ()
    writable: bool = False
    #: Every write reaches flash, and it reads as zeros while it is locked.
    is_calibration: bool = False

    @property
    def on_fpga(self) -> bool:
        return self.name.startswith("fpga_")

    @cached_property
    def span(self) -> Span:
        base = _FPGA_BASE if self.on_fpga else _ARM_BASE
        return Span(base + _WINDOW * self.number, self.count * self.element.size)

    @cached_property
    def bit_fields(self) -> tuple[Field, ...]:
        return tuple(field for field in self.fields if field.width)

    @cached_property
    def aliases(self) -> Span:
        return Span(self.span.address + ALIASES, ALIAS_SIZE * len(self.bit_fields))

    def header(self, memory: Memory, *, write: bool = False) -> Header:
        reading, writing = (
            (Kind.FPGA_READ, Kind.FPGA_WRITE) if self.on_fpga else (Kind.ARM_READ, Kind.ARM_WRITE)
        )
        return Header(writing if write else reading, self.number, memory, self.span.size)

    def resized(self, count: int) -> Self:
        """Fields past the new end go. An array that reached the old end reaches the new one."""
        fields = []
        for field in self.fields:
            to_the_end = field.length > 1 and field.index + field.length == self.count
            if (room := count - field.index) > 0:
                fields.append(
                    field._replace(length=room if to_the_end else min(room, field.length))
                )
        return replace(self, count=count, fields=tuple(fields))

    def field(self, name: str) -> Field | None:
        """Find a field by its name, or an element by its index."""
        if name.isascii() and name.isdigit() and len(name) < 10:
            return Field(name, int(name)) if int(name) < self.count else None
        return next((field for field in self.fields if field.name == name), None)

    def place(self, field: Field) -> Span:
        if field.width:
            offset = ALIAS_SIZE * self.bit_fields.index(field)
            return Span(self.aliases.address + offset, ALIAS_SIZE)
        size = self.element.size
        return Span(self.span.address + field.index * size, field.length * size)

    @cached_property
    def ranges(self) -> tuple[Span, ...]:
        return (self.span, self.aliases) if self.bit_fields else (self.span,)

    def maps(self, span: Span) -> bool:
        return any(each.covers(span) for each in self.ranges)

    def show(self, content: bytes, span: Span) -> bytes | None:
        """Return what lies at a mapped span. None: a bit field of an element that has no bits."""
        if self.span.covers(span):
            return content[span.address - self.span.address : span.end - self.span.address]
        elements, data = self.element.unpack(content), b""
        first, skip = divmod(span.address - self.aliases.address, ALIAS_SIZE)
        for field in self.bit_fields[first : first + math.ceil((skip + span.size) / ALIAS_SIZE)]:
            if (value := field.extract(elements[field.index])) is None:
                return None
            data += value.to_bytes(ALIAS_SIZE, "little")
        return data[skip : skip + span.size]


@dataclass(frozen=True)
class Instrument:
    """What has answered, and the blocks that it has."""

    family: str
    mca_id: int
    serial: str
    blocks: tuple[Block, ...]

    def block(self, name: str) -> Block | None:
        return next((block for block in self.blocks if block.name == name), None)

    def block_at(self, span: Span) -> Block | None:
        """Return the block that has all of `span`."""
        return next((block for block in self.blocks if block.maps(span)), None)
