"""The committed ELF files, and the memory of a board that has just loaded one."""

from functools import cache
from pathlib import Path

from elftools.elf.elffile import ELFFile

from fmbridge.data.symbols.elf.parser import parse
from fmbridge.data.symbols.table import SymbolTable
from fmbridge.data.variables import paths
from fmbridge.data.variables.variable import Variable

FIRMWARE = Path(__file__).parents[1] / "firmware"


def sections(path):
    """Return address and content of all that the file loads."""
    with path.open("rb") as file:
        loaded = [s for s in ELFFile(file).iter_sections() if s["sh_flags"] & 2]
        return {section["sh_addr"]: section.data() for section in loaded if section["sh_size"]}


class Firmware:
    def __init__(self, path):
        self.image = parse(path)
        self.table = SymbolTable(self.image.symbols, self.image.types)
        self._sections = sections(path)

    def variable(self, path):
        root, rest = next(cut for cut in paths.splits(path) if self.table.find(cut[0]))
        symbol = self.table.find(root)
        variable = Variable(root, symbol.address, symbol.type, self.image.order, symbol.read_only)
        for step in paths.parse_steps(rest):
            variable = paths.take(variable, step)
        return variable

    def bytes_at(self, address, size):
        start = max(start for start in self._sections if start <= address)
        return self._sections[start][address - start : address - start + size]

    def read(self, path):
        variable = self.variable(path)
        return variable.decode(self.bytes_at(*variable.span))


@cache
def firmware(name):
    return Firmware(FIRMWARE / f"{name}.elf")
