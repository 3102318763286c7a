"""Samples in blocks, each with the summaries that make an overview quick."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fmbridge.history.records import Layout
from fmbridge.history.storage import columns
from fmbridge.history.storage.columns import Column, DamagedBlock
from fmbridge.history.storage.database import Database

#: A block has the extremes of each run of this many samples, which is called a piece.
PIECE = 64
#: And of each run of this many, which is called a section. These are not compressed.
SECTION = 512
SECTION_TIMES = struct.Struct("<2q")
_MOST_SAMPLES, _MOST_VALUES = 4096, 1 << 16
#: Slow samples are merged this often, in commits, and after the most their block is finished.
_MERGED_PARTS, _MOST_PARTS = 8, 64


class Summary(NamedTuple):
    """Of a block or a section."""

    first: int
    last: int
    length: int
    extremes: bytes


class Block(NamedTuple):
    last: int
    first: int
    layout: int
    length: int
    extremes: bytes

    def samples(self, database: Database, positions: Sequence[int]) -> list[Column]:
        """Return the times, and then the values of the series at these positions."""
        packed = database.value("SELECT data FROM samples WHERE last = ?", self.last)
        return columns.unpack(packed, [0, *(1 + position for position in positions)])

    def sections(self, database: Database) -> list[Summary]:
        packed = database.value("SELECT sections FROM samples WHERE last = ?", self.last)
        starts, size = range(0, self.length, SECTION), SECTION_TIMES.size + len(self.extremes)
        if not isinstance(packed, bytes) or len(packed) != len(starts) * size:
            raise DamagedBlock
        found = []
        for start, place in zip(starts, range(0, len(packed), size), strict=True):
            first, last = SECTION_TIMES.unpack_from(packed, place)
            extremes = packed[place + SECTION_TIMES.size : place + size]
            found.append(Summary(first, last, min(SECTION, self.length - start), extremes))
        return found

    def pieces(self, database: Database, positions: Sequence[int]) -> list[Column]:
        """Return the pieces' first and last times, and then each series' minima and maxima."""
        packed = database.value("SELECT pieces FROM samples WHERE last = ?", self.last)
        return columns.unpack(packed, [0, 1, *(2 * each + n for each in positions for n in (2, 3))])


def blocks_between(database: Database, since: int, until: int) -> Iterator[Block]:
    cursor = database.run("SELECT * FROM blocks WHERE last >= ? ORDER BY last", since)
    try:
        for row in cursor:
            if row[1] > until:
                break
            yield Block._make(row)
    finally:
        cursor.close()


def encode_block(times: Column, values: Sequence[Column]) -> tuple[bytes, bytes | None, bytes]:
    """Return the extremes, the pieces and the data."""
    pieces = None
    if len(times) > PIECE:
        starts = range(0, len(times), PIECE)
        summaries = [times[::PIECE], [times[start : start + PIECE][-1] for start in starts]]
        for column in values:
            pairs = [columns.extremes(column[start : start + PIECE]) for start in starts]
            summaries += zip(*pairs, strict=True)
        pieces = columns.pack(summaries)
    return columns.pack_extremes(values), pieces, columns.pack([times, *values])


def encode_sections(times: Column, values: Sequence[Column]) -> bytes | None:
    if len(times) <= SECTION:
        return None
    parts = [slice(start, start + SECTION) for start in range(0, len(times), SECTION)]
    return b"".join(
        SECTION_TIMES.pack(times[part][0], times[part][-1])
        + columns.pack_extremes(column[part] for column in values)
        for part in parts
    )


def stored_form(layout: Layout, values: Sequence[Column]) -> list[Column]:
    pairs = zip(layout, values, strict=True)
    return [each if series.form == "text" else columns.as_numbers(each) for series, each in pairs]


class BlockWriter:
    """Each commit stores its samples as a small block. A large one later replaces them all.

    So a commit writes a few pages, and yet most samples end in blocks that compress well.
    """

    def __init__(self, database: Database, max_size: int) -> None:
        self._database = database
        # The oldest data goes a block at a time, so a block must be a small part of the file.
        self._most_values = min(_MOST_VALUES, max_size // 64)
        self._layout: Layout = ()
        self._times: list[int] = []
        self._rows: list[Sequence[Any]] = []
        #: How many of them are in the database, and how many of those are committed.
        self._stored = self._committed = 0
        self._parts = 0

    def add(self, time: int, layout: Layout, values: Sequence[Any]) -> None:
        if layout is not self._layout and layout != self._layout:
            self.finish()
        self._layout = layout
        self._times.append(time)
        self._rows.append(values)
        if len(self._times) >= max(min(self._most_values // len(layout), _MOST_SAMPLES), PIECE):
            self.finish()

    def store(self) -> None:
        """Make all samples visible to queries."""
        if self._stored < len(self._times):
            self._replace_from(self._committed)

    def before_commit(self) -> None:
        if self._committed == len(self._times):
            return
        self._parts += 1
        if self._parts >= _MOST_PARTS:
            self.finish()
        elif not self._parts % _MERGED_PARTS:
            self._replace_from(0)
        self.store()
        self._committed = self._stored

    def finish(self) -> None:
        if self._times:
            self._replace_from(0)
        self._times, self._rows = [], []
        self._stored = self._committed = self._parts = 0

    def _replace_from(self, start: int) -> None:
        database, times = self._database, self._times[start:]
        values = stored_form(self._layout, list(zip(*self._rows[start:], strict=True)))
        extremes, pieces, data = encode_block(times, values)
        database.run("DELETE FROM blocks WHERE last >= ?", times[0])
        database.run("DELETE FROM samples WHERE last >= ?", times[0])
        block = Block(times[-1], times[0], database.layout_id(self._layout), len(times), extremes)
        database.run("INSERT INTO blocks VALUES (?, ?, ?, ?, ?)", *block)
        sections = encode_sections(times, values)
        database.run("INSERT INTO samples VALUES (?, ?, ?, ?)", block.last, sections, pieces, data)
        self._stored = len(self._times)
