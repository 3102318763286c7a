"""Paths that were written on Windows: backslashes, drive letters, and any letter case."""

import os
import re
from collections.abc import Iterable
from pathlib import Path


def parts(path: str) -> list[str]:
    return [part for part in re.split(r"[\\/]", path) if part not in ("", ".")]


def is_absolute(path: str) -> bool:
    return re.match(r"[\\/]|[A-Za-z]:", path) is not None


def follow(start: Path, steps: Iterable[str]) -> Path:
    """Join, taking for each step the spelling that exists. The exact one comes first."""
    path = start
    for step in steps:
        path = path / (step if os.path.lexists(path / step) else _spelling(path, step))
    return path


def _spelling(folder: Path, name: str) -> str:
    try:
        names = sorted(entry.name for entry in folder.iterdir())
    except (OSError, ValueError):
        return name
    return next((other for other in names if other.lower() == name.lower()), name)


def locate(folder: Path, path: str) -> Path | None:
    """Find a file that a project in `folder` names.

    An absolute path is from the author's PC. Its end is looked for in the project's folder, the
    longest end first, and then beside that folder if the end has a folder's name to go by.
    """
    steps = parts(path.strip())[-32:]
    if not is_absolute(path.strip()):
        candidates = [(folder, steps)]
    else:
        ends = [steps[n:] for n in range(len(steps)) if ".." not in steps[n:]]
        candidates = [(Path("/"), steps)] if path.startswith("/") else []
        candidates += [(folder, end) for end in ends]
        candidates += [(folder.parent, end) for end in ends if len(end) > 1]
    found = (follow(start, end) for start, end in candidates)
    return next((file for file in found if os.path.isfile(file)), None)  # noqa: PTH113
