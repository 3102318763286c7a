"""A board's `safe_state` setting."""

from collections.abc import Iterator
from math import isfinite
from typing import Annotated

from pydantic import PlainValidator

_MOST_VALUES = 64


def _safe_state(table: object) -> tuple[tuple[str, object], ...]:
    """Not a dict, so that a reload sees a change of order."""
    if not isinstance(table, dict):
        raise ValueError('write names and values, as in { "motor.enabled" = 0 }')
    if len(values := tuple(_flattened(table, ""))) > _MOST_VALUES:
        raise ValueError(f"it can have at most {_MOST_VALUES} values")
    return values


def _flattened(table: dict[str, object], prefix: str) -> Iterator[tuple[str, object]]:
    """Without quotes around it, TOML makes a table of `motor.enabled`."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        elif _is_value(value):
            yield prefix + key, value
        else:
            raise ValueError(f"{prefix}{key} needs a finite number, a constant's name or a list")


def _is_value(value: object) -> bool:
    if isinstance(value, list):
        return bool(value) and all(map(_is_value, value))
    return isfinite(value) if isinstance(value, float) else isinstance(value, int | str)


SafeValues = Annotated[tuple[tuple[str, object], ...], PlainValidator(_safe_state)]
