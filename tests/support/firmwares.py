"""The committed ELF files, and the memory of a board that has just loaded one."""

from functools import cache
from pathlib import Path

from elftools.elf.elffile import ELFFile

from fmbridge.data.symbols.board_tables import BoardTables
from fmbridge.data.symbols.elf.joining import join
from fmbridge.data.symbols.elf.parser import parse
from fmbridge.data.variables import paths, pointers
from fmbridge.data.variables.variable import Variable

FIRMWARE = Path(__file__).parents[1] / "firmware"


def sections(path):
    """Return address and content of all that the file loads."""
    with path.open("rb") as file:
        loaded = [s for s in ELFFile(file).iter_sections() if s["sh_flags"] & 2]
        return {section["sh_addr"]: section.data() for section in loaded if section["sh_size"]}


class Firmware:
    def __init__(self, path, tables=None):
        self.image = parse(path)
        self.table = join(self.image, tables or BoardTables(), "")
        self._sections = sections(path)

    def variable(self, path):
        async def read(address, size):
            return self.bytes_at(address, size)

        root, rest = next(cut for cut in paths.splits(path) if self.table.find(cut[0]))
        variable = Variable.of(self.table.find(root), self.image.order)
        try:  # it never waits, so it needs no event loop
            pointers.walk(variable, rest, self.table, read).send(None)
        except StopIteration as done:
            return done.value

    def bytes_at(self, address, size):
        start = max(start for start in self._sections if start <= address)
        return self._sections[start][address - start : address - start + size]

    def read(self, path):
        variable = self.variable(path)
        variable.check_size()
        return variable.decode(self.bytes_at(*variable.span))


@cache
def firmware(name):
    return Firmware(FIRMWARE / f"{name}.elf")
