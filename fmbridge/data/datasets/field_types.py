"""The types of a dataset's fields: those of the value codec, and a few that PLCs have."""

import math
import struct
from abc import abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from fmbridge.data.errors import ValueOutOfRange
from fmbridge.data.types.numbers import exact_number, shown, whole_number
from fmbridge.data.types.patches import Patch
from fmbridge.data.types.scalars import BYTE, DataType, Float, Integer, Value
from fmbridge.protocol.board_info import ByteOrder

_NOT_FINITE = ("NaN", "Infinity", "-Infinity")
_S5_FRACTION_BITS = 23
_S5_EXPONENTS = range(-128, 128)
_S5_ZERO = 0x80000000


class Flag(Integer):
    """The base of a one-bit field."""

    def __init__(self) -> None:
        super().__init__(1, signed=False, name="bool")

    def from_raw(self, raw: int) -> Value:
        return bool(raw)


class AnyFloat(Float):
    """Takes back all that it reads as, the non-finite values too."""

    def to_raw(self, value: object) -> int:
        if isinstance(value, str) and value in _NOT_FINITE:
            return int.from_bytes(struct.pack(">" + self._letter, float(value)))
        return super().to_raw(value)


class Coded(DataType):
    """A number whose bits do not sort as its values do, so that no board can trigger on it."""

    def encode(self, value: object, address: int, order: ByteOrder) -> Iterator[Patch]:
        yield Patch(address, self.to_bits(value).to_bytes(self.size, order))

    def decode(self, data: bytes, order: ByteOrder) -> Value:
        return self.from_bits(int.from_bytes(data, order))

    @abstractmethod
    def to_bits(self, value: object) -> int: ...

    @abstractmethod
    def from_bits(self, bits: int) -> Value: ...


class Bcd(Coded):
    """Each hex digit is a decimal digit. Any other pattern reads as null."""

    kind = "integer"

    def __init__(self, size: int) -> None:
        super().__init__(f"bcd{8 * size}", size)

    def to_bits(self, value: object) -> int:
        number, highest = whole_number(value), 100**self.size - 1
        if not 0 <= number <= highest:
            raise ValueOutOfRange(f"{shown(value)} is outside the range 0 to {highest}.")
        return int(str(number), 16)

    def from_bits(self, bits: int) -> Value:
        digits = f"{bits:x}"
        return int(digits) if digits.isdecimal() else None


class S5Float(Coded):
    """Siemens' format KG: a signed exponent byte, then 24 signed bits with no hidden one."""

    kind = "float"

    def __init__(self) -> None:
        super().__init__("s5float", 4)

    def to_bits(self, value: object) -> int:
        number = Fraction(exact_number(value))
        exponent = number.numerator.bit_length() - number.denominator.bit_length()
        exponent += abs(number) >= Fraction(2) ** exponent
        mantissa = round(number * Fraction(2) ** (_S5_FRACTION_BITS - exponent))
        if abs(mantissa) == 1 << _S5_FRACTION_BITS:
            mantissa, exponent = mantissa // 2, exponent + 1
        if not number or exponent < _S5_EXPONENTS.start:
            return _S5_ZERO
        if exponent not in _S5_EXPONENTS:
            raise ValueOutOfRange(f"{shown(value)} is too large for an s5float.")
        return (exponent & 0xFF) << 24 | mantissa & 0xFFFFFF

    def from_bits(self, bits: int) -> Value:
        word = bits.to_bytes(4)
        exponent, mantissa = (int.from_bytes(part, signed=True) for part in (word[:1], word[1:]))
        return math.ldexp(mantissa, exponent - _S5_FRACTION_BITS)


class WordSwapped(DataType):
    """A number whose 16-bit words lie in the opposite order."""

    def __init__(self, inner: DataType) -> None:
        super().__init__(f"swapped {inner.name}", inner.size)
        self.kind = inner.kind
        self._inner = inner

    def decode(self, data: bytes, order: ByteOrder) -> Value:
        return self._inner.decode(_swap_words(data), order)

    def encode(self, value: object, address: int, order: ByteOrder) -> Iterator[Patch]:
        for patch in self._inner.encode(value, address, order):
            yield Patch(address, _swap_words(patch.data))


def _swap_words(data: bytes) -> bytes:
    return b"".join(data[at : at + 2] for at in reversed(range(0, len(data), 2)))


class FieldType(NamedTuple):
    #: What an encoded write calls it. The shift within a container is added.
    conversion: int
    #: None for the types that take a `length`.
    number: DataType | None = None
    #: How wide it is in a container. 0: it cannot lie in one.
    bits: int = 0


FIELD_TYPES = {
    "bit": FieldType(0x0100, Flag(), bits=1),
    "nibble": FieldType(0x0300, BYTE, bits=4),
    "i8": FieldType(0x0400, Integer(1, signed=True), bits=8),
    "u8": FieldType(0x0500, BYTE, bits=8),
    "i16": FieldType(0x0600, Integer(2, signed=True)),
    "u16": FieldType(0x0700, Integer(2, signed=False)),
    "bcd16": FieldType(0x0780, Bcd(2)),
    "i32": FieldType(0x0800, Integer(4, signed=True)),
    "u32": FieldType(0x0900, Integer(4, signed=False)),
    "bcd32": FieldType(0x0980, Bcd(4)),
    "s5float": FieldType(0x0A00, S5Float()),
    "f32": FieldType(0x0A80, AnyFloat(4)),
    "f64": FieldType(0x0B00, AnyFloat(8)),
    "bytes": FieldType(0x0C00),
    "string": FieldType(0x0C80),
}


def type_name(data_type: DataType) -> str | None:
    """Return what a dataset calls a symbol's type, if it has such a type."""
    if isinstance(data_type, Float):
        name = f"f{8 * data_type.size}"
    elif isinstance(data_type, Integer):
        name = f"{'i' if data_type.signed else 'u'}{8 * data_type.size}"
    else:
        return None
    return name if name in FIELD_TYPES else None
