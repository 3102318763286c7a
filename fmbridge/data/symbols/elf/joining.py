"""Joining an ELF file's symbols with the board's own.

The file gives a variable its shape: every member, dimension and bit field. The board's tables give
what C cannot say: which integers are fractions, and what must not be written.
"""

from fmbridge.data.symbols.board_tables import BoardTables
from fmbridge.data.symbols.elf.image import ElfImage
from fmbridge.data.symbols.overlaps import reconciled
from fmbridge.data.symbols.table import SymbolTable


def join(image: ElfImage, tables: BoardTables, mismatch: str) -> SymbolTable:
    """With a `mismatch`, the board's own symbols hide the file's, and only they can be written."""
    if mismatch:
        own = {symbol.name for symbol in tables.symbols}
        others = (s._replace(mismatch=mismatch) for s in image.symbols if s.name not in own)
        return SymbolTable([*tables.symbols, *others], image.types | tables.types, image.absent)
    types = tables.types | {
        name: each
        for name, each in image.types.items()
        if not (each.refusal and name in tables.types)
    }
    return SymbolTable(reconciled(tables.symbols, image.symbols), types, image.absent)
