"""Carrying out read plans, and learning from what the board refuses."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise
from time import monotonic

from fmbridge.bounded import BoundedDict
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import WIDEST_VALUE, Status
from fmbridge.protocol.commands import ReadMemory, ReadRelative
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.reads import planner
from fmbridge.sharing.reads.board_scopes import BoardScopes
from fmbridge.sharing.reads.planner import Gather, Read, Traits, Transfer
from fmbridge.sharing.wire import Wire

Values = dict[Span, Reply]

_plan = lru_cache(maxsize=1024)(planner.plan)
_read_command = lru_cache(maxsize=2048)(planner.read_command)

_MOST_SETS_TRACKED = 256
#: A set-up that has not paid for itself after this many reads is taken never to.
_MOST_REPEATS = 32
_SIGHTINGS_PER_STREAK = 16
_MOST_READS_COMBINED = 8


@dataclass(slots=True)
class _Sighting:
    """A set of ranges is expected as often again as it has been wanted so far."""

    #: When its last streak or two began. It may take a scope that has lain unused since.
    since: float
    next_since: float
    count: int = 0


class Gatherer:
    def __init__(self, wire: Wire, info: BoardInfo, scopes: BoardScopes) -> None:
        self._wire = wire
        self._scopes = scopes
        self.traits = Traits(info.mtu, info.base_address)
        self._sightings = BoundedDict[Spans, _Sighting](_MOST_SETS_TRACKED)

    async def read_one(self, span: Span, client: int = 0, *, volatile: bool = False) -> Reply:
        command = _read_command(span, self.traits.base_address, volatile=volatile)
        reply = await self._wire.request(command, client)
        if reply.status == Status.UNKNOWN_COMMAND and isinstance(command, ReadRelative):
            self.traits = self.traits._replace(base_address=None)
            return await self._wire.request(ReadMemory(*span, volatile), client)
        return reply

    async def read_with(self, span: Span, waiting: Collection[object]) -> Values:
        """Read `span`, and any ranges among `waiting` that the same transfer can deliver."""
        if waiting and span.size <= WIDEST_VALUE and (plan := self._combine(span, waiting)):
            return await self._run(*plan)
        return {span: await self.read_one(span)}

    async def read(self, wanted: Spans) -> Values:
        values: Values = {}
        free_scopes, repeats = self._sight(wanted)
        for transfer in _plan(wanted, self.traits, self._scopes.loaded, free_scopes, repeats):
            values |= await self._run(transfer, wanted)
        return values

    def _combine(self, span: Span, waiting: Collection[object]) -> tuple[Transfer, Spans] | None:
        """Find a transfer that serves other waiting reads along with `span`, and what it is for.

        This runs between two transfers, so the usual answers are found without the planner.
        """
        loaded = self._scopes.loaded
        for slots in loaded:
            if len(slots) > 1 and span in slots and all(s in waiting or s == span for s in slots):
                return Gather(slots), slots
        company = {span}
        for reads in islice(waiting, _MOST_READS_COMBINED - 1):  # those that have waited longest
            if isinstance(reads, Span) and reads.size <= WIDEST_VALUE:
                company.add(reads)
        if len(company) == 1:
            return None
        wanted = tuple(sorted(company))
        free_scopes, repeats = self._sight(wanted)
        if not free_scopes and all(a + size < b for (a, size), (b, _) in pairwise(wanted)):
            return None
        transfers = _plan(wanted, self.traits, loaded, free_scopes, repeats)
        transfer = next(transfer for transfer in transfers if span in transfer.parts)
        return (transfer, wanted) if len(transfer.parts) > 1 else None

    async def _run(self, transfer: Transfer, wanted: Spans) -> Values:
        """Carry out one transfer of the plan that was just made for `wanted`."""
        if isinstance(transfer, Read):
            return await self.run_read(transfer)
        if (gathered := await self._gather(transfer, wanted)) is not None:
            return gathered
        values: Values = {}
        for read in planner.join(transfer.parts, self.traits):
            values |= await self.run_read(read)
        return values

    async def run_read(self, read: Read) -> Values:
        reply = await self.read_one(read.span)
        if len(read.parts) == 1:
            return {read.span: reply}
        start = read.span.address
        if reply.ok:
            return {
                part: Reply(reply.status, reply.data[part.address - start : part.end - start])
                for part in read.parts
            }
        values = {part: await self.read_one(part) for part in read.parts}
        if reply.status == Status.ACCESS_DENIED and all(value.ok for value in values.values()):
            self.traits = self.traits._replace(joins=False)  # the board has TSA safety
        return values

    def _sight(self, wanted: Spans) -> tuple[int, int]:
        """Return how many scopes this set may take, and how often it is expected again."""
        sighting = self._sightings.use(wanted, lambda: _Sighting(monotonic(), monotonic()))
        sighting.count += 1
        if sighting.count == 1:
            return 0, 1
        if not sighting.count % _SIGHTINGS_PER_STREAK:
            sighting.since, sighting.next_since = sighting.next_since, monotonic()
        if self.traits.scope_slots != self._scopes.likely_slots:
            self.traits = self.traits._replace(scope_slots=self._scopes.likely_slots)
        return len(self._scopes.spare(sighting.since)), min(sighting.count, _MOST_REPEATS)

    async def _gather(self, gather: Gather, wanted: Spans) -> Values | None:
        scope = self._scopes.holding(gather.parts)
        if scope is None:
            sighting = self._sightings[wanted]
            spare = self._scopes.spare(sighting.since)
            if not spare or not self._scopes.may_accept(gather.parts):
                return None
            scope = spare[0]
            sighting.count = 0  # so a set-up that is lost has to be earned again
            if not await self._scopes.load(scope, gather.parts):
                return None
        return await self._scopes.read(scope)
