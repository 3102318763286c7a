"""A project as plain data, for JSON."""

from dataclasses import fields, is_dataclass
from typing import Any

from fmbridge.data.projects.model import ArrayViewer, Block, Pipe, Recorder, Scope

_KINDS: dict[type, str] = {
    Block: "block",
    Scope: "scope",
    Recorder: "recorder",
    ArrayViewer: "array",
    Pipe: "pipe",
}


def describe(part: object) -> Any:
    """Return any part of a project, with its fields' names as keys. A tree item gets a `kind`."""
    if isinstance(part, tuple | list):
        return [describe(each) for each in part]
    if isinstance(part, dict):
        return {str(key): describe(value) for key, value in part.items()}
    if not is_dataclass(part):
        return part
    kind = {"kind": _KINDS[type(part)]} if type(part) in _KINDS else {}
    return kind | {field.name: describe(getattr(part, field.name)) for field in fields(part)}
