"""A dataset as the poller reads it, and what one subscriber is told of each sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from fmbridge.data.datasets.dataset import Dataset, Layout
from fmbridge.data.datasets.jobs import Jobs
from fmbridge.data.datasets.reading import Reading, field_ranges
from fmbridge.data.streaming.polling import Sample
from fmbridge.data.variables.variables import Variables


class Polled:
    """One poll's outcome. It is decoded at most once, and not at all if nobody wants it."""

    def __init__(self, reading: Reading, layout: Layout) -> None:
        self._reading = reading
        self._fields = layout.fields

    @cached_property
    def content(self) -> list[object]:
        return self._reading.content(self._fields)

    @cached_property
    def report(self) -> dict[str, Any]:
        return self._reading.report(self._fields)


@dataclass(frozen=True)
class DatasetSource:
    dataset: Dataset
    jobs: Jobs
    width = 1
    one_poll = True

    async def read(self, variables: Variables) -> list[Polled]:
        layout = await self.dataset.locate(variables)
        reading = await self.jobs.read(variables.session, layout, field_ranges(layout))
        return [Polled(reading, layout)]


class Notice(NamedTuple):
    method: str
    body: dict[str, Any]


class Feed:
    """The poll runs at its fastest subscriber's period. This thins it out for one of them."""

    def __init__(self, period_s: float, only_changes: bool) -> None:
        self._period_s = period_s
        self._only_changes = only_changes
        self._sequence = 0
        self._last_sample_at = self._due = 0.0
        #: The content last delivered, or True if that was an error. None: it got nothing yet.
        self._told: list[object] | Literal[True] | None = None

    def notices(self, samples: list[Sample]) -> Iterator[Notice]:
        for sample in samples:
            if "errors" not in sample:
                if self._wants(polled := sample["values"][0], sample["time"]):
                    self._sequence += 1
                    self._told = polled.content
                    yield Notice("OnDatasetData", {"seq": self._sequence} | polled.report)
            elif self._told is not True:
                self._told = True
                yield Notice("OnDatasetError", sample["errors"]["0"])

    def forget(self) -> None:
        """The last notice could not be sent, so the next sample is news whatever it holds."""
        self._told = None

    def _wants(self, polled: Polled, now: float) -> bool:
        # Polls jitter, so one that comes a little early counts. The grid keeps the rate.
        slack = min(now - self._last_sample_at, self._period_s) / 2
        self._last_sample_at = now
        if not isinstance(self._told, list):
            self._due = now + self._period_s
            return True
        if now + slack < self._due or (self._only_changes and polled.content == self._told):
            return False
        self._due = max(self._due, now - slack) + self._period_s
        return True
