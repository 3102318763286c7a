"""Reading what the bridge has stored. It works while the board is offline too."""

from collections.abc import AsyncIterator, Sequence
from datetime import datetime, timedelta
from typing import Any

from fmbridge.client.history_records import (
    Capture,
    Event,
    Gap,
    HistoryInfo,
    HistoryPage,
    Interval,
    Overview,
    SampleMaker,
    Series,
)
from fmbridge.client.records import Recording, Sample
from fmbridge.client.session import Session

#: A date, a time ago, or Unix seconds. A negative number is seconds ago. None sets no limit.
Moment = datetime | timedelta | float | None

_CAPTURES_AT_ONCE = 200


class HistorySession(Session):
    async def history_info(
        self, names: Sequence[str] = (), since: Moment = None, until: Moment = None
    ) -> HistoryInfo:
        """Say what the history holds of these names in this period, or without names of all."""
        found = await self.call("DescribeHistory", _listed(names), *_period(since, until))
        return HistoryInfo.from_json(found)

    async def history(
        self, names: Sequence[str], since: Moment = None, until: Moment = None
    ) -> AsyncIterator[Sample]:
        """Yield stored samples, oldest first. A gap begins with a sample that has only errors."""
        names, (since, until) = _listed(names), _period(since, until)
        if not names or (since or 0) < 0:
            info = await self.history_info(names, since, until)
            names = names or list(dict.fromkeys(each.name for each in info.series))
            since, until = info.since, info.until
        maker = SampleMaker(names, since or 0)
        async for page in self.history_pages(names, since, until):
            for sample in maker.samples(page):
                yield sample

    async def history_pages(
        self, names: Sequence[str], since: Moment = None, until: Moment = None
    ) -> AsyncIterator[HistoryPage]:
        """Yield the same as columns, which is faster, and gives each series' type and unit."""
        (since, until), has_gaps_before = _period(since, until), 0.0
        while True:
            page = await self.call("ReadHistory", _listed(names), since, until)
            gaps = [Gap.from_json(gap) for gap in page["gaps"] if gap["since"] >= has_gaps_before]
            yield HistoryPage(page["times"], _columns(page), gaps)
            if page["next"] is None:
                return
            since = has_gaps_before = page["next"]
            until = page["until"]

    async def history_overview(
        self, names: Sequence[str], since: Moment = None, until: Moment = None, points: int = 1000
    ) -> Overview:
        """Return each number's minimum and maximum in at most `points` intervals."""
        found = await self.call(
            "GetHistoryOverview", _listed(names), *_period(since, until), points
        )
        intervals = {}
        for row in found["series"]:
            series = Series.from_json(row)
            extremes = series.decode(row["min"]), series.decode(row["max"])
            intervals[series] = list(
                map(Interval, row["first"], row["last"], row["count"], *extremes)
            )
        return Overview(intervals, list(map(Gap.from_json, found["gaps"])))

    async def history_events(
        self, since: Moment = None, until: Moment = None
    ) -> AsyncIterator[Event]:
        """Yield the writes, commands, outages and other events, oldest first."""
        since, until = _period(since, until)
        while True:
            page = await self.call("ListHistoryEvents", since, until)
            for event in page["events"]:
                yield Event.from_json(event)
            if page["next"] is None:
                return
            since, until = page["next"], page["until"]

    async def captures(self, since: Moment = None, until: Moment = None) -> list[Capture]:
        """List the stored captures, oldest first."""
        found: list[Capture] = []
        while rows := await self.call(
            "ListCaptures",
            *_period(since, until),
            _CAPTURES_AT_ONCE,
            found[-1].id if found else None,
        ):
            found += map(Capture.from_json, rows)
        return found[::-1]

    async def read_capture(self, number: int) -> Recording:
        """Return the values of the stored capture with this id."""
        found = await self.call("GetCapture", number)
        by_name = {series.name: values for series, values in _columns(found).items()}
        return Recording(by_name, found["period_s"], found["trigger_index"])


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _period(since: Moment, until: Moment) -> tuple[float | None, float | None]:
    return _seconds(since), _seconds(until)


def _seconds(moment: Moment) -> float | None:
    """The bridge works out a time ago, since its clock may differ from this machine's."""
    if isinstance(moment, timedelta):
        return -max(abs(moment.total_seconds()), 1e-6)
    return moment.timestamp() if isinstance(moment, datetime) else moment


def _columns(found: dict[str, Any]) -> dict[Series, list[Any]]:
    pairs = zip(map(Series.from_json, found["series"]), found["values"], strict=True)
    return {series: series.decode(values) for series, values in pairs}
