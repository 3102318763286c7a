"""Joining an ELF file's symbols with the board's own, and telling when they do not belong together.

The file gives a variable its shape: every member, dimension and bit field. The board's tables give
what C cannot say: which integers are fractions, and what must not be written.
"""

import asyncio
from collections.abc import Iterable
from functools import cache
from typing import Literal, NamedTuple

from fmbridge.data.symbols.board_tables import BoardTables
from fmbridge.data.symbols.elf.image import BUILD_DATE, ElfImage
from fmbridge.data.symbols.table import Symbol, SymbolTable
from fmbridge.data.types.composites import Array, Member, Structure, Untyped
from fmbridge.data.types.scalars import DataType, FixedPoint
from fmbridge.errors import AddressForbidden, BoardRefused, Malformed
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Level
from fmbridge.sharing.requester import Requester


class Verdict(NamedTuple):
    match: Literal["yes", "no", "unknown"] = "unknown"
    reason: str = ""


async def compare(image: ElfImage, tables: BoardTables, board: Requester) -> Verdict:
    """Memory is read last: another chip's addresses could be unmapped on this one."""
    if reason := await asyncio.to_thread(contradiction, image, board.require(Level.READ), tables):
        return Verdict("no", reason)
    if not image.samples:
        return Verdict("unknown", "the file has no code to compare")
    for address, content in image.samples:
        try:
            found = await board.read(address, len(content))
        except (BoardRefused, AddressForbidden, Malformed):
            return Verdict("unknown", "the board's code cannot be read")
        if found != content:
            return Verdict("no", f"the code at {address:#x} differs")
    return Verdict("yes", f"{len(image.samples)} pieces of code are the same")


def contradiction(image: ElfImage, board: BoardInfo, tables: BoardTables) -> str:
    """Return what shows, without reading memory, that the board runs other firmware; or ""."""
    if image.order != board.byte_order:
        return f"it is {image.order}-endian and the board is not"
    built = board.text("BD")
    if (
        image.build_dates
        and BUILD_DATE.fullmatch(built.encode())
        and built not in image.build_dates
    ):
        return f"the board's firmware was built on {built}, a date that the file does not hold"
    places: dict[str, set[int]] = {}
    for symbol in image.symbols:
        places.setdefault(symbol.name, set()).add(symbol.address)
    for symbol in tables.symbols:
        if symbol.address not in places.get(symbol.name, (symbol.address,)):
            return f"the board has {symbol.name!r} at {symbol.address:#x} and the file does not"
    return ""


def join(image: ElfImage, tables: BoardTables, mismatch: str) -> SymbolTable:
    """With a `mismatch`, the board's own symbols hide the file's, and only they can be written."""
    types = {**tables.types, **image.types} if not mismatch else {**image.types, **tables.types}
    if mismatch:
        own = {symbol.name for symbol in tables.symbols}
        others = (s._replace(mismatch=mismatch) for s in image.symbols if s.name not in own)
        return SymbolTable([*tables.symbols, *others], types)
    return SymbolTable(_merged(image.symbols, tables.symbols), types)


def _merged(from_file: list[Symbol], from_board: list[Symbol]) -> Iterable[Symbol]:
    @cache
    def refine(shape: DataType, listed: DataType) -> DataType:
        if isinstance(shape, Untyped):
            return listed if listed.size == shape.size else shape
        if isinstance(shape, Array):  # the board's tables know only one dimension
            element = listed.element if isinstance(listed, Array) else listed
            return Array(refine(shape.element, element), shape.count)
        if isinstance(shape, Structure) and isinstance(listed, Structure):
            members = dict(shape.members)
            for name, (offset, member) in listed.members.items():
                if name in members and members[name].offset == offset:
                    members[name] = Member(offset, refine(members[name].type, member))
            return Structure(shape.name, shape.size, members)
        return listed if isinstance(listed, FixedPoint) and listed.size == shape.size else shape

    unmatched = {(symbol.name, symbol.address): symbol for symbol in from_board}
    for symbol in from_file:
        if own := unmatched.pop((symbol.name, symbol.address), None):
            # Without its scope, the one that the board lists keeps the bare name among namesakes.
            data_type = refine(symbol.type, own.type)
            yield Symbol(own.name, own.address, data_type, own.read_only or symbol.read_only)
        else:
            yield symbol
    yield from unmatched.values()
