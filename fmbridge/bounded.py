"""A dictionary that cannot grow without limit."""

from collections.abc import Callable
from typing import TypeVar

_K = TypeVar("_K")
_V = TypeVar("_V")


class BoundedDict(dict[_K, _V]):
    """Setting a key past `limit` drops the oldest one that is not `pinned`."""

    def __init__(
        self,
        limit: int,
        *,
        pinned: Callable[[_K], bool] = lambda _: False,
        on_drop: Callable[[_V], object] = lambda _: None,
    ) -> None:
        self._limit = limit
        self._pinned = pinned
        self._on_drop = on_drop

    def __setitem__(self, key: _K, value: _V) -> None:
        super().__setitem__(key, value)
        if len(self) > self._limit:
            self._on_drop(self.pop(next(old for old in self if not self._pinned(old))))

    def use(self, key: _K, make: Callable[[], _V]) -> _V:
        """Return the key's value, made if there is none. It becomes the newest."""
        self[key] = value = self.pop(key) if key in self else make()
        return value
