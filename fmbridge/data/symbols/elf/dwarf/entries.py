"""The tree of debugging information entries (DWARF 5, section 7.5).

pyelftools decodes every attribute of every entry and keeps it, which takes seconds and hundreds of
megabytes. Here one pass steps over the entries, and only those that are asked about are decoded.
"""

import contextlib
from array import array
from bisect import bisect_right
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from elftools.dwarf.enums import ENUM_DW_AT, ENUM_DW_TAG

from fmbridge.data.symbols.elf.dwarf import forms
from fmbridge.data.symbols.elf.dwarf.forms import Encoding, Link, Read, Signature, sleb, uleb
from fmbridge.protocol.board_info import ByteOrder

#: What reading damaged bytes can raise. Running out of memory is not among them.
DAMAGE = (LookupError, ValueError, TypeError, ArithmeticError, AttributeError, RecursionError)

_TAGS = {code: name.removeprefix("DW_TAG_") for name, code in ENUM_DW_TAG.items()}
_ATTRIBUTES = {code: name.removeprefix("DW_AT_") for name, code in ENUM_DW_AT.items()}
_TYPE_UNITS, _SPLIT_UNITS = (2, 6), (4, 5)
_NO_PARENT = -1


class _Abbreviation(NamedTuple):
    tag: str
    has_children: bool
    attributes: list[tuple[str, Read]]
    #: To step over an entry: for each value of varying size, the bytes before it and its reader.
    varying: list[tuple[int, Read]]
    tail: int


class Entry:
    __slots__ = ("_abbreviation", "_body", "_values", "offset", "tag", "unit")

    def __init__(self, unit: "Unit", offset: int) -> None:
        code, self._body = uleb(unit.data, offset)
        self._abbreviation = unit.abbreviations[code]
        self._values: dict[str, Any] | None = None
        self.unit = unit
        self.offset = offset
        self.tag = self._abbreviation.tag

    def get(self, attribute: str, default: Any = None) -> Any:
        if self._values is None:
            values, at = {}, self._body
            for name, read in self._abbreviation.attributes:
                values[name], at = read(at)
            self._values = values
        return self._values.get(attribute, default)

    def text(self, attribute: str) -> str:
        value = self.get(attribute)
        return value.decode(errors="replace") if isinstance(value, bytes) else ""

    @property
    def name(self) -> str:
        return self.text("name")

    def follow(self, attribute: str = "type") -> "Entry | None":
        target, tree = self.get(attribute), self.unit.tree
        if isinstance(target, Signature):
            return tree.entry(tree.signatures[target])
        return tree.entry(target) if isinstance(target, Link) else None

    def children(self) -> Iterator["Entry"]:
        unit, at = self.unit, self._end()
        while self._abbreviation.has_children and at < unit.end and unit.data[at]:
            child = Entry(unit, at)
            yield child
            at = unit.after[at] if child._abbreviation.has_children else child._end()

    def ancestors(self) -> Iterator["Entry"]:
        """Yield the entries around this one, the innermost first."""
        unit, at = self.unit, self.offset
        while (at := unit.parents[bisect_right(unit.changes, at) - 1]) != _NO_PARENT:
            yield Entry(unit, at)

    def _end(self) -> int:
        at = self._body
        for before, read in self._abbreviation.varying:
            at = read(at + before)[1]
        return at + self._abbreviation.tail


class _Abbreviations(dict[int, _Abbreviation]):
    """A unit's table, which is read only as far as the unit uses it."""

    def __init__(self, data: bytes, at: int, encoding: Encoding) -> None:
        self._data, self._at, self._forms = data, at, encoding.forms()

    def __missing__(self, wanted: int) -> _Abbreviation:
        while wanted not in self:
            code, at = uleb(self._data, self._at)
            if not code:
                raise KeyError(wanted)
            self[code], self._at = self._read(at)
        return self[wanted]

    def _read(self, at: int) -> tuple[_Abbreviation, int]:
        data = self._data
        tag, at = uleb(data, at)
        has_children, at = bool(data[at]), at + 1
        attributes: list[tuple[str, Read]] = []
        varying: list[tuple[int, Read]] = []
        fixed = 0
        while True:
            name, at = uleb(data, at)
            code, at = uleb(data, at)
            if not name and not code:
                break
            if code == forms.IMPLICIT_CONST:
                value, at = sleb(data, at)
                read, size = _constant(value)
            else:
                read, size = self._forms[code]
            attributes.append((_ATTRIBUTES.get(name, ""), read))
            if size is None:
                varying.append((fixed, read))
            fixed = 0 if size is None else fixed + size
        return _Abbreviation(_TAGS.get(tag, ""), has_children, attributes, varying, fixed), at


