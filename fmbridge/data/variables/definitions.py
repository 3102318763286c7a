"""Variables that a user defines: a name, a place and a type, in Lite's form or the desktop's."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal, Protocol, Self

from pydantic import (
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictInt,
    ValidationError,
    model_validator,
)

from fmbridge.data.types.composites import Array, Untyped
from fmbridge.data.types.numbers import whole_number
from fmbridge.data.types.scalars import BitField, DataType, FixedPoint, Float, Integer
from fmbridge.data.variables.paths import MAX_PATH
from fmbridge.data.variables.variable import MAX_NUMBERS, Variable
from fmbridge.errors import BadArgument
from fmbridge.protocol.codes import VALUE_SIZES

_TREAT_AS = {0: "uint", 1: "int", 2: "float", 3: "fract", 4: "ufract"}
_ADDRESS_KEYS = ("addr", "address", "alias")
_DESKTOP_KEYS = {"byte_size": "size", "bit_shift": "shift", "bit_mask": "mask"}
_NUMBER_IN_LABEL = re.compile(r"\(([^()]*)\)\s*$")


def validated_whole(value: object) -> int:
    try:
        return whole_number(value)
    except BadArgument as error:
        raise ValueError(str(error).rstrip(".")) from None


#: Lets an integer come as text, or as 4.0. It goes after the limits, or a schema loses them.
WHOLE = BeforeValidator(validated_whole)
Whole = Annotated[int, WHOLE]
_Text = Annotated[str, Field(min_length=1, max_length=MAX_PATH)]


class Recipe(Protocol):
    """How to make a variable. It is hashable, and outlives the symbols that it is resolved with."""

    @property
    def name(self) -> str: ...

    @property
    def addr(self) -> int | str:
        """An address, or a symbol path."""

    @property
    def indexable(self) -> bool:
        """Whether `name[i]` means an element of this variable."""

    def at(self, place: Variable) -> Variable:
        """Return the variable, given what `addr` resolves to. An address has a type of size 0."""


class VariableDefinition(BaseModel):
    """What is left out of the type comes from the symbol at `addr`."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    name: _Text
    addr: StrictInt | _Text = Field(validation_alias=AliasChoices(*_ADDRESS_KEYS))
    type: Literal["int", "uint", "float", "double", "fract", "ufract"] | None = None
    size: Whole | None = None
    shift: Annotated[Whole, Field(ge=0, lt=64)] | None = None
    mask: Whole | None = None
    q_m: Annotated[Whole, Field(ge=0, le=64)] | None = None
    q_n: Annotated[Whole, Field(ge=0, le=64)] | None = None
    array_length: Annotated[Whole, Field(ge=0, le=MAX_NUMBERS)] | None = None

    @classmethod
    def unknown_keys(cls, given: Iterable[str]) -> list[str]:
        """Return those that `parse` passes over, as it must for pages."""
        known = {*cls.model_fields, *_ADDRESS_KEYS, *_DESKTOP_KEYS, "treat_as"}
        return [key for key in given if key not in known]

    @classmethod
    def parse(cls, given: object) -> Self:
        """Take an object, or JSON text of one. Raise BadArgument."""
        try:
            return cls.model_validate(json.loads(given) if isinstance(given, str) else given)
        except ValidationError as error:
            first = error.errors()[0]
            fault = ": ".join([*map(str, first["loc"][:1]), first["msg"]])
            raise BadArgument(f"Bad variable definition: {fault}.") from None
        except (ValueError, RecursionError):
            raise BadArgument("A variable definition is an object, or JSON text of one.") from None

    @model_validator(mode="before")
    @classmethod
    def _from_desktop_form(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields = {_DESKTOP_KEYS.get(key, key): value for key, value in given.items()}
        mask = fields.get("mask")
        if isinstance(mask, str) and (label := _NUMBER_IN_LABEL.search(mask[-80:])):
            fields["mask"] = label[1]  # as in "one bit (0x1)"
        if fields.get("treat_as") is not None:
            if validated_whole(fields["treat_as"]) not in _TREAT_AS:
                raise ValueError("treat_as runs from 0 to 4")
            fields["type"] = _TREAT_AS[validated_whole(fields["treat_as"])]
        return fields

    @model_validator(mode="after")
    def _check_type(self) -> Self:
        if self.size is not None:
            try:
                self._data_type(Integer(self.size, signed=False))
            except BadArgument as error:
                raise ValueError(str(error).rstrip(".")) from None
        return self

    @property
    def indexable(self) -> bool:
        return bool(self.array_length)

    def at(self, place: Variable) -> Variable:
        named = replace(place, name=self.name)
        data_type = self._data_type(place.type)
        return named if data_type is place.type else named.retyped(data_type)

    def _data_type(self, found: DataType) -> DataType:
        # Untyped memory has no elements to take a size from, unless an array is asked for.
        while isinstance(found, Array) and (self.type or self.size or self.array_length):
            if isinstance(found, Untyped) and not (self.array_length and found.size):
                break
            found = found.element
        fits = self.size is None or (self.size == found.size and not isinstance(found, Untyped))
        own = self.type is None and fits and found.size
        element = found if own else self._number(found.size)
        element = self._bits(element)
        return Array(element, self.array_length) if self.array_length else element

    def _number(self, symbol_size: int) -> DataType:
        size = self.size
        if size is None:
            size = {"float": 4, "double": 8}.get(self.type or "", symbol_size)
        if size not in VALUE_SIZES:
            raise BadArgument(f"{self.name} needs a size of 1, 2, 4 or 8.")
        if self.type in ("float", "double"):
            if size < (8 if self.type == "double" else 4):
                raise BadArgument(f"A {self.type} does not fit {size} bytes.")
            return Float(size)
        signed = self.type in ("int", "fract")
        if self.type not in ("fract", "ufract"):
            return Integer(size, signed)
        bits = 8 * size - signed
        fraction_bits = bits - (self.q_m or 0) if self.q_n is None else self.q_n
        if not 0 <= fraction_bits <= bits or self.q_m not in (None, bits - fraction_bits):
            raise BadArgument(f"q_m and q_n must add up to {bits} for this type and size.")
        return FixedPoint(size, signed, fraction_bits)

    def _bits(self, whole: DataType) -> DataType:
        shift, everything = self.shift or 0, (1 << 8 * min(whole.size, 8)) - 1
        given = (self.mask or -1) & everything
        if not shift and given == everything:
            return whole
        mask = given & everything >> shift
        if not isinstance(whole, Integer) or not mask:
            raise BadArgument("shift and mask must select some bits of an integer.")
        # Shifting alone keeps the sign; a mask removes it.
        signed = whole.signed and given == everything
        return BitField(Integer(whole.size, signed), whole.size, shift, mask)
