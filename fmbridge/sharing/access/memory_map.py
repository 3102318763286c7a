"""Which addresses may be touched, and which are plain memory."""

from collections.abc import Iterator

from fmbridge.errors import AddressForbidden
from fmbridge.protocol import commands as c
from fmbridge.protocol.blocks import BlockCommand
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Trigger
from fmbridge.protocol.parsing import check_span
from fmbridge.protocol.spans import Regions, Span
from fmbridge.sharing.access.policy import BoardRules


class MemoryMap:
    def __init__(self, info: BoardInfo, rules: BoardRules) -> None:
        self.info = info
        plain = info.plain_memory if rules.plain_memory is None else rules.plain_memory
        #: Plain memory does not react to reads, so they may be shared, joined and retried.
        self.plain = plain
        self.is_plain = Regions(plain).covers
        ranges = rules.address_ranges
        self._allowed = None if ranges is None else Regions((*ranges, *info.virtual_memory))

    def check(self, span: Span) -> None:
        check_span(*span)
        if not self.allows(span):
            raise AddressForbidden(f"This board's `address_ranges` setting does not allow {span}.")

    def is_shareable(self, span: Span) -> bool:
        return self.is_plain(span) and self.allows(span)

    def allows(self, span: Span) -> bool:
        return self._allowed is None or self._allowed.covers(span)

    def check_command(self, command: c.Command) -> None:
        for span in _spans_named(command):
            self.check(span)


def _spans_named(item: c.Command | c.Operation) -> Iterator[Span]:
    match item:
        case c.ReadMemory(address, size) | c.ScopeSlot(_, address, size):
            yield Span(address, size)
        case c.WriteMemory(address, data):
            yield Span(address, len(data))
        case c.GetStringLength(address):
            yield Span(address, 1)
        case c.RecorderSlot(_, address, size, trigger, threshold):
            yield Span(address, size)
            if trigger & Trigger.THRESHOLD_IS_ADDRESS:
                yield Span(threshold, size)
        case BlockCommand():
            yield from item.spans()
        case c.SetUp(_, operations):
            for operation in operations:
                yield from _spans_named(operation)
