"""Values as Python has them. Strict JSON carries 8-byte integers, NaN and infinities as text."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from fmbridge.client.connection import encode
from fmbridge.client.errors import BridgeError
from fmbridge.client.records import Symbol

_NUMBER_AS_TEXT = re.compile(r"-?[0-9]{1,20}|NaN|-?Infinity")
_NUMERIC_KINDS = ("integer", "enum", "pointer", "bits", "float", "fraction")
#: What one call writes stays well within the bridge's limits for names and for a message.
_BATCH_NAMES, _BATCH_CHARACTERS = 1024, 32 << 10


def number(value: Any) -> Any:
    """For a value of a few bytes, as a scope or a recorder takes."""
    if not isinstance(value, str) or not _NUMBER_AS_TEXT.fullmatch(value):
        return value
    return int(value) if value[-1].isdigit() else float(value)


def batches(values: Mapping[str, object]) -> Iterator[list[dict[str, Any]]]:
    """Cut assignments into lists that one call can carry."""
    batch: list[dict[str, Any]] = []
    size = 0
    for name, value in values.items():
        assignment = {"name": name, "value": value}
        try:
            length = len(encode(assignment))
        except BridgeError:  # it fails in its turn
            length = _BATCH_CHARACTERS
        if batch and (size + length > _BATCH_CHARACTERS or len(batch) == _BATCH_NAMES):
            yield batch
            batch, size = [], 0
        batch.append(assignment)
        size += length
    if batch:
        yield batch


class ValueDecoder:
    """A text field can hold "12" or "NaN" as well, so it asks the variable's type, once."""

    def __init__(self, describe: Callable[[str], Awaitable[Symbol]]) -> None:
        self._describe = describe
        self._is_numeric: dict[str, bool] = {}

    async def decode(self, name: str, value: Any) -> Any:
        return (await self.decode_all({name: value}))[name]

    async def decode_all(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """All the questions go out together, so they take one round trip."""
        paths = {path for item in values.items() for path in _doubtful(*item)}
        if not paths:
            return dict(values)
        await asyncio.gather(*map(self._ask, paths - self._is_numeric.keys()))
        return {name: self._decoded(name, value) for name, value in values.items()}

    async def _ask(self, path: str) -> None:
        with suppress(BridgeError):  # as for an anonymous member; text fields all have names
            self._is_numeric[path] = (await self._describe(path)).kind in _NUMERIC_KINDS

    def _decoded(self, path: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._decoded(f"{path}.{key}", item) for key, item in value.items()}
        if _may_hold_text(value):
            return [self._decoded(f"{path}[0]", item) for item in value]
        return number(value) if self._is_numeric.get(path, True) else value


def _doubtful(path: str, value: Any) -> Iterator[str]:
    """Yield the path of each text that looks like a number. One element stands for its array."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _doubtful(f"{path}.{key}", item)
    elif _may_hold_text(value):
        for item in value:
            yield from _doubtful(f"{path}[0]", item)
    elif isinstance(value, str) and _NUMBER_AS_TEXT.fullmatch(value):
        yield path


def _may_hold_text(value: Any) -> bool:
    return isinstance(value, list) and not set(map(type, value)) <= {int, float}
