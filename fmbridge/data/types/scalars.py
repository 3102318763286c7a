"""The value codec, first half: what a type is, and the types that hold one number.

Decoding gives strict JSON: 8-byte integers and non-finite floats are text. Encoding checks the
whole value and clamps nothing. To add a type, subclass `DataType`.
"""

import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

from fmbridge.data.errors import BadValue, ValueOutOfRange
from fmbridge.data.types.numbers import exact_number, shown, whole_number
from fmbridge.data.types.patches import Patch
from fmbridge.protocol.board_info import ByteOrder

Value: TypeAlias = int | float | str | list[Any] | dict[str, Any] | None

_PREFIXES = {"little": "<", "big": ">"}
_INTEGER_FORMATS = {1: "b", 2: "h", 4: "i"}
_FLOAT_FORMATS = {2: "e", 4: "f", 8: "d"}


class DataType(ABC):
    """How some bytes of memory stand for a value. Never changed once built."""

    #: A stable word for clients that browse types.
    kind: str
    #: How many numbers a value holds, and how deep they are nested. Both have limits.
    numbers = 1
    depth = 0
    #: False if the bytes at a variable's address are not its value as the source declares it.
    plain = True
    #: Why a whole value can be neither read nor written, or "".
    refusal = ""
    #: Ends the error for a use as one number, if the symbols leave open that it is one.
    advice = ""

    def __init__(self, name: str, size: int) -> None:
        self.name = name
        self.size = size

    @abstractmethod
    def decode(self, data: bytes, order: ByteOrder) -> Value:
        """Return the value in exactly `size` bytes."""

    @abstractmethod
    def encode(self, value: object, address: int, order: ByteOrder) -> Iterator[Patch]:
        """Yield what to write, or raise BadValue or ValueOutOfRange."""

    def decode_run(self, data: bytes, order: ByteOrder) -> list[Value]:
        """Return the values that lie back to back in `data`."""
        size = self.size
        return [self.decode(data[at : at + size], order) for at in range(0, len(data), size)]

    def encode_run(self, values: Sequence[object], start: int, order: ByteOrder) -> Iterator[Patch]:
        for index, value in enumerate(values):
            yield from self.encode(value, start + index * self.size, order)

    def __repr__(self) -> str:
        return f"<{self.name}>"


class Scalar(DataType):
    """One number, stored as an integer bit pattern of `size` bytes."""

    signed = False

    @abstractmethod
    def to_raw(self, value: object) -> int:
        """Return the integer that is stored for `value`, negative only if `signed`."""

    def encode(self, value: object, address: int, order: ByteOrder) -> Iterator[Patch]:
        return self.encode_run((value,), address, order)

    def encode_run(self, values: Sequence[object], start: int, order: ByteOrder) -> Iterator[Patch]:
        parts = [
            raw.to_bytes(self.size, order, signed=self.signed) for raw in map(self.to_raw, values)
        ]
        yield Patch(start, b"".join(parts))


class Integer(Scalar):
    kind = "integer"

    def __init__(self, size: int, signed: bool, name: str = "", bits: int | None = None) -> None:
        """`bits` narrows the values that may be written, as for a boolean."""
        super().__init__(name or f"{'int' if signed else 'uint'}{8 * size}", size)
        self.signed = signed
        self.bits = bits or 8 * size

    def decode(self, data: bytes, order: ByteOrder) -> Value:
        return self.from_raw(int.from_bytes(data, order, signed=self.signed))

    def decode_run(self, data: bytes, order: ByteOrder) -> list[Value]:
        letter = _INTEGER_FORMATS.get(self.size)
        if letter is None:
            return super().decode_run(data, order)
        layout = f"{_PREFIXES[order]}{len(data) // self.size}"
        return list(struct.unpack(layout + (letter if self.signed else letter.upper()), data))

    def from_raw(self, raw: int) -> Value:
        return raw if self.size < 8 else str(raw)

    def to_raw(self, value: object, bits: int | None = None) -> int:
        low, high = _limits(bits or self.bits, self.signed)
        raw = int(value) if isinstance(value, bool) and high == 1 + low else whole_number(value)
        if not low <= raw <= high:
            raise ValueOutOfRange(f"{shown(value)} is outside the range {low} to {high}.")
        return raw


class Enumeration(Integer):
    """Reads as a number. Takes a constant's name, or any number that fits, since flags combine."""

    kind = "enum"

    def __init__(self, name: str, size: int, signed: bool, constants: Mapping[str, int]) -> None:
        super().__init__(size, signed, name)
        self.constants = constants

    def to_raw(self, value: object, bits: int | None = None) -> int:
        if isinstance(value, str) and value.isidentifier():
            if value not in self.constants:
                known = shown(list(self.constants))
                raise BadValue(f"{shown(value)} is not a constant of {self.name}: {known}.")
            value = self.constants[value]
        return super().to_raw(value, bits)


