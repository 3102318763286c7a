"""How old a request is, though the two ends' clocks differ and the broker may hold it any time.

The bridge puts a stamp from its own clock on every packet. A client returns a stamp, and says how
long it had held it. The stamp cannot have arrived before it was issued, so the sum is a time on
the bridge's clock *before* which the request was not made. The age that follows is too high by the
stamp's way to the client, and never too low. No wall clock takes part.
"""

from math import inf
from time import monotonic

#: A stamp that came quickly is preferred for this long. That bounds the effect of drift.
_STAMP_LIFE_S = 5.0
_DIGITS = 6


class BridgeClock:
    def __init__(self) -> None:
        self._began = monotonic()
        self._latest = 0.0

    def mark(self, made_at: float) -> tuple[float, float]:
        self._latest = round(monotonic() - self._began, _DIGITS)
        return self._latest, 0.0

    def read(self, stamp: float, held: float, arrived_at: float) -> float:
        """Return the earliest time at which the packet can have been made."""
        if not 0 <= stamp <= self._latest:
            return -inf
        return min(self._began + stamp + held, arrived_at)


class ClientClock:
    def __init__(self, stamp: float, arrived_at: float) -> None:
        self._stamp, self._arrived_at = stamp, arrived_at

    def mark(self, made_at: float) -> tuple[float, float]:
        return self._stamp, round(made_at - self._arrived_at, _DIGITS)

    def read(self, stamp: float, held: float, arrived_at: float) -> float:
        """Keep the quickest stamp, so that a backlog of replies makes no request look old."""
        passed = arrived_at - self._arrived_at
        if passed > _STAMP_LIFE_S or stamp >= self._stamp + passed:
            self._stamp, self._arrived_at = stamp, arrived_at
        return arrived_at