def _constant(value: int) -> forms.Form:
    return forms.Form(lambda at: (value, at), 0)


class Unit:
    def __init__(self, tree: "Tree", start: int, *, holds_type: bool) -> None:
        self.tree, self.start, self.data = tree, start, tree.sections["info"]
        self.encoding = encoding = Encoding(tree.sections, tree.order, start)
        length, at = encoding.number(start, 4), start + 4
        if length == 0xFFFFFFFF:
            length, at, encoding.offset_size = encoding.number(at, 8), at + 8, 8
        self.end, wide = min(at + length, len(self.data)), encoding.offset_size
        encoding.version, at = encoding.number(at, 2), at + 2
        if not 2 <= encoding.version <= 5:
            raise ValueError(f"DWARF version {encoding.version}")
        if encoding.version == 5:
            kind, encoding.address_size = self.data[at : at + 2]
            table, holds_type = encoding.number(at + 2, wide), kind in _TYPE_UNITS
            at += 2 + wide + 8 * (kind in _SPLIT_UNITS)
        else:
            table, encoding.address_size = encoding.number(at, wide), self.data[at + wide]
            at += wide + 1
        if holds_type:
            tree.signatures[encoding.number(at, 8)] = start + encoding.number(at + 8, wide)
            at += 8 + wide
        self._first = at
        self.abbreviations = _Abbreviations(tree.sections["abbrev"], table, encoding)
        #: Where each entry with children ends.
        self.after: dict[int, int] = {}
        #: From each position in `changes` on, the entry at that index of `parents` is the parent.
        self.changes, self.parents = array("q", [0]), array("q", [_NO_PARENT])

    def scan(self, tags: Collection[str], found: list[int]) -> None:
        """Learn the shape of the tree, and add the positions of the entries with these tags."""
        top = Entry(self, self._first)
        self.encoding.strings_base = top.get("str_offsets_base", 0)
        self.encoding.addresses_base = top.get("addr_base", 0)
        self.top = Entry(self, self._first)
        data, abbreviations, at, end = self.data, self.abbreviations, self._first, self.end
        around = [_NO_PARENT]
        while at < end:
            offset, code = at, data[at]
            code, at = (code, at + 1) if code < 0x80 else uleb(data, at)
            if code:
                tag, has_children, _, varying, tail = abbreviations[code]
                for before, read in varying:
                    at = read(at + before)[1]
                at += tail
                if tag in tags:
                    found.append(offset)
                if not has_children:
                    continue
                around.append(offset)
            elif len(around) > 1:  # some compilers pad a unit with zeros
                self.after[around.pop()] = at
            self.changes.append(at)
            self.parents.append(around[-1])


class Tree:
    """`sections` go by their names without `.debug_`. Damage costs the rest of its unit."""

    def __init__(self, sections: dict[str, bytes], order: ByteOrder) -> None:
        # DWARF 4 has its type units in a section of their own. Joined, a position is one entry's.
        self._types_start = len(sections["info"])
        self.sections = sections | {"info": sections["info"] + sections.get("types", b"")}
        self.order = order
        self.signatures: dict[int, int] = {}
        self._units: list[Unit] = []
        self._starts: list[int] = []

    def scan(self, tags: Collection[str]) -> Iterator[Entry]:
        """Yield all entries with these tags. Do this once, before anything else."""
        found: list[int] = []
        for at, end in (0, self._types_start), (self._types_start, len(self.sections["info"])):
            with contextlib.suppress(*DAMAGE):  # keeps the units before a damaged header
                while at < end:
                    unit = Unit(self, at, holds_type=at >= self._types_start)
                    self._units.append(unit)
                    self._starts.append(at)
                    with contextlib.suppress(*DAMAGE):
                        unit.scan(tags, found)
                    at = unit.end
        return map(self.entry, found)

    def entry(self, offset: int) -> Entry:
        return Entry(self._units[bisect_right(self._starts, offset) - 1], offset)


def declaration_of(entry: Entry) -> Entry:
    """Return the entry that holds the name, which a definition may only refer to."""
    return origins(entry)[-1]


def origins(entry: Entry) -> list[Entry]:
    """Return the entry and those that it completes. The first with an attribute has it right."""
    chain = [entry]
    while len(chain) < 8 and (
        origin := chain[-1].follow("abstract_origin") or chain[-1].follow("specification")
    ):
        chain.append(origin)
    return chain


def qualified_name(entry: Entry) -> str:
    """Return the name with the C++ namespaces and classes around it."""
    entry = declaration_of(entry)
    names = [entry.name]
    for outer in entry.ancestors():
        if outer.tag not in ("namespace", "structure_type", "class_type", "union_type"):
            break
        names.append(outer.name or (outer.follow("signature") or outer).name)
    return "::".join(filter(None, reversed(names)))
