"""Symbol tables (TSA) as they lie in flash, and the safety check that rests on them."""

from collections.abc import Callable

from fmbridge.simulator.datatypes import CScalar, Enum, Struct, Type
from fmbridge.simulator.firmware import Area, Firmware, SymbolLine

#: Type string, address and info word of an entry, or None if this version cannot express it.
Row = tuple[bytes | None, int, int] | None


def _tag(kind: Type | str) -> bytes | None:
    if isinstance(kind, str):
        return (b"\xed:" if kind == "DIR" or kind.startswith("U:") else b"\xec:") + kind.encode()
    return kind.tag if isinstance(kind, CScalar) else kind.name.encode()


def version_3(entry: SymbolLine, bus_width: int) -> Row:
    tag, size = _tag(entry.type), entry.size << 2
    match entry.kind:
        case "type":
            return b"\xed:STRUCT" if isinstance(entry.type, Struct) else b"\xed:ENUM", 0, size
        case "constant":
            return b"\xed:CONST", entry.address, 0
        case "member":
            return tag, entry.address, size
        case "resource":
            return tag, entry.address, entry.size
    return tag, entry.address, size | {"ro": 1, "flash": 2, "rw": 3}[entry.access]


def version_2(entry: SymbolLine, bus_width: int) -> Row:
    is_enum = isinstance(entry.type, Enum)
    tag = b"\xf2" if is_enum else _tag(entry.type)
    address, size = entry.address // bus_width, entry.size // bus_width << 2
    match entry.kind:
        case "type":
            return None if is_enum else (None, 0, size)
        case "constant" | "resource":
            return None
        case "member":
            return tag, address, size | 2
        case "file":
            return b"\xec:" + str(entry.type).encode(), address, size | 3
    return tag, address, size | (3 if entry.access == "rw" else 1)


class Tables:
    """Writes a firmware's tables and their strings into its flash."""

    def __init__(self, firmware: Firmware, layout: Callable[[SymbolLine, int], Row]) -> None:
        self._firmware = firmware
        self._area = Area(*firmware.table_space)
        self._strings: dict[bytes, int] = {}
        self._readable: list[tuple[int, int]] = []
        self._writable: list[tuple[int, int]] = []
        #: Address and size of each table.
        self.places: list[tuple[int, int]] = []
        for index, entries in enumerate(filter(None, firmware.tables)):
            image = b"".join(
                self._encode(entry, layout(entry, firmware.bus_width)) for entry in entries
            )
            if image:
                self.places.append((self._store(index, image, len(image)), len(image)))

    def permit(self, address: int, size: int, *, write: bool = False) -> bool:
        """Say whether TSA safety allows this: it must lie within one entry."""
        end = (address + size) & 0xFFFFFFFF  # the driver's sum wraps too
        spans = self._writable if write else self._readable
        return any(start <= address and end <= stop for start, stop in spans)

    def allow_reading(self, address: int, size: int) -> None:
        self._readable.append((address, address + size))

    def _encode(self, entry: SymbolLine, row: Row) -> bytes:
        if row is None:
            return b""
        if entry.kind in ("variable", "file") and entry.size:
            self.allow_reading(entry.address, entry.size)
            if entry.access == "rw":
                self._writable.append(self._readable[-1])
        tag, address, info = row
        words = (self._string(entry.name.encode()), self._string(tag) if tag else 0, address, info)
        bits, order = self._firmware.address_bits, self._firmware.byte_order
        return b"".join((word % (1 << bits)).to_bytes(bits // 8, order) for word in words)

    def _string(self, text: bytes) -> int:
        width, order = self._firmware.bus_width, self._firmware.byte_order
        if text not in self._strings:
            image = b"".join(character.to_bytes(width, order) for character in text + b"\0")
            self._strings[text] = self._store(text, image, len(image) - width)
        return self._strings[text] // width

    def _store(self, key: bytes | int, image: bytes, readable: int) -> int:
        address = self._firmware.pinned.get(key) or self._area.take(len(image))
        self._firmware.memory.program(address, image)
        self.allow_reading(address, readable)
        return address
