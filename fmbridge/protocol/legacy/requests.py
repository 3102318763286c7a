"""Legacy requests as exchanges, and the fields of their replies.

Addresses here are the board's own, which count words on a word-addressed board. Sizes are bytes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

from fmbridge.protocol.board_info import ByteOrder
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import Pipe
from fmbridge.protocol.legacy.info import BRIEF_SIZE, FULL_SIZE
from fmbridge.protocol.legacy.messages import LEGACY, Code
from fmbridge.protocol.messages import LONG, Exchange
from fmbridge.protocol.spans import Span

#: For every request but the recorder's three, the statuses 1 and 2 can only be damage.
_STRICT = replace(LEGACY, short_statuses=frozenset({Status.OK}))


def _request(code: Code, payload: bytes = b"", reply_size: int = 0) -> Exchange:
    return Exchange(_STRICT, code, payload, reply_size)


GET_INFO = _request(Code.GETINFO, reply_size=FULL_SIZE)
GET_BRIEF_INFO = _request(Code.GETINFOBRIEF, reply_size=BRIEF_SIZE)
START_RECORDER = Exchange(LEGACY, Code.STARTREC, b"", 0)
STOP_RECORDER = Exchange(LEGACY, Code.STOPREC, b"", 0)
GET_RECORDER_STATUS = Exchange(LEGACY, Code.GETRECSTS, b"", 0)
GET_APP_STATUS = _request(Code.GETAPPCMDSTS, reply_size=1)
#: Draws "pipe error" from a board that has pipes.
EMPTY_PIPE = _request(Code.PIPE, reply_size=LONG)


def undefined(payload: bytes = b"") -> Exchange:
    """Every board refuses this with "unknown command"."""
    return _request(Code.UNDEFINED, payload)


def read_scope(size: int) -> Exchange:
    return _request(Code.READSCOPE, reply_size=size)


def send_app_command(number: int, arguments: bytes) -> Exchange:
    return _request(Code.SENDAPPCMD, bytes([number]) + arguments)


def get_app_data(size: int) -> Exchange:
    """Always from the start: a board checks the offset, and then ignores it."""
    return _request(Code.GETAPPCMDDATA, bytes([size, 0]), size)


def pipe(frame: Pipe) -> Exchange:
    return _request(Code.PIPE, frame.payload(), LONG)


class Edge(IntEnum):
    NONE = 0
    RISING = 1
    FALLING = 2


class TriggerType(IntEnum):
    UNSIGNED = 0
    SIGNED = 1
    FLOAT = 2


class RecorderTrigger(NamedTuple):
    """A float's `threshold` is its bit pattern."""

    edge: Edge = Edge.NONE
    variable: Span = Span(0, 0)
    type: TriggerType = TriggerType.UNSIGNED
    threshold: int = 0


class RecorderSetUp(NamedTuple):
    rows: int
    rows_after_trigger: int
    time_div: int
    trigger: RecorderTrigger
    variables: Sequence[Span]


class RecorderBuffer(NamedTuple):
    address: int
    oldest_row: int


class TableInfo(NamedTuple):
    flags: int
    size: int
    address: int


_FAST_READS = {
    1: (Code.READVAR8, Code.READVAR8_EX),
    2: (Code.READVAR16, Code.READVAR16_EX),
    4: (Code.READVAR32, Code.READVAR32_EX),
}
FAST_READ_SIZES = frozenset(_FAST_READS)


@dataclass(frozen=True, slots=True)
class Dialect:
    """The requests whose form depends on a board's byte order and address size (2 or 4)."""

    byte_order: ByteOrder
    address_size: int

    def read(self, address: int, size: int) -> Exchange:
        code = self._pick(Code.READMEM, Code.READMEM_EX)
        return _request(code, bytes([size]) + self._address(address), size)

    def fast_read(self, address: int, size: int) -> Exchange:
        return _request(self._pick(*_FAST_READS[size]), self._address(address), size)

    def write(self, address: int, data: bytes, mask: bytes | None = None) -> Exchange:
        payload = bytes([len(data)]) + self._address(address) + data
        if mask is None:
            return _request(self._pick(Code.WRITEMEM, Code.WRITEMEM_EX), payload)
        return _request(self._pick(Code.WRITEMEMMASK, Code.WRITEMEMMASK_EX), payload + mask)

    def set_up_scope(self, variables: Sequence[Span]) -> Exchange:
        return _request(self._pick(Code.SETUPSCOPE, Code.SETUPSCOPE_EX), self._list(variables))

    def set_up_recorder(self, set_up: RecorderSetUp) -> Exchange:
        edge, (address, size), kind, threshold = set_up.trigger
        limit = threshold.to_bytes(size, self.byte_order, signed=kind is TriggerType.SIGNED)
        fields = (
            bytes([edge]),
            *map(self._u16, (set_up.rows, set_up.rows_after_trigger, set_up.time_div)),
            self._address(address),
            bytes([size, kind]),
            limit.ljust(4, b"\0"),  # the first bytes, in either byte order
            self._list(set_up.variables),
        )
        return _request(self._pick(Code.SETUPREC, Code.SETUPREC_EX), b"".join(fields))

    def get_recorder_buffer(self) -> Exchange:
        return _request(self._pick(Code.GETRECBUFF, Code.GETRECBUFF_EX), b"", self.address_size + 2)

    def recorder_buffer(self, data: bytes) -> RecorderBuffer:
        return RecorderBuffer(self.number(data[:-2]), self.number(data[-2:]))

    def get_table_info(self, index: int) -> Exchange:
        code = self._pick(Code.GETTSAINFO, Code.GETTSAINFO_EX)
        return _request(code, self._u16(index), 4 + self.address_size)

    def table_info(self, data: bytes) -> TableInfo:
        return TableInfo(self.number(data[:2]), self.number(data[2:4]), self.number(data[4:]))

    def get_string_length(self, address: int) -> Exchange:
        return _request(self._pick(Code.GETSTRLEN, Code.GETSTRLEN_EX), self._address(address), 2)

    def number(self, data: bytes) -> int:
        return int.from_bytes(data, self.byte_order)

    def numbers(self, data: bytes, width: int) -> list[int]:
        return [self.number(data[at : at + width]) for at in range(0, len(data), width)]

    def _pick(self, plain: Code, extended: Code) -> Code:
        return extended if self.address_size == 4 else plain

    def _address(self, address: int) -> bytes:
        return address.to_bytes(self.address_size, self.byte_order)

    def _u16(self, value: int) -> bytes:
        return value.to_bytes(2, self.byte_order)

    def _list(self, variables: Sequence[Span]) -> bytes:
        entries = (bytes([size]) + self._address(address) for address, size in variables)
        return bytes([len(variables)]) + b"".join(entries)
