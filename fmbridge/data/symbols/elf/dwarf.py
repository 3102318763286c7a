"""Finding the variables in DWARF 2 to 5: those with one address for the whole run."""

import contextlib
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from fmbridge.data.symbols.elf.dwarf_types import Die, TypeReader, attribute, name_of, referenced
from fmbridge.data.symbols.table import Symbol
from fmbridge.data.types.composites import MAX_DEPTH, Untyped
from fmbridge.protocol.board_info import ByteOrder
from fmbridge.protocol.leb128 import Reader

_OP_ADDR, _OP_ADDRX = 0x03, 0xA1
_NAMED_TYPES = {f"DW_TAG_{tag}" for tag in ("typedef", "structure_type", "union_type")}
_NAMESPACES = {
    f"DW_TAG_{tag}" for tag in ("namespace", "structure_type", "class_type", "union_type")
}


class DwarfReader:
    """Whatever cannot be parsed costs only itself. The linker's symbols still name it."""

    def __init__(self, order: ByteOrder, linked_sizes: Mapping[tuple[str, int], int]) -> None:
        """`linked_sizes` are those of the linker's symbols, by name and address."""
        self._order = order
        self._linked_sizes = linked_sizes
        self._types = TypeReader(order)
        self.types = self._types.by_key
        self._fitting: list[Symbol] = []
        self._others: list[Symbol] = []

    @property
    def symbols(self) -> list[Symbol]:
        """A weak definition that was overridden is still described, at the winner's address.

        So of several descriptions, the one with the size that the linker gives comes first.
        """
        return self._fitting + self._others

    def read(self, dwarf: Any) -> None:
        # The outer guard keeps the units before one whose header is damaged.
        with contextlib.suppress(Exception):
            for unit in dwarf.iter_CUs():
                with contextlib.suppress(Exception):
                    self._visit(unit.get_top_DIE(), "", 0)
                self._types.read_pointees()

    def _visit(self, parent: Die, function: str, depth: int) -> None:
        for die in parent.iter_children() if depth < MAX_DEPTH else ():
            if die.tag == "DW_TAG_variable":
                with contextlib.suppress(Exception):
                    self._variable(die, function)
            elif die.tag == "DW_TAG_subprogram":
                self._visit(die, name_of(_declaration(die)) or function, depth + 1)
            elif die.tag in ("DW_TAG_lexical_block", "DW_TAG_namespace"):
                self._visit(die, function, depth + 1)
            elif die.tag in _NAMED_TYPES and name_of(die) not in self.types:
                self._types.read(die)

    def _variable(self, die: Die, function: str) -> None:
        address = self._address(die)
        declaration = _declaration(die)
        if address is None or not name_of(declaration):
            return
        # A definition can complete its declaration's type, as for `extern int table[]`.
        typed = die if "DW_AT_type" in die.attributes else declaration
        data_type = self._types.read(referenced(typed))
        linked_size = self._linked_sizes.get((_linker_name(declaration), address))
        if data_type is None or not data_type.size:
            if linked_size is None:  # it takes no memory, and the address is its neighbour's
                return
            data_type = Untyped(linked_size)
        external = attribute(declaration, "external") or attribute(die, "external")
        scope = function or ("" if external else _file_of(declaration))
        symbol = Symbol(_qualified(declaration), address, data_type, scope=scope)
        (self._fitting if linked_size in (None, data_type.size) else self._others).append(symbol)

    def _address(self, die: Die) -> int | None:
        location = attribute(die, "location")
        if not isinstance(location, list) or not location:
            return None
        operand = bytes(location[1:])
        if location[0] == _OP_ADDR and len(operand) == die.cu["address_size"]:
            return int.from_bytes(operand, self._order)
        if location[0] == _OP_ADDRX:
            fields = Reader(operand)
            index = fields.uleb()
            return None if fields.remaining else int(die.dwarfinfo.get_addr(die.cu, index))
        return None


def _declaration(die: Die) -> Die:
    """Return the entry that holds the name, which a definition may only refer to."""
    for link in ("abstract_origin", "specification"):
        die = referenced(die, link) or die
    return die


def _linker_name(die: Die) -> str:
    mangled = attribute(die, "linkage_name") or attribute(die, "MIPS_linkage_name")
    return bytes(mangled).decode(errors="replace") if mangled else name_of(die)


def _file_of(die: Die) -> str:
    """Link-time optimisation defines all in one unit. Only a declaration is in its file's."""
    return PureWindowsPath(name_of(die.cu.get_top_DIE())).name  # takes / and \ alike


def _qualified(die: Die) -> str:
    """Return the name with the C++ namespaces and classes around it."""
    names = [name_of(die)]
    while (die := die.get_parent()) is not None and die.tag in _NAMESPACES:
        names.append(name_of(die))
    return "::".join(filter(None, reversed(names)))
