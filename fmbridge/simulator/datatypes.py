"""The C types of a simulated firmware's variables."""

import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class CScalar:
    #: The type string of the symbol table. None is untyped memory.
    tag: bytes | None
    format: str

    @property
    def size(self) -> int:
        return struct.calcsize(f"<{self.format}")

    @property
    def alignment(self) -> int:
        return self.size


U8, U16, U32, U64 = (CScalar(bytes([0xE0 + n]), code) for n, code in enumerate("BHIQ"))
S8, S16, S32, S64 = (CScalar(bytes([0xF0 + n]), code) for n, code in enumerate("bhiq"))
UFRAC16 = CScalar(b"\xe5", "H")
FRAC16, FRAC32 = CScalar(b"\xf5", "h"), CScalar(b"\xf6", "i")
FLOAT, DOUBLE = CScalar(b"\xfa", "f"), CScalar(b"\xfb", "d")
UNTYPED = CScalar(None, "B")


def fixed_point(whole_bits: int, fraction_bits: int, *, signed: bool = True) -> CScalar:
    code = {8: "b", 16: "h", 32: "i", 64: "q"}[whole_bits + fraction_bits + signed]
    bits = f":{whole_bits}.{fraction_bits}".encode()
    return CScalar(b"\xf4" + bits, code) if signed else CScalar(b"\xe4" + bits, code.upper())


@dataclass(frozen=True)
class Enum:
    name: str
    constants: dict[str, int]
    format = "i"
    size = alignment = 4


class CField(NamedTuple):
    """A variable at an address, or a member at an offset."""

    type: "Type"
    address: int
    #: The length of an array, else None.
    length: int | None = None

    @property
    def size(self) -> int:
        return self.type.size * (self.length or 1)

    def element(self, index: int) -> "CField":
        if not 0 <= index < (self.length or 0):
            raise KeyError(f"There is no element {index}.")
        return CField(self.type, self.address + index * self.type.size)

    def member(self, name: str) -> "CField":
        if not isinstance(self.type, Struct) or self.length is not None:
            raise KeyError(f"There is no member {name!r}.")
        member = self.type.members[name]
        return member._replace(address=self.address + member.address)

    def leaves(self, value: Any, order: str) -> list[tuple[int, bytes]]:
        """Return the address and bytes of each scalar in a number, list or dictionary."""
        if self.length is not None:
            parts = [(self.element(index), item) for index, item in enumerate(value)]
        elif isinstance(self.type, Struct):
            parts = [(self.member(name), item) for name, item in value.items()]
        else:
            return [(self.address, struct.pack(order + self.type.format, value))]
        return [leaf for part, item in parts for leaf in part.leaves(item, order)]

    def unpack(self, data: bytes, order: str) -> Any:
        """Return the value in `data`, of which `address` is an offset."""
        if self.length is not None:
            return [self.element(index).unpack(data, order) for index in range(self.length)]
        if isinstance(self.type, Struct):
            return {name: self.member(name).unpack(data, order) for name in self.type.members}
        return struct.unpack_from(order + self.type.format, data, self.address)[0]


@dataclass
class Struct:
    name: str
    members: dict[str, CField] = field(default_factory=dict)
    size: int = 0
    alignment: int = 1


Type = CScalar | Enum | Struct


def structure(name: str, /, **members: Type | tuple[Type, int]) -> Struct:
    """Lay members out as a C compiler does. An array is `(type, length)`."""
    result = Struct(name)
    for member, described in members.items():
        kind, length = described if isinstance(described, tuple) else (described, None)
        placed = result.members[member] = CField(kind, align(result.size, kind.alignment), length)
        result.size = placed.address + placed.size
        result.alignment = max(result.alignment, kind.alignment)
    result.size = align(result.size, result.alignment)
    return result


def align(address: int, alignment: int) -> int:
    return address + -address % alignment
