"""Parsing an ELF file. As a program, it writes the pickled result to its standard output."""

import os
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from fmbridge.data.errors import BadElf
from fmbridge.data.symbols.elf import flash
from fmbridge.data.symbols.elf.dwarf import DwarfReader
from fmbridge.data.symbols.elf.image import BUILD_DATE, ElfImage
from fmbridge.data.symbols.table import MAX_SYMBOLS, Symbol
from fmbridge.data.types.composites import Untyped
from fmbridge.protocol.board_info import ByteOrder
from fmbridge.protocol.spans import Regions, Span

MAX_FILE_BYTES = 512 << 20
_SAMPLES = 16
_SAMPLE_BYTES = 32


def parse(path: Path) -> ElfImage:
    if not path.is_file():
        raise BadElf("there is no such file.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise BadElf(f"it is larger than {MAX_FILE_BYTES >> 20} MiB.")
    with path.open("rb") as file:
        if file.read(4) != b"\x7fELF":
            raise BadElf("it is not an ELF file. Use the linker's output, not a .bin or .hex.")
        elf = ELFFile(file)
        if elf["e_type"] == "ET_REL":
            raise BadElf("it is an object file, which has no addresses yet. Use the linked file.")
        return _Parser(elf).image(path.name)


class _Parser:
    def __init__(self, elf: ELFFile) -> None:
        self._elf = elf
        sections = list(elf.iter_sections())
        self._loaded = [s for s in sections if s["sh_flags"] & SH_FLAGS.SHF_ALLOC]
        self._constant = [s for s in self._loaded if not s["sh_flags"] & SH_FLAGS.SHF_WRITE]
        self._constant_memory = Regions(map(_span, self._constant))
        self._objects: list[Symbol] = []
        self._functions: list[Span] = []
        for section in sections:
            if isinstance(section, SymbolTableSection):
                self._read_linker_symbols(section)

    def image(self, name: str) -> ElfImage:
        order: ByteOrder = "little" if self._elf.little_endian else "big"
        # The compiler tells statics of one name apart by a suffix, as in `calls.0`.
        sizes = {(s.name.partition(".")[0], s.address): s.type.size for s in self._objects}
        dwarf = DwarfReader(order, sizes)
        if self._elf.has_dwarf_info(strict=True):
            dwarf.read(self._elf.get_dwarf_info(relocate_dwarf_sections=False, follow_links=False))
        typed = self._linked(dwarf.symbols)
        described = {symbol.address for symbol in typed}
        found = typed + [symbol for symbol in self._objects if symbol.address not in described]
        if not found:
            raise BadElf("it names no variables. Build with -g, and do not strip it.")
        if len(found) > MAX_SYMBOLS:
            raise BadElf(f"it has more than {MAX_SYMBOLS} variables.")
        symbols = [
            symbol._replace(read_only=self._constant_memory.covers(Span(symbol.address, 1)))
            for symbol in found
        ]
        objects = [(s.name, Span(s.address, s.type.size)) for s in self._objects]
        return ElfImage(
            name,
            order,
            symbols,
            dwarf.types,
            [*self._samples()],
            self._build_dates(),
            flash.build_id(self._elf),
            flash.read_only_image(self._elf, objects),
        )

    def _read_linker_symbols(self, table: SymbolTableSection) -> None:
        file = ""
        for entry in table.iter_symbols():
            kind, address, size = entry["st_info"]["type"], entry["st_value"], entry["st_size"]
            if kind == "STT_FILE":
                file = Path(entry.name).name
            elif kind == "STT_OBJECT" and size and entry.name:
                scope = file if entry["st_info"]["bind"] == "STB_LOCAL" else ""
                self._objects.append(Symbol(entry.name, address, Untyped(size), scope=scope))
            elif kind == "STT_FUNC" and size:
                self._functions.append(Span(address & ~1, size))  # bit 0 marks Thumb code

    def _linked(self, symbols: list[Symbol]) -> list[Symbol]:
        """Drop what the linker discarded: DWARF still lists it, at address 0 or all ones."""
        at_zero = {symbol.name for symbol in self._objects if not symbol.address}
        return [
            symbol
            for symbol in symbols
            if (symbol.address or symbol.name in at_zero) and symbol.address < 0xFFFFFFFE
        ]

    def _samples(self) -> Iterator[tuple[int, bytes]]:
        """Yield the build id and the ends of some functions, where they keep their addresses.

        Vector tables and constants are left out: tools patch checksums and calibration into them.
        """
        functions = sorted({f for f in self._functions if self._constant_memory.covers(f)})
        chosen = functions[:: -max(-(-len(functions) // _SAMPLES), 1)]
        spans = [_span(s) for s in self._constant if s.name == ".note.gnu.build-id"]
        for function in chosen:
            size = min(function.size, _SAMPLE_BYTES)
            spans.append(Span(function.end - size, size))
        for section in self._constant:
            inside = [span for span in spans if _span(section).covers(span)]
            content = section.data() if inside and section["sh_type"] != "SHT_NOBITS" else b""
            for address, size in inside if content else ():
                offset = address - section["sh_addr"]
                yield address, content[offset : offset + size]

    def _build_dates(self) -> frozenset[str]:
        contents = (s.data() for s in self._loaded if s["sh_type"] == "SHT_PROGBITS")
        return frozenset(date.decode() for data in contents for date in BUILD_DATE.findall(data))


def _span(section: Any) -> Span:
    return Span(section["sh_addr"], section["sh_size"])


def main() -> None:
    os.nice(10)  # on a small machine, the bridge's clients come first
    try:
        image = parse(Path(sys.argv[1]))
    except BadElf as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{error.strerror}.")
    except Exception as error:  # pyelftools has no one error for a damaged file
        sys.exit(f"it is damaged or cut short ({' '.join(repr(error).split())[:200]}).")
    pickle.dump(image, sys.stdout.buffer)


if __name__ == "__main__":
    main()
