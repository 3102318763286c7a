"""DWARF's type entries as the codec's types."""

import copy
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any, TypeAlias

from fmbridge.data.types.composites import MAX_DEPTH, Array, Member, Structure, Untyped
from fmbridge.data.types.scalars import (
    BitField,
    DataType,
    Enumeration,
    FixedPoint,
    Float,
    Integer,
    Pointer,
)
from fmbridge.protocol.board_info import ByteOrder
from fmbridge.protocol.leb128 import Reader

#: One of pyelftools' debugging information entries.
Die: TypeAlias = Any
#: The base class that a member comes from, or ""; its name; and the member.
_Found: TypeAlias = tuple[str, str, Member]

_BOOLEAN, _FLOAT, _SIGNED_FIXED, _UNSIGNED_FIXED = 0x02, 0x04, 0x0D, 0x0E
_INTEGER_IS_SIGNED = {0x05: True, 0x06: True, 0x07: False, 0x08: False, 0x10: False}
_OP_PLUS_UCONST = 0x23
_QUALIFIERS = ("const_type", "volatile_type", "restrict_type", "atomic_type", "packed_type")
_ANONYMOUS = "(anonymous)"
_UNNAMED_TARGETS = {
    f"DW_TAG_{tag}_type": word
    for tag, word in (("subroutine", "function"), ("pointer", "pointer"), ("array", "array"))
}
#: Typedefs and qualifiers count here too, so this is looser than the limit on nesting.
_LONGEST_CHAIN = 4 * MAX_DEPTH


def attribute(die: Die, name: str, default: Any = None) -> Any:
    found = die.attributes.get(f"DW_AT_{name}")
    return default if found is None else found.value


def name_of(die: Die) -> str:
    return bytes(attribute(die, "name", b"")).decode(errors="replace")


def referenced(die: Die, name: str = "type") -> Die | None:
    key = f"DW_AT_{name}"
    return die.get_DIE_from_attribute(key) if key in die.attributes else None


