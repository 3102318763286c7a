"""Leaving alone what has failed, for twice as long each time."""

from collections.abc import Hashable
from time import monotonic
from typing import Generic, TypeVar

from fmbridge.bounded import BoundedDict

_K = TypeVar("_K", bound=Hashable)

FIRST_PAUSE_S = 5.0
_LONGEST_PAUSE_S = 3600.0
_MOST_KEPT = 256


class Pauses(Generic[_K]):
    def __init__(self) -> None:
        #: The length and the end of the last pause, for all that has not worked since.
        self.last = BoundedDict[_K, tuple[float, float]](_MOST_KEPT)

    def start(self, key: _K) -> float:
        """Return the pause's length."""
        before = self.last.pop(key, None)
        length = FIRST_PAUSE_S if before is None else min(2 * before[0], _LONGEST_PAUSE_S)
        self.last[key] = length, monotonic() + length
        return length

    def left(self, key: _K) -> float:
        """Return the seconds until it may be tried again."""
        return max(self.last[key][1] - monotonic(), 0) if key in self.last else 0

    def forgive(self, key: _K) -> None:
        self.last.pop(key, None)
