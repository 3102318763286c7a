"""What a project holds: as plain data for JSON, and as text for people."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from fmbridge.data.projects.model import (
    ArrayViewer,
    Block,
    Item,
    Pipe,
    Project,
    ProjectVariable,
    Recorder,
    Scope,
)
from fmbridge.data.projects.site import missing_files
from fmbridge.text import printable

_KINDS: dict[type[Item], tuple[str, str]] = {
    Block: ("block", "Watch lists"),
    Scope: ("scope", "Scopes"),
    Recorder: ("recorder", "Recorders"),
    ArrayViewer: ("array", "Array viewers"),
    Pipe: ("pipe", "Pipes"),
}


def describe(part: object) -> Any:
    """Return any part of a project, with its fields' names as keys. A tree item gets a `kind`."""
    if isinstance(part, tuple | list):
        return [describe(each) for each in part]
    if isinstance(part, dict):
        return {str(key): describe(value) for key, value in part.items()}
    if not is_dataclass(part):
        return part
    kind = {"kind": _KINDS[type(part)][0]} if isinstance(part, Item) else {}
    return kind | {field.name: describe(getattr(part, field.name)) for field in fields(part)}


def warnings(project: Project) -> list[str]:
    """It blocks, as it looks for the files that the project names."""
    return [*project.warnings, *map(printable, missing_files(project))]


def as_data(project: Project) -> dict[str, Any]:
    items = list(project.items())
    return {
        "variables": describe(project.variables),
        "scopes": describe([item for item in items if isinstance(item, Scope)]),
        "recorders": describe([item for item in items if isinstance(item, Recorder)]),
        "commands": describe(project.commands),
        "warnings": warnings(project),
    }


def as_lines(project: Project) -> Iterator[str]:
    """Yield a summary for people, safe to print on a terminal."""
    items = list(project.items())[1:]
    groups = {
        "Variables": [_variable_line(variable) for variable in project.variables],
        **{
            title: [item.path for item in items if isinstance(item, kind)]
            for kind, (_, title) in _KINDS.items()
        },
        "Commands": [f"{command.name}: code {command.code}" for command in project.commands],
        "Stimuli": [f"{each.name}: {each.variable or 'no variable'}" for each in project.stimuli],
        "Packed files": list(project.packed_files),
    }
    for title, lines in groups.items():
        if lines or title == "Variables":
            yield f"{title}: {len(lines)}"
            yield from (f"  {printable(line)}" for line in lines)
    yield f"Control page: {printable(project.control_page) or 'none'}"
    yield f"Symbol file: {printable(project.symbol_file) or 'none'}"


def _variable_line(variable: ProjectVariable) -> str:
    is_virtual = variable.virtual_default is not None
    size = f"[{variable.size}]" if variable.type == "string" else 8 * variable.size
    facts = (
        "virtual" if is_virtual else f"at {variable.address}",
        f"{variable.type}{size}",
        (variable.shift or variable.mask) and "bit field",
        variable.transform and "scaled",
        variable.unit and f"in {variable.unit}",
        variable.minimum is not None and f"from {variable.minimum}",
        variable.maximum is not None and f"up to {variable.maximum}",
        (variable.labels or variable.firmware_enum is not None) and "labelled",
        "NOT USABLE" if variable.fault else not variable.writable and "read-only",
    )
    return f"{variable.key}: {', '.join(str(fact) for fact in facts if fact)}"
