"""One meaning for one address, by whichever name.

A board's tables may list `pump.demand` as a fraction and `pump.model` as read-only, while `pump`
is an entry of its own or comes from the ELF file. What is said of a part holds inside the whole.
"""

import re
from collections import defaultdict
from functools import lru_cache

from fmbridge.data.symbols.table import AddressIndex, Symbol
from fmbridge.data.types.composites import Array, Member, Structure, Untyped
from fmbridge.data.types.irregular import Ordered, UnevenArray
from fmbridge.data.types.scalars import DataType, Enumeration, FixedPoint, Integer, Pointer
from fmbridge.protocol.spans import Span

_KEY = re.compile(r"\.(\w+)|\[(\d{1,9})\]")
#: The members' names and elements' indexes that lead to a part.
_Route = list[str | int]


def reconciled(listed: list[Symbol], from_file: list[Symbol]) -> list[Symbol]:
    """Return all symbols of the board's tables and of an ELF file, each of them once."""
    own = {(symbol.name, symbol.address): symbol for symbol in reversed(listed)}
    merged: dict[tuple[str, int], Symbol] = {}
    for symbol in from_file:
        key = symbol.name, symbol.address
        if entry := own.get(key):
            # Without its scope, the one that the board lists keeps the bare name among namesakes.
            read_only = entry.read_only or symbol.read_only
            symbol = entry._replace(type=_refined(symbol.type, entry.type), read_only=read_only)
        merged.setdefault(key, symbol)
    for entry in listed:
        merged.setdefault((entry.name, entry.address), entry)
    index, protected = AddressIndex(merged.values()), defaultdict(list)
    writable = {entry.span for entry in listed if not entry.read_only}
    for key, entry in reversed(own.items()):
        for around in index.covering(entry.span) if entry.type.size else ():
            if (outer := (around.name, around.address)) == key:
                continue
            merged[outer], merged[key] = _told(merged[outer], merged[key])
            if entry.read_only and entry.span not in writable:
                protected[outer].append(entry.span)
    for key, spans in protected.items():
        symbol = merged[key]
        read_only = symbol.read_only or symbol.span in spans
        merged[key] = symbol._replace(read_only=read_only, protected=tuple(spans))
    return list(merged.values())


def meaning_at(symbol: Symbol, address: int, declared: DataType) -> DataType:
    """Return `declared`, with the fractions that `symbol` has at that place."""
    found = _find(symbol.type, address - symbol.address, declared)
    return _refined(declared, found[1]) if found else declared


def _told(whole: Symbol, entry: Symbol) -> tuple[Symbol, Symbol]:
    """The whole learns the entry's fractions. An entry that names a part of it learns its shape."""
    offset = entry.address - whole.address
    named = _named_part(whole, entry)
    found = named or _find(whole.type, offset, entry.type)
    if found is None:
        return whole, entry
    route, shape = found
    refined = _refined(shape, entry.type)
    if refined is not shape:
        whole = whole._replace(type=_replaced(whole.type, route, refined))
    is_state = isinstance(shape, Enumeration) and entry.type.name.startswith(("uint", "int"))
    return whole, entry._replace(type=refined) if named or is_state else entry


def _named_part(whole: Symbol, entry: Symbol) -> tuple[_Route, DataType] | None:
    path = entry.name.removeprefix(whole.name)
    if path == entry.name or _KEY.sub("", path):
        return None
    route: _Route = [member or int(index) for member, index in _KEY.findall(path)]
    address, shape = whole.address, whole.type
    for key in route:
        if (part := _part(shape, key)) is None:
            return None
        address, shape = address + part.offset, part.type
    return (route, shape) if Span(address, shape.size) == entry.span and shape.plain else None


def _find(shape: DataType, offset: int, wanted: DataType) -> tuple[_Route, DataType] | None:
    """Return the one part that has the place and the size of `wanted`. A union may have several."""
    is_whole = not offset and shape.size == wanted.size
    if is_whole and (shape.kind == wanted.kind or not isinstance(shape, Array | Structure)):
        return [], shape
    keys: _Route = []
    if isinstance(shape, Structure):
        span = Span(offset, wanted.size)
        keys = [n for n, m in shape.members.items() if Span(m.offset, m.type.size).covers(span)]
    elif isinstance(shape, Array) and shape.element.size:
        keys = [offset // shape.element.size]
    part = _part(shape, keys[0]) if len(keys) == 1 else None
    found = part and _find(part.type, offset - part.offset, wanted)
    return ([keys[0], *found[0]], found[1]) if found else None


def _part(shape: DataType, key: str | int) -> Member | None:
    if isinstance(shape, Ordered):
        part = _part(shape.inner, key)
        return part and Member(part.offset, Ordered(part.type, shape.order))
    if not shape.plain or isinstance(shape, Untyped):
        return None
    if isinstance(key, str):
        return shape.members.get(key) if isinstance(shape, Structure) else None
    return shape.part(key) if isinstance(shape, Array) and key < shape.count else None


def _replaced(shape: DataType, route: _Route, new: DataType) -> DataType:
    if not route or (part := _part(shape, key := route[0])) is None:
        return new
    part = Member(part.offset, _replaced(part.type, route[1:], new))
    if isinstance(shape, Structure):
        return Structure(shape.name, shape.size, shape.members | {str(key): part})
    if isinstance(shape, Ordered):
        return Ordered(_replaced(shape.inner, route, new), shape.order)
    assert isinstance(shape, Array)
    special = dict(shape.special) if isinstance(shape, UnevenArray) else {}
    return UnevenArray(shape.element, shape.count, special | {int(key): part})


@lru_cache(maxsize=1024)  # types share their parts
def _refined(shape: DataType, listed: DataType) -> DataType:
    """Return `shape` with the fractions of `listed`, or the same object if that adds nothing."""
    if isinstance(listed, Ordered):
        listed = listed.inner
    if isinstance(shape, Untyped):
        return listed if listed.size == shape.size else shape
    if isinstance(shape, Ordered):
        return Ordered(_refined(shape.inner, listed), shape.order)
    if not shape.plain or isinstance(shape, UnevenArray):
        return shape
    if isinstance(shape, Array):  # the board's tables know only one dimension
        element = _refined(shape.element, listed.element if isinstance(listed, Array) else listed)
        if isinstance(listed, UnevenArray) and listed.element.size == element.size:
            return UnevenArray(element, shape.count, listed.special)
        return shape if element is shape.element else Array(element, shape.count)
    if isinstance(shape, Structure) and isinstance(listed, Structure):
        members = dict(shape.members)
        for name, (offset, member) in listed.members.items():
            if name in members and members[name].offset == offset:
                members[name] = Member(offset, _refined(members[name].type, member))
        return shape if members == shape.members else Structure(shape.name, shape.size, members)
    is_number = isinstance(shape, Integer) and not isinstance(shape, Pointer)
    is_fraction = isinstance(listed, FixedPoint) and listed.size == shape.size
    return listed if is_number and is_fraction else shape
