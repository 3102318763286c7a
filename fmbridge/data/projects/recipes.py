"""A project's variables, as recipes for the value codec."""

from collections.abc import Iterator
from dataclasses import replace

from fmbridge.data.projects.model import Project, ProjectVariable
from fmbridge.data.types.transforms import Hyperbolic, Linear, TwoPoints
from fmbridge.data.types.units import Choices, Label, Units
from fmbridge.data.variables.project_recipe import ProjectRecipe

_TRANSFORMS = {"linear": Linear, "two_point": TwoPoints, "hyperbolic": Hyperbolic}


def recipes(project: Project) -> Iterator[ProjectRecipe]:
    """A name that several variables share reads as the first of them, and takes no write."""
    shared: dict[str, list[str]] = {}
    for key in dict.fromkeys(variable.key for variable in project.variables):
        variable = project.by_key[key]
        yield _recipe(variable)
        if key != variable.name:
            shared.setdefault(variable.name, []).append(key)
    for name, keys in shared.items():
        yield replace(_recipe(project.by_key[keys[0]]), name=name, namesakes=tuple(keys))


def _recipe(variable: ProjectVariable) -> ProjectRecipe:
    return ProjectRecipe(
        variable.key,
        "".join(variable.address.split()),
        variable.type,
        variable.size,
        variable.fraction_bits,
        variable.shift,
        -1 if variable.mask is None else variable.mask,
        _units(variable),
        variable.firmware_enum,
        read_only=not variable.writable,
        write_addr="".join(variable.write_address.split()) or None,
        virtual_default=variable.virtual_default,
        refusal=variable.fault and f"{variable.fault}.",
    )


def _units(variable: ProjectVariable) -> Units:
    transform = variable.transform
    labels = (
        Label(each.text, each.low)
        if each.low == each.high
        else Label(each.text, each.low, each.high, each.includes_low, each.includes_high)
        for each in variable.labels
    )
    return Units(
        _TRANSFORMS[transform.kind](*transform.coefficients) if transform else None,
        variable.unit,
        variable.minimum,
        variable.maximum,
        tuple(labels),
        variable.default_label,
        Choices(
            variable.choices, variable.step, variable.labels_are_choices, variable.only_choices
        ),
    )
