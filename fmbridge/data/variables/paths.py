"""Paths into a variable, such as `motor.phases[1].current` or `list->next->value`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from fmbridge.data.errors import BadPath
from fmbridge.data.types.composites import Array, Structure
from fmbridge.data.types.numbers import shown, whole_number
from fmbridge.data.types.scalars import DataType, Pointer
from fmbridge.data.variables.variable import Variable
from fmbridge.suggestions import Deferred

MAX_PATH = 1024
MAX_STEPS = 64

_ADDRESS = re.compile(r" *(0[xX][0-9a-fA-F]+|[0-9]+) *")
_STEP_START = re.compile(r"\.|\[|->")
_STEP = re.compile(
    r"(?:\.|(?P<arrow>->))(?P<member>(?:(?!->)[^.\[\]])+)"
    r"|\[ *(?P<index>-?(?:0[xX][0-9a-fA-F]{1,16}|0|[1-9][0-9]{0,19})) *\]"
)


class Step(NamedTuple):
    text: str
    #: A member's name or an element's index.
    key: str | int
    arrow: bool = False


def as_address(addr: int | str) -> int | None:
    """Return the address in a number or in text such as "0x2000", or None for a symbol path."""
    if isinstance(addr, int):
        return addr
    return whole_number(addr) if _ADDRESS.fullmatch(addr) else None


def splits(path: str) -> Iterator[tuple[str, str]]:
    """Yield each way to cut a path into a symbol and steps, the longest symbol first.

    A symbol's own name can hold dots and brackets: firmware may list `motor.speed` by itself.
    """
    cuts = [match.start() for match in _STEP_START.finditer(path[: MAX_PATH + 1])]
    if len(path) > MAX_PATH or len(cuts) > MAX_STEPS:
        raise BadPath(f"A path has at most {MAX_PATH} characters and {MAX_STEPS} steps.")
    for cut in (len(path), *reversed(cuts)):
        yield path[:cut], path[cut:]


def parse_steps(text: str) -> list[Step]:
    steps, position = [], 0
    while position < len(text):
        match = _STEP.match(text, position)
        if match is None:
            raise BadPath(f"{shown(text[position:])} is not .member, ->member or [index].")
        steps.append(
            Step(match[0], match["member"] or int(match["index"], 0), bool(match["arrow"]))
        )
        position = match.end()
    return steps


def follows_pointer(variable: Variable, step: Step) -> bool:
    return step.arrow and isinstance(variable.type, Pointer)


def pointee(pointer: Variable, address: int, types: Mapping[str, DataType]) -> Variable:
    """Return what `pointer` points at while it holds `address`."""
    key = pointer.type.target if isinstance(pointer.type, Pointer) else None
    if key is None or key not in types:
        raise BadPath(f"{pointer.name} points at a type that the symbols do not describe.")
    if not address:
        raise BadPath(f"{pointer.name} is a null pointer.")
    target = types[key]
    end = address + target.size
    return replace(pointer, address=address, type=target, read_only=False, fixed=False, end=end)


def take(variable: Variable, step: Step) -> Variable:
    """Return a member or an element, or raise BadPath. It always lies inside `variable`."""
    outer, key = variable.type, step.key
    if isinstance(key, int):
        if not isinstance(outer, Array):
            raise BadPath(f"{variable.name} is not an array: its type is {outer.name}.")
        if not 0 <= key < outer.count:
            raise BadPath(f"{variable.name} has {outer.count} elements, so no [{key}].")
        offset, inner = key * outer.element.size, outer.element
    elif isinstance(outer, Structure):
        if key not in outer.members:
            raise BadPath(Deferred(lambda: f"{variable.name}: {outer.lacks(key)}"))
        offset, inner = outer.members[key]
    else:
        cure = " Follow it with ->." if isinstance(outer, Pointer) else ""
        raise BadPath(f"{variable.name} has no members: its type is {outer.name}.{cure}")
    name = variable.name + step.text
    return replace(variable, name=name, address=variable.address + offset, type=inner)
