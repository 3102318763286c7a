"""Keeping away from addresses whose reading crashes the board, or that it ignores.

Either shows only as silence, and so does a bad line. So a silence counts against every range in its
transfer, and an answer clears them. A range with two silences is *doubted*: it is read alone, and
once. Only a silence of such a read, which can be no other range's fault, starts a quarantine.
"""

import logging
from math import ceil

from fmbridge.bounded import BoundedDict
from fmbridge.errors import DamagedReply, LinkError, NoReply
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import Command
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.rules import RetryPolicy, retry_policy
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.reads.pauses import Pauses
from fmbridge.sharing.wire import Wire

logger = logging.getLogger(__name__)

_TRIES = 3  # that a target gives a read which is safe to repeat
_SILENCES_TO_DOUBT = 2
_MOST_SILENCES = 4
#: For a range that has been answered before, the line is the likelier cause.
_MOST_SILENCES_IF_KNOWN = 6
#: A client that walks through missing memory never asks for the same range twice.
_PAGE_SIZE, _MOST_SILENT_RANGES = 4096, 4
_MOST_SUSPECTS, _MOST_KNOWN = 256, 16384
#: How a board that has crashed and restarted answers the second try.
_AFTER_A_RESET = (Status.NOT_SET_UP, Status.PASSWORD_NEEDED)
_CURE = (
    "Reading there may crash the board. Check that the memory exists and that its clock is on, "
    "or forbid it with `address_ranges`."
)


class Quarantine:
    def __init__(self, wire: Wire, board_name: str) -> None:
        self._wire = wire
        self._firmware = wire.firmware
        self._board_name = board_name
        self._known: set[Span] = set()
        #: Silences since the last answer. For a page, how many of its ranges have had any.
        self._silences = BoundedDict[Span, int](_MOST_SUSPECTS)
        self._pauses = Pauses[Span]()

    def doubts(self, span: Span) -> bool:
        if not self._silences:
            return False
        if self._silences.get(span, 0) >= _SILENCES_TO_DOUBT:
            return True
        if span in self._known:
            return False
        return _page(span) in self._silences or any(map(span.overlaps, self._pauses.last))

    def doubts_any(self, spans: Spans) -> bool:
        return bool(self._silences) and any(map(self.doubts, spans))

    def admit(self, span: Span) -> bool:
        """Raise if the range is in quarantine. Return True if it may be tried only once."""
        if not self._silences:
            return False
        for held in self._pauses.last:
            is_new_there = span not in self._known and (span.covers(held) or held == _page(span))
            if (span == held or is_new_there) and (seconds := self._pauses.left(held)):
                raise NoReply(_refusal(span, held, seconds))
        return self.doubts(span)

    async def request(self, command: Command, spans: Spans, client: int = 0) -> Reply:
        """Send a request that reads `spans`, and learn from how it ends."""
        signs = self._firmware.signs
        try:
            reply = await self._wire.request(command, client)
        except DamagedReply:
            raise
        except LinkError:
            self._blame(spans, 1)
            raise
        except NoReply as error:
            self._blame(spans, _TRIES if retry_policy(command) is RetryPolicy.SAFE else 1)
            if len(spans) > 1:
                raise
            self.admit(spans[0])
            raise NoReply(f"Could not read {spans[0]}. {error}") from None
        if signs != self._firmware.signs and reply.status in _AFTER_A_RESET:
            for span in spans:
                self._silences[span] = max(self._silences.get(span, 0), _TRIES)
            return reply
        if len(self._known) > _MOST_KNOWN:
            self._known.clear()
        self._known.update(spans)
        if self._silences:
            self._acquit(spans)
        return reply

    def _acquit(self, spans: Spans) -> None:
        for key in (*spans, *map(_page, spans)):
            self._silences.pop(key, None)
            self._pauses.forgive(key)

    def _blame(self, spans: Spans, silences: int) -> None:
        is_new = spans[0] not in self._silences and spans[0] not in self._known
        for span in spans:
            self._silences[span] = self._silences.get(span, 0) + silences
        if len(spans) > 1:
            return
        span = spans[0]
        self._judge(span, _MOST_SILENCES_IF_KNOWN if span in self._known else _MOST_SILENCES)
        if is_new:
            self._silences[_page(span)] = self._silences.get(_page(span), 0) + 1
            self._judge(_page(span), _MOST_SILENT_RANGES)

    def _judge(self, span: Span, most: int) -> None:
        if self._silences[span] >= most:
            seconds = self._pauses.start(span)
            logger.warning("%s: %s", self._board_name, _refusal(span, span, seconds))


def _page(span: Span) -> Span:
    return Span(span.address // _PAGE_SIZE * _PAGE_SIZE, _PAGE_SIZE)


def _refusal(span: Span, held: Span, seconds: float) -> str:
    refused = "such reads are" if span == held else f"the read of {span} is"
    where = f"in the {held}" if held == _page(held) else f"of {held}"
    return (
        f"The board falls silent at each read {where}, so {refused} refused for "
        f"{ceil(seconds)} s. {_CURE}"
    )