class TypeReader:
    def __init__(self, order: ByteOrder) -> None:
        self._order = order
        #: Types by name, and the targets of pointers by a key of their own.
        self.by_key: dict[str, DataType] = {}
        self._by_entry: dict[str, DataType | None] = {}
        self._pointees: list[Die] = []
        self._chain = 0

    def read(self, die: Die | None) -> DataType | None:
        """Return plain bytes for a type that is not understood, or None if it has no size."""
        if die is None or self._chain > _LONGEST_CHAIN:
            return None
        key = _key(die)
        if key not in self._by_entry:
            self._by_entry[key] = None  # for a type that contains itself
            self._chain += 1
            try:
                built = self._build(die)
            except Exception:  # pyelftools has no one error for a damaged entry
                built = None
            self._chain -= 1
            if built is None or built.depth > MAX_DEPTH:
                size = built.size if built else attribute(die, "byte_size")
                built = Untyped(size) if isinstance(size, int) and size > 0 else None
            if built is not None and name_of(die):
                self.by_key.setdefault(name_of(die), built)
            self._by_entry[key] = built
        return self._by_entry[key]

    def read_pointees(self) -> None:
        """Read what the pointers seen so far point at. Doing so at once could recur for ever."""
        while self._pointees:
            die = self._pointees.pop()
            if (target := self.read(die)) is not None:
                self.by_key[_key(die)] = target

    def _build(self, die: Die) -> DataType | None:
        tag = die.tag.removeprefix("DW_TAG_")
        if "DW_AT_signature" in die.attributes:
            return self.read(referenced(die, "signature"))
        if tag in _QUALIFIERS:
            return self.read(referenced(die))
        if tag == "typedef":
            return _renamed(self.read(referenced(die)), name_of(die))
        if tag == "base_type":
            scale = attribute(die, "binary_scale")
            return _base_type(attribute(die, "encoding"), attribute(die, "byte_size"), scale)
        if tag in ("pointer_type", "reference_type", "rvalue_reference_type"):
            return self._pointer(die)
        if tag == "array_type":
            return self._array(die)
        if tag == "enumeration_type":
            return self._enumeration(die)
        if tag in ("structure_type", "union_type", "class_type") and attribute(die, "byte_size"):
            members = _named_apart(list(self._members(die)))
            return Structure(name_of(die) or _ANONYMOUS, attribute(die, "byte_size"), members)
        return None

    def _pointer(self, die: Die) -> Pointer:
        size = attribute(die, "byte_size", die.cu["address_size"])
        named = target = referenced(die)
        for _ in _QUALIFIERS:
            if named is not None and named.tag.removeprefix("DW_TAG_") in _QUALIFIERS:
                named = referenced(named)
        if target is None or named is None:
            return Pointer("void*", size, None)
        self._pointees.append(target)
        name = name_of(named) or _UNNAMED_TARGETS.get(named.tag, _ANONYMOUS)
        return Pointer(f"{name}*", size, _key(target))

    def _array(self, die: Die) -> DataType | None:
        array = self.read(referenced(die))
        ranges = [child for child in die.iter_children() if child.tag == "DW_TAG_subrange_type"]
        if array is None or not ranges:
            return None
        for bounds in reversed(ranges):
            # A flexible array member has no bound, or one of -1 in some unsigned form.
            count = attribute(bounds, "count", attribute(bounds, "upper_bound", -1) + 1)
            array = Array(array, count if 0 < count < 1 << 32 else 0)
        return array

    def _enumeration(self, die: Die) -> Enumeration:
        base = self.read(referenced(die))
        size = attribute(die, "byte_size", base.size if base else None)
        constants = {name_of(c): int(attribute(c, "const_value")) for c in die.iter_children()}
        signed = any(value < 0 for value in constants.values())
        if isinstance(base, Integer) and base.signed:
            signed, half = True, 1 << 8 * size - 1  # some compilers give -1 as all ones
            constants = {name: (n + half) % (2 * half) - half for name, n in constants.items()}
        return Enumeration(name_of(die) or _ANONYMOUS, int(size), signed, constants)

    def _members(self, structure: Die) -> Iterator[_Found]:
        for die in structure.iter_children():
            if die.tag not in ("DW_TAG_member", "DW_TAG_inheritance"):
                continue
            member, offset = self.read(referenced(die)), _member_offset(die)
            if member is None or offset is None or attribute(die, "declaration"):
                continue
            if name_of(die) and "DW_AT_bit_size" in die.attributes:
                if isinstance(member, Integer):
                    yield "", name_of(die), self._bit_field(die, member, offset)
            elif name_of(die):
                yield "", name_of(die), Member(offset, member)
            elif isinstance(member, Structure):  # anonymous, or a base class
                base = member.name if die.tag == "DW_TAG_inheritance" else ""
                for name, inner in member.members.items():
                    yield base, name, Member(offset + inner.offset, inner.type)

    def _bit_field(self, die: Die, base: Integer, offset: int) -> Member:
        """Use the fewest bytes that hold the field: a masked write rewrites all of its bytes."""
        bits, little = attribute(die, "bit_size"), self._order == "little"
        start = 8 * offset + attribute(die, "data_bit_offset", 0)
        if (from_top := attribute(die, "bit_offset")) is not None:  # before DWARF 4
            unit = 8 * attribute(die, "byte_size", base.size)
            from_top = (from_top + (1 << 31)) % (1 << 32) - (1 << 31)  # negative when packed
            start += unit - from_top - bits if little else from_top
        first, skipped = divmod(start, 8)
        size = (skipped + bits + 7) // 8
        if not 0 < bits <= 8 * base.size:
            raise ValueError(f"a bit field of {bits} bits")
        shift = skipped if little else 8 * size - skipped - bits
        return Member(first, BitField(base, size, shift, (1 << bits) - 1))


def _named_apart(found: list[_Found]) -> dict[str, Member]:
    """An inherited member whose name is taken twice becomes `Base::name`, as in C++."""
    uses = Counter(name for _, name, _ in found)
    return {
        f"{base}::{name}" if base and uses[name] > 1 else name: member
        for base, name, member in found
    }


def _key(die: Die) -> str:
    # Type units of DWARF 4 lie in a section of their own, whose offsets start again at 0.
    return f"#{type(die.cu).__name__}{die.offset}"


@cache
def _base_type(encoding: int, size: int, scale: int | None) -> DataType | None:
    if not 0 < size <= 16:
        return None
    if encoding in _INTEGER_IS_SIGNED:
        return Integer(size, _INTEGER_IS_SIGNED[encoding])
    if encoding == _BOOLEAN:
        return Integer(size, False, "bool", bits=1)
    if encoding == _FLOAT and size in (4, 8):
        return Float(size)
    if encoding in (_SIGNED_FIXED, _UNSIGNED_FIXED) and scale is not None and -128 <= scale <= 0:
        return FixedPoint(size, encoding == _SIGNED_FIXED, -scale)
    return None


def _renamed(data_type: DataType | None, name: str) -> DataType | None:
    """Give a structure or enumeration its typedef's name. A number keeps its own."""
    if not isinstance(data_type, Structure | Enumeration):
        return data_type
    renamed = copy.copy(data_type)
    renamed.name = name
    return renamed


def _member_offset(die: Die) -> int | None:
    """Return None if the offset is only known at run time, as for a virtual base class."""
    location = attribute(die, "data_member_location", 0)
    if isinstance(location, int):
        return location
    if not location or location[0] != _OP_PLUS_UCONST:
        return None
    return Reader(bytes(location[1:])).uleb()
