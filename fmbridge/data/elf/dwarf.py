"""Finding the variables in DWARF 2 to 5: those with one address for the whole run."""

import contextlib
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from fmbridge.data.composites import MAX_DEPTH, Untyped
from fmbridge.data.elf.dwarf_types import Die, TypeReader, attribute, name_of, referenced
from fmbridge.data.symbols import Symbol
from fmbridge.protocol.board_info import ByteOrder
from fmbridge.protocol.leb128 import Reader

_OP_ADDR, _OP_ADDRX = 0x03, 0xA1
_NAMED_TYPES = {f"DW_TAG_{tag}" for tag in ("typedef", "structure_type", "union_type")}
_NAMESPACES = {f"DW_TAG_{tag}" for tag in ("namespace", "structure_type", "class_type")}


class DwarfReader:
    """Whatever cannot be parsed costs only itself. The linker's symbols still name it."""

    def __init__(self, order: ByteOrder, linked_sizes: Mapping[int, int]) -> None:
        self._order = order
        self._linked_sizes = linked_sizes
        self._types = TypeReader(order)
        self.types = self._types.by_key
        self.symbols: list[Symbol] = []

    def read(self, dwarf: Any) -> None:
        # The outer guard keeps the units before one whose header is damaged.
        with contextlib.suppress(Exception):
            for unit in dwarf.iter_CUs():
                with contextlib.suppress(Exception):
                    top = unit.get_top_DIE()
                    self._visit(top, PureWindowsPath(name_of(top)).name, 0)  # takes / and \ alike
                self._types.read_pointees()

    def _visit(self, parent: Die, scope: str, depth: int) -> None:
        for die in parent.iter_children() if depth < MAX_DEPTH else ():
            if die.tag == "DW_TAG_variable":
                with contextlib.suppress(Exception):
                    self._variable(die, scope)
            elif die.tag == "DW_TAG_subprogram":
                self._visit(die, name_of(_declaration(die)) or scope, depth + 1)
            elif die.tag in ("DW_TAG_lexical_block", "DW_TAG_namespace"):
                self._visit(die, scope, depth + 1)
            elif die.tag in _NAMED_TYPES and name_of(die) not in self.types:
                self._types.read(die)

    def _variable(self, die: Die, scope: str) -> None:
        address = self._address(die)
        declaration = _declaration(die)
        if address is None or not name_of(declaration):
            return
        # A definition can complete its declaration's type, as for `extern int table[]`.
        typed = die if "DW_AT_type" in die.attributes else declaration
        data_type = self._types.read(referenced(typed))
        if data_type is None or not data_type.size:
            if address not in self._linked_sizes:
                return
            data_type = Untyped(self._linked_sizes[address])
        external = attribute(declaration, "external") or attribute(die, "external")
        name = _qualified(declaration)
        self.symbols.append(Symbol(name, address, data_type, scope="" if external else scope))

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


def _qualified(die: Die) -> str:
    """Return the name with the C++ namespaces and classes around it."""
    names = [name_of(die)]
    while (die := die.get_parent()) is not None and die.tag in _NAMESPACES:
        names.append(name_of(die))
    return "::".join(filter(None, reversed(names)))
