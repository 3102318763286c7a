"""The linker's symbols: names, addresses and sizes, but no types."""

import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from pathlib import PureWindowsPath

from elftools.elf.elffile import ELFFile

from fmbridge.data.symbols.elf.mangling import source_name
from fmbridge.data.symbols.elf.sections import Memory
from fmbridge.data.symbols.table import Symbol
from fmbridge.data.types.composites import Untyped
from fmbridge.protocol.spans import Regions, Span

_NO_TYPE, _OBJECT, _FUNCTION, _FILE = 0, 1, 2, 4
#: What compilers make for their own use: literals, jump tables, virtual tables and guards.
_LABEL = re.compile(
    r"[.$@?]|.*\$\$|_Z(T|G[VR])|_MergedGlobals|__lit__|switch\.table\.|(CSWTCH|C|__const|str)\.|"
    r"(__func__|__FUNCTION__|__PRETTY_FUNCTION__|__compound_literal|_?_?vtable)(\.|$)"
)


def is_label(name: str) -> bool:
    return _LABEL.match(name) is not None


class LinkerSymbols:
    def __init__(self, elf: ELFFile, memory: Memory) -> None:
        self._memory = memory
        #: The variables, by their names in the source as far as those can be told.
        self.objects: list[Symbol] = []
        self.functions: list[Span] = []
        #: The addresses of all global data, with or without a size.
        self.globals: dict[str, int] = {}
        self._sizes: dict[int, dict[str, int]] = defaultdict(dict)
        file = ""
        for spelled, address, size, kind, is_local in _entries(elf):
            name = spelled.removeprefix(memory.processor.prefix)
            if kind == _FILE:
                file = PureWindowsPath(spelled).name
            elif kind == _FUNCTION and size:
                self.functions.append(Span(address & ~1, size))  # bit 0 marks Thumb code
            elif kind in (_NO_TYPE, _OBJECT) and name and not is_local:
                self.globals[name] = address
            if kind == _OBJECT and size and name:
                self._sizes[address][name] = size
                if not is_label(name):
                    function, known_as = source_name(name)
                    scope = function or (file if is_local else "")
                    alias = spelled if spelled != known_as else ""
                    self.objects.append(
                        Symbol(known_as, address, Untyped(size), scope=scope, alias=alias)
                    )
        self._sizes.default_factory = None
        self._occupied = Regions(Span(at, max(sizes.values())) for at, sizes in self._sizes.items())

    def size_of(self, name: str, address: int) -> int | None:
        for spelled, size in self._sizes.get(address, {}).items():
            # A static's name gets a suffix from gcc, as in `calls.0`, or its function's from clang.
            if name in spelled.split(".") or source_name(spelled)[1].rpartition("::")[2] == name:
                return size
        return None

    def largest_at(self, address: int | None) -> int | None:
        return max(self._sizes[address].values()) if address in self._sizes else None

    def may_hold(self, name: str, address: int) -> bool:
        """Say whether what starts here can be this variable, a piece of it or a merged block."""
        names = self._sizes.get(address, ())
        return not names or any(name in each or is_label(each) for each in names)

    def has_kept(self, name: str, address: int) -> bool:
        """Debug information still lists what the linker dropped, at or near 0 or at all ones."""
        if self.size_of(name, address) is not None or self.globals.get(name) == address:
            return True
        first = Span(address, 1)
        return bool(address) and (self._memory.all.covers(first) or self._occupied.covers(first))


def _entries(elf: ELFFile) -> Iterator[tuple[str, int, int, int, bool]]:
    """pyelftools takes twenty times as long for each symbol."""
    is_wide = elf.elfclass == 64
    layout = ("<" if elf.little_endian else ">") + ("IBBHQQ" if is_wide else "IIIBBH")
    for table in elf.iter_sections():
        if table["sh_type"] not in ("SHT_SYMTAB", "SHT_DYNSYM"):
            continue
        names = elf.get_section(table["sh_link"]).data()
        for fields in struct.iter_unpack(layout, table.data()):
            if is_wide:
                at, info, _, section, address, size = fields
            else:
                at, address, size, info, _, section = fields
            if section or info & 15 == _FILE:  # else it is not defined
                name = names[at : names.find(0, at)].decode(errors="replace")
                yield name, address, size, info & 15, not info >> 4
