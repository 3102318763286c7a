"""Values as Python has them. Strict JSON carries 8-byte integers, NaN and infinities as text."""

import re
from collections.abc import Awaitable, Callable
from typing import Any

from fmbridge.client.errors import BridgeError
from fmbridge.client.records import Symbol

_NUMBER_AS_TEXT = re.compile(r"-?[0-9]{1,20}|NaN|-?Infinity")
_NUMERIC_KINDS = ("integer", "enum", "pointer", "bits", "float", "fraction")


def number(value: Any) -> Any:
    """For a value of a few bytes, as a scope or a recorder takes."""
    if not isinstance(value, str) or not _NUMBER_AS_TEXT.fullmatch(value):
        return value
    return int(value) if value[-1].isdigit() else float(value)


class ValueDecoder:
    """A text field can hold "12" or "NaN" as well, so it asks the variable's type, once."""

    def __init__(self, describe: Callable[[str], Awaitable[Symbol]]) -> None:
        self._describe = describe
        self._is_numeric: dict[str, bool] = {}

    async def decode(self, name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: await self.decode(f"{name}.{key}", item) for key, item in value.items()}
        if isinstance(value, list) and not set(map(type, value)) <= {int, float}:
            return [await self.decode(f"{name}[0]", item) for item in value]
        if not isinstance(value, str) or not _NUMBER_AS_TEXT.fullmatch(value):
            return value
        if name not in self._is_numeric:
            try:
                self._is_numeric[name] = (await self._describe(name)).kind in _NUMERIC_KINDS
            except BridgeError:  # as for an anonymous member; text fields all have names
                return number(value)
        return number(value) if self._is_numeric[name] else value
