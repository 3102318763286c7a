"""The application on a simulated board, whichever driver serves it."""

import re
from typing import Any, Literal, NamedTuple

from fmbridge.simulator.datatypes import CField, Enum, Struct, Type, align
from fmbridge.simulator.features import AppCommand, DriverPipe, EepromResource, RecorderMemory
from fmbridge.simulator.memory import BoardMemory

Access = Literal["ro", "rw", "flash"]
#: Of a 32-bit processor.
RAM_START, FLASH_START, MEMORY_SIZE = 0x20000000, 0x08000000, 0x10000


class SymbolLine(NamedTuple):
    """A line of a symbol table, before a driver has given it its layout."""

    kind: Literal["variable", "type", "member", "constant", "file", "resource"]
    name: str
    #: A type, or the tag of a file or resource, such as "MEMFILE".
    type: Type | str
    address: int = 0
    size: int = 0
    access: Access = "rw"


class Area:
    """A stretch of memory that is handed out from its start."""

    def __init__(self, start: int, size: int) -> None:
        self.start = self._next = start
        self.size = size

    def take(self, size: int, alignment: int = 4) -> int:
        address = align(self._next, alignment)
        if address + size > self.start + self.size:
            raise ValueError(f"The simulated board has no room for {size} more bytes.")
        self._next = address + size
        return address


class Firmware:
    """Memory, symbols, commands and pipes. Subclass it and override `run` to make things move.

    Addresses count bytes here, also on a word-addressed processor.
    """

    #: Seconds in one tick.
    period = 0.001

    def __init__(
        self,
        *,
        big_endian: bool = False,
        address_bits: int = 32,
        bus_width: int = 1,
        ram_start: int = RAM_START,
        flash_start: int = FLASH_START,
    ) -> None:
        self.byte_order: Literal["big", "little"] = "big" if big_endian else "little"
        #: The byte order as `struct` spells it.
        self.order = ">" if big_endian else "<"
        self.address_bits = address_bits
        self.bus_width = bus_width
        ram, flash, size = ram_start, flash_start, MEMORY_SIZE
        if address_bits == 16:
            ram, flash, size = 0x1000 * bus_width, 0x8000 * bus_width, 0x6000
        self.memory = BoardMemory()
        self.memory.map(flash, size, writable=False)
        self.memory.map(ram, size)
        self.ram = Area(ram, size)
        self.flash = Area(flash, size // 4)
        #: Start and size of the flash that holds the symbol tables.
        self.table_space = (flash + size // 4, size - size // 4)
        #: Fixed addresses for strings (by text) and tables (by index), as a linker script has.
        self.pinned: dict[bytes | int, int] = {}
        self.tables: list[list[SymbolLine]] = [[]]
        self.variables: dict[str, CField] = {}
        self.commands: dict[int, AppCommand] = {}
        self.pipes: list[DriverPipe] = []
        self.recorders: list[RecorderMemory] = []
        self.resources: dict[int, EepromResource] = {}
        self._declared: list[str] = []

    def run(self, ticks: int) -> None:
        """Do the work of this many periods. An idle board asks for thousands at once."""

    def reset(self) -> None:
        self.memory.reset()
        for pipe in self.pipes:
            pipe.reset()

    def new_table(self) -> None:
        """Put what is added from now on in another symbol table."""
        self.tables.append([])

    def add_variable(
        self,
        name: str,
        kind: Type,
        value: Any = None,
        *,
        length: int | None = None,
        access: Access = "rw",
        address: int | None = None,
    ) -> int:
        """Add a variable, or an array of `length`, and return its address."""
        if address is None:
            area = self.flash if access == "flash" else self.ram
            address = area.take(kind.size * (length or 1), max(kind.alignment, self.bus_width))
        variable = self.variables[name] = CField(kind, address, length)
        self.declare(kind)
        self.tables[-1].append(SymbolLine("variable", name, kind, address, variable.size, access))
        if value is not None:
            for place, data in variable.leaves(value, self.order):
                self.memory.program(place, data)
        return address

    def declare(self, kind: Type) -> None:
        """List a structure or enumeration, and those that it uses, unless that has been done."""
        if not isinstance(kind, Struct | Enum) or kind.name in self._declared:
            return
        self._declared.append(kind.name)
        table = self.tables[-1]
        table.append(SymbolLine("type", kind.name, kind, 0, kind.size))
        if isinstance(kind, Enum):
            table += (SymbolLine("constant", name, kind, n) for name, n in kind.constants.items())
            return
        table += (
            SymbolLine("member", n, m.type, m.address, m.size) for n, m in kind.members.items()
        )
        for member in kind.members.values():
            self.declare(member.type)

    def add_file(
        self, name: str, content: bytes, tag: str = "MEMFILE", address: int | None = None
    ) -> None:
        """Add a file, or with the tag "PRJ" or "HREF" a link whose URI ends in a NUL."""
        content = content.ljust(align(len(content), self.bus_width), b"\0")
        address = self.flash.take(len(content)) if address is None else address
        self.memory.program(address, content)
        self.tables[-1].append(SymbolLine("file", name, tag, address, len(content)))

    def add_directory(self, name: str) -> None:
        self.tables[-1].append(SymbolLine("file", name, "DIR"))

    def add_resource(
        self,
        name: str,
        resource: EepromResource,
        tag: str = "U:PROM",
        address: int | None = None,
        context: int = 0,
    ) -> int:
        """Add a user resource and return its id. The driver finds only a table's first entry."""
        address = self.flash.take(4) if address is None else address
        self.resources[address] = resource
        self.tables[-1].append(SymbolLine("resource", name, tag, address, context))
        return address

    def add_recorder(self, name: str, size: int) -> None:
        period_ns = round(self.period * 1e9)
        self.recorders.append(RecorderMemory(name, self.ram.take(size), size, period_ns))

    def find(self, path: str) -> CField:
        """Look up a path such as `motor.phases[1].current`."""
        name, *steps = re.split(r"(?=[.\[])", path)
        found = self.variables[name]
        for step in steps:
            found = found.member(step[1:]) if step[0] == "." else found.element(int(step[1:-1]))
        return found

    def get(self, path: str) -> Any:
        """Return a number, list or dictionary. Fractions are raw integers."""
        found = self.find(path)
        data = self.memory.read(found.address, found.size)
        return found._replace(address=0).unpack(data, self.order)

    def set(self, path: str, value: Any) -> None:
        for address, data in self.find(path).leaves(value, self.order):
            self.memory.write(address, data)
