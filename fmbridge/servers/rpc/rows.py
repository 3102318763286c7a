"""Variables and their types as JSON."""

from typing import Any

from fmbridge.data.types.composites import Array, Structure
from fmbridge.data.types.scalars import BitField, Enumeration, FixedPoint, Scalar
from fmbridge.data.variables import paths
from fmbridge.data.variables.variable import Variable


def row(variable: Variable) -> dict[str, Any]:
    described: dict[str, Any] = {
        "name": variable.name,
        "address": variable.address,
        "size": variable.type.size,
        "type": variable.type.name,
        "kind": variable.type.kind,
        "writable": variable.writable,
    }
    if variable.type.refusal:
        described["note"] = f"It cannot be used: {variable.type.refusal}"
    elif not variable.fixed:
        described["note"] = "It is found through a pointer, so no bound can be checked."
    return described


def detailed_row(variable: Variable) -> dict[str, Any]:
    """Go one level deep, so that browsing costs the same whatever the type's size."""
    described, data_type = row(variable), variable.type
    if isinstance(data_type, Structure):
        described["members"] = [
            row(paths.take(variable, paths.Step(f".{name}", name))) | {"member": name}
            for name in data_type.members
        ]
    elif isinstance(data_type, Array):
        described["count"] = data_type.count
        if data_type.count:
            described["element"] = row(paths.part(variable, "[0]", data_type.part(0)))
    number = data_type.base if isinstance(data_type, BitField) else data_type
    if isinstance(number, Enumeration):
        described["constants"] = {name: number.from_raw(n) for name, n in number.constants.items()}
    return described


def lite_definition(variable: Variable) -> dict[str, Any]:
    """Return the variable in Lite's form, as far as that can say it."""
    data_type, more = variable.type, {}
    if isinstance(data_type, Array):
        more["array_length"] = data_type.count
        data_type = data_type.element
    size = data_type.size
    if isinstance(data_type, BitField):
        more |= {"shift": data_type.shift, "mask": data_type.mask}
        data_type = data_type.base
    word = data_type.name
    if isinstance(data_type, FixedPoint):
        word, q_n = "fract" if data_type.signed else "ufract", data_type.fraction_bits
        more |= {"q_m": 8 * size - data_type.signed - q_n, "q_n": q_n}
    elif isinstance(data_type, Scalar) and data_type.kind != "float":
        word = "int" if data_type.signed else "uint"
    return {"name": variable.name, "addr": variable.address, "type": word, "size": size} | more
