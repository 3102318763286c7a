"""Letting a client read on through one transfer of a block."""

from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

from fmbridge.bounded import BoundedDict
from fmbridge.protocol.codes import VALUE_SIZES
from fmbridge.protocol.mca.blocks import Block
from fmbridge.protocol.spans import Span

LIFETIME = 2.0
#: However busy other clients keep the line.
_LONGEST_WAIT = 30.0
_MOST_KEPT = 256


class Snapshot(NamedTuple):
    content: bytes
    fetched_at: float


class _Bookmark(NamedTuple):
    snapshot: Snapshot
    address: int
    until: float
    until_idle: float


class Snapshots:
    """A client that reads value by value gets none that is older than LIFETIME.

    One that reads in long pieces wants the whole of one transfer. It has LIFETIME for each next
    piece, not counting the transfers that it may have had to queue behind.
    """

    def __init__(self, idle_time: Callable[[], float]) -> None:
        self._idle_time = idle_time
        self._bookmarks = BoundedDict[tuple[int, str], _Bookmark](_MOST_KEPT)

    def resume(self, client: int, block: Block, span: Span) -> Snapshot | None:
        mark = self._bookmarks.pop((client, block.name), None)
        if mark is None or mark.address != span.address:
            return None
        in_time = monotonic() < mark.until and self._idle_time() < mark.until_idle
        return mark.snapshot if in_time else None

    def keep(self, client: int, block: Block, span: Span, snapshot: Snapshot) -> None:
        if not client or span.end in (block.span.end, block.aliases.end):
            return  # client 0 is the bridge, which reads for anyone
        if span.size > max(VALUE_SIZES):
            until = monotonic() + _LONGEST_WAIT
        else:
            until = snapshot.fetched_at + LIFETIME
        mark = _Bookmark(snapshot, span.end, until, self._idle_time() + LIFETIME)
        self._bookmarks[client, block.name] = mark

    def clear(self) -> None:
        self._bookmarks.clear()
