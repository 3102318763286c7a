"""The demo motor, with memory for the variables of another firmware."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fmbridge.simulator import datatypes as c
from fmbridge.simulator.firmware import FLASH_START, MEMORY_SIZE, RAM_START
from fmbridge.simulator.motor import MotorFirmware
from fmbridge.simulator.v4.board import V4Board

#: Neighbouring variables are read in one transfer, so memory is mapped in whole pages.
_PAGE = 0x1000
_SYMBOLS_START = 0x30000000
_ROOM_PER_TABLE_ENTRY = 64
_UNSIGNED = {1: c.U8, 2: c.U16, 4: c.U32, 8: c.U64}
_SIGNED = {1: c.S8, 2: c.S16, 4: c.S32, 8: c.S64}
_FLOATS = {4: c.FLOAT, 8: c.DOUBLE}
_TYPES = {"int": _SIGNED, "fract": _SIGNED, "float": _FLOATS, "double": _FLOATS}


class MockVariable(NamedTuple):
    #: An address, or a symbol's name.
    place: int | str
    #: As a variable's definition gives it, if it does.
    type: str | None
    size: int
    length: int = 1


def mock_board(variables: Sequence[MockVariable], **options: Any) -> V4Board:
    """Each variable starts as 0, and keeps what is written. The motor moves out of their way."""
    pages = {
        page
        for place, _, size, length in variables
        if isinstance(place, int)
        for page in range(place // _PAGE, (place + size * length - 1) // _PAGE + 1)
    }
    ram, flash = (_free(start, MEMORY_SIZE, pages) for start in (RAM_START, FLASH_START))
    firmware = MotorFirmware(ram_start=ram, flash_start=flash)
    for first, count in _runs(pages):
        firmware.memory.map(first * _PAGE, count * _PAGE)
    # Of several variables at one symbol, the largest decides.
    by_size = sorted(variables, key=lambda each: each.size * each.length)
    symbols = {each.place: each for each in by_size if isinstance(each.place, str)}
    _add_symbols(firmware, {n: each for n, each in symbols.items() if not _has(firmware, n)}, pages)
    return V4Board(firmware, **{"max_arguments": 64} | options)


def _add_symbols(firmware: MotorFirmware, symbols: dict[str, MockVariable], used: set[int]) -> None:
    sizes = {name: c.align(each.size * each.length, 8) for name, each in symbols.items()}
    entries = sum(len(name.encode()) + _ROOM_PER_TABLE_ENTRY for name in symbols)
    tables = MEMORY_SIZE + c.align(entries, 8)
    total = tables + sum(sizes.values())
    start = _free(_SYMBOLS_START, total, used)
    firmware.memory.map(start, total)
    firmware.table_space, address = (start, tables), start + tables
    firmware.new_table()
    for name, (_, type_name, size, count) in symbols.items():
        kind = _TYPES.get(type_name or "", _UNSIGNED).get(size, c.U8)
        length = size * count // kind.size
        firmware.add_variable(name, kind, length=length if length > 1 else None, address=address)
        address += sizes[name]


def _has(firmware: MotorFirmware, path: str) -> bool:
    try:
        firmware.find(path)
    except (KeyError, ValueError):
        return False
    return True


def _free(start: int, size: int, used: set[int]) -> int:
    """Return the first place from `start` on that keeps a page away from the used ones."""
    while not used.isdisjoint(range(start // _PAGE - 1, (start + size) // _PAGE + 2)):
        start += MEMORY_SIZE
    return start


def _runs(pages: set[int]) -> Iterator[tuple[int, int]]:
    for first in sorted(page for page in pages if page - 1 not in pages):
        count = 1
        while first + count in pages:
            count += 1
        yield first, count
