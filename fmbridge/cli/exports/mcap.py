"""MCAP, with messages in JSON, as PlotJuggler and Foxglove read it."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mcap.writer import Writer

from fmbridge import __version__
from fmbridge.client import Event, HistoryPage, Series

_TEXT, _NUMBER = {"type": "string"}, {"type": "number"}
_EVENT = {"kind": _TEXT, "text": _TEXT, "user": _TEXT, "client": _TEXT}
_GAP = {"until": _NUMBER, "name": _TEXT, "cause": _TEXT, "message": _TEXT}


@contextmanager
def export_to(path: Path, start: float) -> Iterator["_Mcap"]:
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start(library=f"fmbridge {__version__}")
        try:
            yield _Mcap(writer, start)
        finally:
            writer.finish()


class _Mcap:
    """Each series is a channel, with its type and unit as metadata."""

    def __init__(self, writer: Writer, start: float) -> None:
        self._writer = writer
        self._start = start
        self._channels: dict[Series | str, int] = {}

    def add_page(self, page: HistoryPage, origin: float = 0) -> None:
        for gap in page.gaps:
            self._add_record("gaps", _GAP, max(gap.since, self._start), asdict(gap))
        columns = [(self._channel_of(series), values) for series, values in page.values.items()]
        base = _nanoseconds(origin)
        times = [base + round(t * 1e9) if origin else _nanoseconds(t) for t in page.times]
        for index, time in enumerate(times):
            for channel, values in columns:
                self._writer.add_message(channel, time, _message(values[index]), time)

    def add_event(self, event: Event) -> None:
        self._add_record("events", _EVENT, event.time, asdict(event))

    def _channel_of(self, series: Series) -> int:
        if series not in self._channels:
            kind = "text" if series.form == "text" else "number"
            fields = {"value": _TEXT if kind == "text" else _NUMBER}
            facts = {"type": series.type, "unit": series.unit}
            self._channels[series] = self._register(series.name, kind, fields, facts)
        return self._channels[series]

    def _add_record(
        self, topic: str, fields: dict[str, Any], time: float, record: dict[str, Any]
    ) -> None:
        if topic not in self._channels:
            self._channels[topic] = self._register(f"/{topic}", topic, fields, {})
        data = json.dumps({key: record[key] for key in fields if record[key] is not None})
        stamp = _nanoseconds(time)
        self._writer.add_message(self._channels[topic], stamp, data.encode(), stamp)

    def _register(
        self, topic: str, kind: str, fields: dict[str, Any], facts: dict[str, str]
    ) -> int:
        schema = json.dumps({"type": "object", "properties": fields}).encode()
        schema_id = self._writer.register_schema(f"fmbridge.{kind}", "jsonschema", schema)
        return int(self._writer.register_channel(topic, "json", schema_id, facts))


def _nanoseconds(time: float) -> int:
    return round(time * 1e6) * 1000


def _message(value: float | str | None) -> bytes:
    """JSON has no NaN or infinity, and a viewer needs a field to keep its type."""
    if value is None or isinstance(value, str | bool):
        return json.dumps({"value": value}).encode()
    if math.isfinite(value):
        return b'{"value":%r}' % value
    return b'{"value":null,"special":"%s"}' % json.dumps(value).encode()
