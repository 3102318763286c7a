"""State that a feature keeps on a connection, a board or the whole bridge."""

from collections.abc import Callable
from typing import Any, Self, TypeVar

_T = TypeVar("_T")


class HasParts:
    def __init__(self) -> None:
        self._parts: dict[Callable[..., Any], Any] = {}

    def part(self, factory: Callable[[Self], _T]) -> _T:
        """Return `factory(self)`, made on first use. Its `close`, if any, runs when this ends."""
        if factory not in self._parts:
            self._parts[factory] = factory(self)
        part: _T = self._parts[factory]
        return part

    def close(self) -> None:
        while self._parts:
            _, part = self._parts.popitem()
            if hasattr(part, "close"):
                part.close()
