"""The minimum and maximum for each interval of a long period.

Each block has its extremes, and so has each piece of a block. The coarsest that is no longer than
an interval is used, and goes whole to the interval in which it begins. So the work depends on the
number of intervals, hardly on that of the samples, and each interval says what it really covers.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from typing import Any

from fmbridge.errors import LimitExceeded
from fmbridge.history.records import Series
from fmbridge.history.storage import columns, queries
from fmbridge.history.storage.blocks import PIECE, Block, blocks_between
from fmbridge.history.storage.clock import SECOND
from fmbridge.history.storage.columns import Column, DamagedBlock
from fmbridge.history.storage.database import Database
from fmbridge.history.storage.queries import Json, Period, Selection

#: For all series together.
MOST_INTERVALS = 64_000


class _Intervals:
    """Those of one series. What is added must come in the order of time."""

    def __init__(self, period: Period, points: int) -> None:
        self.since, self.until = period
        self.width = (self.until - self.since) // points + 1
        #: For each: the first and last time, the count, the minimum and the maximum.
        self.rows: list[list[Any]] = []
        self._end = self.since

    def takes_whole(self, first: int, last: int) -> bool:
        return last - first < self.width and self.since <= first and last <= self.until

    def add(self, first: int, last: int, count: int, low: Any, high: Any) -> None:
        if first >= self._end:
            self._end = self._end_of(first)
            self.rows.append([first, last, count, low, high])
            return
        row = self.rows[-1]
        row[1] = last
        row[2] += count
        if low < row[3] or row[3] != row[3]:  # NaN gives way to any number
            row[3] = low
        if high > row[4] or row[4] != row[4]:
            row[4] = high

    def runs(self, times: Column) -> Iterator[slice]:
        """Cut the times that lie in the period where an interval ends."""
        start, end = bisect_left(times, self.since), bisect_right(times, self.until)
        while start < end:
            stop = bisect_left(times, self._end_of(times[start]), start, end)
            yield slice(start, stop)
            start = stop

    def _end_of(self, time: int) -> int:
        return time + self.width - (time - self.since) % self.width


def overview(database: Database, selection: Selection, period: Period, points: int) -> Json:
    found: dict[Series, _Intervals] = {}
    by_layout: dict[int, list[tuple[int, _Intervals]]] = {}
    gaps = queries.gaps_in(database, selection, period)[0]
    covered = _with_samples(database, period)
    for block in blocks_between(database, *covered):
        if block.layout not in by_layout:
            pairs = zip(
                selection.positions(block.layout), selection.series(block.layout), strict=True
            )
            by_layout[block.layout] = [
                (position, found.setdefault(series, _Intervals(covered, points)))
                for position, series in pairs
                if series.form != "text"
            ]
            if len(found) * points > MOST_INTERVALS:
                raise LimitExceeded(
                    f"An overview has at most {MOST_INTERVALS} points, and these names stand for "
                    f"{len(found)} series. Ask for fewer points or names."
                )
        try:
            _add_block(database, block, by_layout[block.layout])
        except DamagedBlock:
            gaps = [*gaps, queries.damage(block)][: queries.MOST_ROWS]
    return {
        "since": period.since / SECOND,
        "until": period.until / SECOND,
        "series": [_as_json(series, each.rows) for series, each in found.items() if each.rows],
        "gaps": gaps,
    }


def _with_samples(database: Database, period: Period) -> Period:
    """Spend no intervals on the time before the first sample or after the last."""
    first = database.value("SELECT first FROM blocks ORDER BY last LIMIT 1") or 0
    last = database.value("SELECT max(last) FROM blocks") or 0
    return Period(max(period.since, first), min(period.until, last))


def _add_block(database: Database, block: Block, wanted: Sequence[tuple[int, _Intervals]]) -> None:
    if not wanted:
        return
    scale = wanted[0][1]
    if scale.takes_whole(block.first, block.last):
        for position, intervals in wanted:
            extremes = columns.unpack_extremes(block.extremes, position)
            intervals.add(block.first, block.last, block.length, *extremes)
        return
    positions = [position for position, _ in wanted]
    pieces = block.pieces(database, positions) if block.length > PIECE else None
    if pieces and all(map(scale.takes_whole, pieces[0], pieces[1])):
        firsts, lasts, *ends = pieces
        size = PIECE
    else:  # each sample is a piece
        firsts, *values = block.samples(database, positions)
        lasts, ends, size = firsts, [column for column in values for _ in range(2)], 1
    for run in scale.runs(firsts):
        first, last = firsts[run.start], lasts[run.stop - 1]
        count = min(run.stop * size, block.length) - run.start * size
        for (_, intervals), lows, highs in zip(wanted, ends[::2], ends[1::2], strict=True):
            low, high = columns.extremes(lows[run])[0], columns.extremes(highs[run])[1]
            intervals.add(first, last, count, low, high)


def _as_json(series: Series, rows: list[list[Any]]) -> Json:
    firsts, lasts, counts, lows, highs = zip(*rows, strict=True)
    return series._asdict() | {
        "first": [time / SECOND for time in firsts],
        "last": [time / SECOND for time in lasts],
        "count": counts,
        "min": queries.strict(series, lows),
        "max": queries.strict(series, highs),
    }
