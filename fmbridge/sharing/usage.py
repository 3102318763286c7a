"""Counting how a line is used, cheaply enough to do on every request."""

from bisect import bisect_left
from collections import Counter
from typing import get_args

from fmbridge.links.base import LineFault

LATENCY_BOUNDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
LINE_FAULTS: tuple[LineFault, ...] = get_args(LineFault)


class Usage:
    """One client's use of the line."""

    __slots__ = ("_seconds_before", "requests", "seconds", "share")

    def __init__(self) -> None:
        self.requests = 0
        self.seconds = 0.0
        #: The part of the last heartbeat period that was spent on the wire, from 0 to 1.
        self.share = 0.0
        self._seconds_before = 0.0

    def end_period(self, length: float) -> None:
        self.share = min(1.0, (self.seconds - self._seconds_before) / length)
        self._seconds_before = self.seconds


class BoardUsage(Usage):
    """All clients' use of the line, since the daemon started."""

    __slots__ = (
        "changes",
        "errors",
        "latency_counts",
        "latency_sum",
        "line_faults",
        "reconnects",
        "repeats",
        "transfers",
    )

    def __init__(self) -> None:
        super().__init__()
        self.transfers = 0
        #: Requests that may have changed the board.
        self.changes = 0
        self.reconnects = 0
        #: UDP requests that were taken for a repeat, and so did not run.
        self.repeats = 0
        #: By error kind.
        self.errors: Counter[str] = Counter()
        self.line_faults = dict.fromkeys(LINE_FAULTS, 0)
        #: From arrival to answer: one count for each of LATENCY_BOUNDS, and one for the rest.
        self.latency_counts = [0] * (len(LATENCY_BOUNDS) + 1)
        self.latency_sum = 0.0

    def count_request(self, latency: float) -> None:
        self.requests += 1
        self.latency_sum += latency
        self.latency_counts[bisect_left(LATENCY_BOUNDS, latency)] += 1
