"""Walking a board's symbol tables (TSA, version 3), without I/O.

The walk is a generator: it yields requests and is sent their replies. What the entries mean is
the business of `fmbridge.data`.
"""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

from fmbridge.errors import LimitExceeded, Unsupported
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import Command, GetStringLength, GetTsaInfo, ReadMemory
from fmbridge.protocol.leb128 import Reader
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.parsing import check_span
from fmbridge.protocol.spans import Span

_T = TypeVar("_T")
Steps = Generator[Command, Reply, _T]

VERSION = 3
MAX_TABLES = 1024
MAX_ENTRIES = 65536
MAX_STRING = 1024
RESOURCE_TYPE_PREFIX = b"\xed:U:"
_WORD_SIZES = {0x00: 2, 0x10: 4, 0x20: 8}


class Entry(NamedTuple):
    """`type` is None for untyped memory. A string that could not be read is empty."""

    name: bytes
    type: bytes | None
    address: int
    info: int
    word_size: int = 4


def walk(board: BoardInfo, *, names: bool = True) -> Steps[list[Entry]]:
    """Return the entries of all tables, in order; none if the board has no tables."""
    entries: list[Entry] = []
    strings: dict[int, bytes] = {0: b""}
    for table in range(MAX_TABLES):
        reply = yield GetTsaInfo(table)
        if reply.status == Status.UNKNOWN_COMMAND:
            return entries
        fields = Reader(reply.require("list its symbol tables"))
        flags, size, address = fields.u8(), fields.uleb(), fields.uleb()
        if not address:  # the size may be anything here, and may be 0 earlier
            return entries
        width = _WORD_SIZES.get(flags & 0x30)
        if flags & 0x0F != VERSION or width is None:
            raise Unsupported(f"The board's symbol table has flags {flags:#x}, not version 3's.")
        if len(entries) + size // (4 * width) > MAX_ENTRIES:
            raise LimitExceeded(f"The board lists more than {MAX_ENTRIES} symbols.")
        data = yield from _read(Span(address, size - size % (4 * width)), board.mtu)
        words = [
            int.from_bytes(data[at : at + width], board.byte_order)
            for at in range(0, len(data), width)
        ]
        for at in range(0, len(words), 4):
            name_at, type_at = words[at] if names else 0, words[at + 1]
            for pointer in (name_at, type_at):
                if pointer not in strings:
                    strings[pointer] = yield from _string(pointer, board.mtu)
            type_name = strings[type_at] if type_at else None
            entries.append(Entry(strings[name_at], type_name, words[at + 2], words[at + 3], width))
    raise LimitExceeded(f"The board lists more than {MAX_TABLES} symbol tables.")


def _string(address: int, mtu: int) -> Steps[bytes]:
    check_span(address, 1)
    reply = yield GetStringLength(address)
    length = Reader(reply.require("measure a symbol's name")).uleb()
    if length > MAX_STRING:
        return b""
    return (yield from _read(Span(address, length), mtu))  # TSA safety forbids reading the NUL


def _read(span: Span, mtu: int) -> Steps[bytes]:
    check_span(*span)
    data = bytearray()
    for piece in span.pieces(mtu) if span.size else ():
        data += (yield ReadMemory(*piece)).require("show its symbol table")
    return bytes(data)
