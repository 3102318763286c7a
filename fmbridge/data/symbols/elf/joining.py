"""Joining an ELF file's symbols with the board's own.

The file gives a variable its shape: every member, dimension and bit field. The board's tables give
what C cannot say: which integers are fractions, and what must not be written.
"""

from collections.abc import Iterable
from functools import cache

from fmbridge.data.symbols.board_tables import BoardTables
from fmbridge.data.symbols.elf.image import ElfImage
from fmbridge.data.symbols.table import Symbol, SymbolTable
from fmbridge.data.types.composites import Array, Member, Structure, Untyped
from fmbridge.data.types.scalars import DataType, FixedPoint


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
