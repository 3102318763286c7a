"""ASAM MDF 4. asammdf keeps what it is given in a temporary file, and copies that at the end."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
from asammdf import MDF, Signal
from asammdf.blocks import v4_constants
from asammdf.blocks.v4_blocks import EventBlock

from fmbridge.client import Event, HistoryPage, Series
from fmbridge.text import printable

#: asammdf holds all markers in memory.
_MOST_MARKERS = 10_000
_FRAGMENT_BYTES = 1 << 20
_DTYPES = {"number": np.float64, "int64": np.int64, "uint64": np.uint64}


@contextmanager
def export_to(path: Path, start: float) -> Iterator["_Mdf"]:
    # Beside the result: the system's temporary folder may be in memory.
    with (
        TemporaryDirectory(dir=path.parent, prefix=".fmbridge-") as folder,
        MDF(version="4.10", temporary_folder=folder) as file,
    ):
        file.configure(read_fragment_size=_FRAGMENT_BYTES, write_fragment_size=_FRAGMENT_BYTES)
        file.header.start_time = datetime.fromtimestamp(start, UTC)
        yield _Mdf(file, start)
        shutil.move(file.save(Path(folder) / "export.mf4"), path)


class _Mdf:
    """Each series is a channel group with its own times, so a gap in one leaves the rest whole."""

    def __init__(self, file: MDF, start: float) -> None:
        self._file = file
        self._start = start
        self._groups: dict[tuple[Series, str], int] = {}

    def add_page(self, page: HistoryPage, origin: float = 0) -> None:
        for gap in page.gaps:
            self._mark(gap.since, "gap", f"{gap.name or 'All variables'}: {gap.message}")
        times = np.round(np.array(page.times) + (origin - self._start), 9 if origin else 6)
        for series, values in page.values.items() if page.times else ():
            samples = _samples(series, values)
            if (group := self._groups.get(key := (series, samples.dtype.str))) is not None:
                self._file.extend(group, [(times, None), (samples, None)])
                continue
            self._groups[key] = len(self._file.groups)
            signal = Signal(samples, times, series.unit, series.name, encoding="utf-8")
            self._file.append([signal], comment=escape(printable(series.type)))

    def add_event(self, event: Event) -> None:
        who = event.user or event.client
        self._mark(event.time, event.kind, event.text + (f" ({who})" if who else ""))

    def _mark(self, time: float, name: str, text: str) -> None:
        if len(self._file.events) < _MOST_MARKERS:
            if time < self._start:  # a marker's time has no sign
                text += f" [{self._start - time:.3f} s before the first value]"
            marker = EventBlock(
                event_type=v4_constants.EVENT_TYPE_MARKER,
                sync_base=max(round((time - self._start) * 1e6), 0),
                sync_factor=1e-6,
            )
            marker.name = name
            marker.comment = f"<EVcomment><TX>{escape(printable(text))}</TX></EVcomment>"
            self._file.events.append(marker)


def _samples(series: Series, values: list[Any]) -> Any:
    """The type must not depend on the page, or one series would become several channels."""
    if series.form == "text":
        encoded = [str(value).encode() for value in values]
        return np.array(encoded, f"S{max(256, 1 << max(map(len, encoded)).bit_length())}")
    return np.array(values, _DTYPES[series.form])