class Pointer(Integer):
    """Reads as an address. `target` is a key of the symbol table's types, so types can recur."""

    kind = "pointer"

    def __init__(self, name: str, size: int, target: str | None) -> None:
        super().__init__(size, False, name)
        self.target = target


class Reference(Pointer):
    """A C++ reference. By its own name it means its target; inside a structure it is an address."""

    def to_raw(self, value: object, bits: int | None = None) -> int:
        raise BadValue(f"{self.name} is a reference. Write to it by its own name.")


class FixedPoint(Scalar):
    """The stored integer divided by 2 to the power of `fraction_bits`."""

    kind = "fraction"

    def __init__(self, size: int, signed: bool, fraction_bits: int, name: str = "") -> None:
        whole_bits = 8 * size - signed - fraction_bits
        usual = f"q{whole_bits}.{fraction_bits}" if whole_bits else f"frac{8 * size}"
        super().__init__(name or (usual if signed else f"u{usual}"), size)
        self.signed = signed
        self.fraction_bits = fraction_bits
        self._scale: int = 1 << fraction_bits

    def decode(self, data: bytes, order: ByteOrder) -> Value:
        return int.from_bytes(data, order, signed=self.signed) / self._scale

    def to_raw(self, value: object) -> int:
        low, high = _limits(8 * self.size, self.signed)
        raw = round(Fraction(exact_number(value)) * self._scale)
        if not low <= raw <= high:
            limits = f"{low / self._scale} to {high / self._scale}"
            raise ValueOutOfRange(f"{shown(value)} is outside the range {limits}.")
        return raw


class Float(Scalar):
    """IEEE 754, in 2, 4 or 8 bytes."""

    kind = "float"

    def __init__(self, size: int) -> None:
        super().__init__({2: "half", 4: "float", 8: "double"}[size], size)
        self._letter = _FLOAT_FORMATS[size]

    def decode(self, data: bytes, order: ByteOrder) -> Value:
        return strict_float(struct.unpack(_PREFIXES[order] + self._letter, data)[0])

    def decode_run(self, data: bytes, order: ByteOrder) -> list[Value]:
        layout = f"{_PREFIXES[order]}{len(data) // self.size}{self._letter}"
        return list(map(strict_float, struct.unpack(layout, data)))

    def to_raw(self, value: object) -> int:
        try:
            return int.from_bytes(struct.pack(">" + self._letter, float(exact_number(value))))
        except OverflowError:
            raise ValueOutOfRange(f"{shown(value)} is too large for a {self.name}.") from None


class BitField(DataType):
    """Some bits of an unsigned container of `size` bytes: shifted right, then masked."""

    kind = "bits"

    def __init__(
        self, base: Integer, size: int, shift: int, mask: int, fraction_bits: int = 0
    ) -> None:
        """With `fraction_bits`, what is left is a fraction, as in `FixedPoint`."""
        self.bits = mask.bit_length()
        super().__init__(f"{base.name}:{self.bits}", size)
        self.base = base
        self.shift = shift
        self.mask = mask
        self.fraction_bits = fraction_bits
        if fraction_bits:
            self.kind = FixedPoint.kind

    def decode(self, data: bytes, order: ByteOrder) -> Value:
        raw = int.from_bytes(data, order) >> self.shift & self.mask
        if self.base.signed and raw >> self.bits - 1:
            raw -= 1 << self.bits
        return raw / (1 << self.fraction_bits) if self.fraction_bits else self.base.from_raw(raw)

    def encode(self, value: object, address: int, order: ByteOrder) -> Iterator[Patch]:
        if self.fraction_bits:
            value = round(Fraction(exact_number(value)) * (1 << self.fraction_bits))
        raw = self.base.to_raw(value, self.bits) % (1 << self.bits)
        if raw & ~self.mask:
            raise ValueOutOfRange(f"{shown(value)} has bits outside the mask {self.mask:#x}.")
        data, mask = ((bits << self.shift).to_bytes(self.size, order) for bits in (raw, self.mask))
        yield Patch(address, data, mask)


def _limits(bits: int, signed: bool) -> tuple[int, int]:
    return (-(1 << bits - 1), (1 << bits - 1) - 1) if signed else (0, (1 << bits) - 1)


def strict_float(number: float) -> Value:
    if math.isfinite(number):
        return number
    return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"


BYTE = Integer(1, signed=False)
