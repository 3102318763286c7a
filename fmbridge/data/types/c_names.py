"""Types in the words of C, from which the desktop tool's pages take width and sign."""

from collections.abc import Mapping

from fmbridge.data.types.scalars import (
    BitField,
    DataType,
    Enumeration,
    FixedPoint,
    Float,
    Integer,
    Pointer,
)
from fmbridge.data.types.scaling import innermost

#: By size: unsigned, and signed.
_INTEGERS = {
    1: ("unsigned char", "signed char"),
    2: ("short unsigned int", "short int"),
    4: ("unsigned int", "int"),
    8: ("long long unsigned int", "long long int"),
}
_FLOATS = {4: "float", 8: "double"}


def c_name(data_type: DataType, types: Mapping[str, DataType]) -> str:
    """Name the type, or an array's element. An enumeration that `types` lacks is an integer."""
    element = innermost(data_type)
    element = element.base if isinstance(element, BitField) else element
    if isinstance(element, Pointer) or named_enumeration(element.name, types) is not None:
        return element.name
    if isinstance(element, Float):
        return _FLOATS.get(element.size, element.name)
    if isinstance(element, Integer | FixedPoint) and element.size in _INTEGERS:
        return _INTEGERS[element.size][element.signed]
    return element.name


def named_enumeration(name: str, types: Mapping[str, DataType]) -> Enumeration | None:
    bare = name.removeprefix("enum ")
    found = (types.get(spelling) for spelling in (bare, f"enum {bare}"))
    return next((each for each in found if isinstance(each, Enumeration)), None)
