"""Carrying out read plans, and learning from what the board refuses."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise
from math import inf
from time import monotonic

from fmbridge.bounded import BoundedDict
from fmbridge.errors import BridgeError, DamagedReply, LinkError, NoReply
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import WIDEST_VALUE, Status
from fmbridge.protocol.commands import ReadMemory, ReadRelative
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.reads import planner
from fmbridge.sharing.reads.base_address import BaseAddress
from fmbridge.sharing.reads.board_scopes import BoardScope, BoardScopes
from fmbridge.sharing.reads.pauses import Pauses
from fmbridge.sharing.reads.planner import Gather, Read, Traits, Transfer
from fmbridge.sharing.reads.quarantine import Quarantine
from fmbridge.sharing.reads.turnaround import Turnaround
from fmbridge.sharing.usage import BoardUsage

Values = dict[Span, Reply | BridgeError]

_plan = lru_cache(maxsize=1024)(planner.plan)
_read_command = lru_cache(maxsize=2048)(planner.read_command)

_MOST_SETS_TRACKED = 256
#: A set-up that has not paid for itself after this many reads is taken never to.
_MOST_REPEATS = 32
_SIGHTINGS_PER_STREAK = 16
_MOST_READS_COMBINED = 8
_SIGHTINGS_TO_COUNT_SLOTS = 8


@dataclass(slots=True)
class _Sighting:
    """A set of ranges is expected as often again as it has been wanted so far."""

    #: When its last streak or two began. It may take a scope that has lain unused since.
    since: float
    next_since: float
    count: int = 0


class Gatherer:
    def __init__(
        self,
        info: BoardInfo,
        scopes: BoardScopes,
        quarantine: Quarantine,
        base: BaseAddress,
        usage: BoardUsage,
    ) -> None:
        self._base = base
        self._usage = usage
        self._turnaround = Turnaround()
        self._quarantine = quarantine
        self._failed_joins = Pauses[Spans]()
        self._scopes = scopes
        self.traits = Traits(info.mtu, info.base_address, longest_join=info.device_room)
        self._sightings = BoundedDict[Spans, _Sighting](_MOST_SETS_TRACKED)

    async def read_one(
        self, span: Span, client: int = 0, *, volatile: bool = False
    ) -> Reply | BridgeError:
        """Read with a plain request. A silence is returned, so that it spoils no other range."""
        try:
            once = self._quarantine.admit(span) or volatile
            return await self._send(span, (span,), client, once=once)
        except NoReply as error:
            return error

    async def read_with(self, span: Span, waiting: Collection[object]) -> Values:
        """Read `span`, and any ranges among `waiting` that the same transfer can deliver."""
        plan = self._combine(span, waiting) if waiting and span.size <= WIDEST_VALUE else None
        if plan is not None and (values := await self._try(*plan)) is not None:
            return values
        return {span: await self.read_one(span)}

    async def read(self, wanted: Spans) -> Values:
        values: Values = {}
        if self._quarantine.doubts_any(wanted):
            values = await self._read_each(tuple(filter(self._quarantine.doubts, wanted)))
            wanted = tuple(span for span in wanted if span not in values)
        if len(wanted) > self._scopes.likely_slots and not self._scopes.has_counted_slots:
            await self._count_slots(wanted)
        transfers = self._plan(wanted)
        for number, transfer in enumerate(transfers):
            started, before = monotonic(), self._usage.transfers
            if isinstance(transfer, Read):
                values |= await self.run_read(transfer)
            elif (gathered := await self._gather(transfer, wanted, transfers[number:])) is not None:
                values |= gathered
            else:
                for read in planner.join(transfer.parts, self.traits):
                    values |= await self.run_read(read)
            if len(transfers) > 1:
                self._measure(transfer, self._usage.transfers - before, monotonic() - started)
        return values

    async def read_at_once(self, wanted: Spans) -> Values | None:
        if self._quarantine.doubts_any(wanted):
            return None
        transfers = self._plan(wanted)
        return await self._try(transfers[0], wanted) if len(transfers) == 1 else None

    def settled_request(self, span: Span) -> ReadMemory | ReadRelative | None:
        """Return the request for a range that has been read before, if nothing is in doubt."""
        base = self.traits.base_address
        if self._quarantine.trusts(span) and (base is None or self._base.is_confirmed()):
            return _read_command(span, base)
        return None

    async def run_read(self, read: Read) -> Values:
        joined = await self._read_joined(read) if len(read.parts) > 1 else None
        return joined or await self._read_each(read.parts)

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

    async def _try(self, transfer: Transfer, wanted: Spans) -> Values | None:
        if isinstance(transfer, Read):
            return await self._read_joined(transfer)
        return await self._gather(transfer, wanted)

    async def _send(self, span: Span, parts: Spans, client: int = 0, *, once: bool) -> Reply:
        base = self.traits.base_address
        if base is not None and (once or not self._base.may_use()):
            base = None
        command = _read_command(span, base, volatile=once)
        reply = await self._quarantine.request(command, parts, client)
        if isinstance(command, ReadRelative):
            if reply.status == Status.UNKNOWN_COMMAND:
                self.traits = self.traits._replace(base_address=None)
            elif self._base.is_confirmed():  # or new firmware may have answered
                return reply
            return await self._quarantine.request(ReadMemory(*span, once), parts, client)
        return reply

    async def _read_each(self, spans: Spans) -> Values:
        return {span: await self.read_one(span) for span in spans}

    async def _read_joined(self, read: Read) -> Values | None:
        """None means: read the parts one by one."""
        parts, failed = read.parts, self._failed_joins
        if failed.left(parts) or self._quarantine.doubts_any(parts):
            return None
        try:
            reply = await self._send(read.span, parts, once=parts in failed.last)
        except (NoReply, LinkError) as error:
            has_failed = parts in failed.last or self._quarantine.doubts_any(parts)
            if has_failed or isinstance(error, DamagedReply):
                failed.start(parts)
            if isinstance(error, LinkError):
                raise
            return None
        if reply.ok:
            failed.forgive(parts)
            start = read.span.address
            return {
                part: Reply(reply.status, reply.data[part.address - start : part.end - start])
                for part in parts
            }
        if reply.status != Status.PASSWORD_NEEDED:
            failed.start(parts)
        values = await self._read_each(parts)
        all_ok = all(isinstance(value, Reply) and value.ok for value in values.values())
        if reply.status == Status.ACCESS_DENIED and all_ok:
            self.traits = self.traits._replace(joins=False)  # the board has TSA safety
        return values

    def _plan(self, wanted: Spans) -> tuple[Transfer, ...]:
        loaded = self._scopes.loaded
        free_scopes, repeats = self._sight(wanted)
        own: tuple[Spans, ...] = ()
        if repeats > 1 and wanted not in loaded:
            own = tuple(s.slots for s in self._scopes.own(wanted, self._sightings[wanted].since))
        return _plan(wanted, self.traits, loaded, free_scopes, repeats, own)

    def _measure(self, transfer: Transfer, requests: int, seconds: float) -> None:
        in_bytes = self.traits._replace(turnaround=0)
        size = planner.cost(transfer, in_bytes)
        if requests == 1:
            self._turnaround.note(size, seconds)
        elif requests == 2 and isinstance(transfer, Gather):
            size += planner.set_up_cost(transfer.parts, in_bytes)
            self._turnaround.note(size // 2, seconds / 2)
        if self.traits.turnaround != self._turnaround.value:
            self.traits = self.traits._replace(turnaround=self._turnaround.value)

    async def _count_slots(self, wanted: Spans) -> None:
        """Only for a set that recurs, and that a larger scope would help."""
        sighting = self._sightings.get(wanted)
        if sighting is None or sighting.count < _SIGHTINGS_TO_COUNT_SLOTS:
            return
        has_use = len(planner.join(wanted, self.traits)) > self._scopes.likely_slots
        if has_use and (takeable := self._takeable(wanted)):
            await self._scopes.count_slots(takeable[0])

    def _takeable(self, wanted: Spans) -> list[BoardScope]:
        since = self._sightings[wanted].since
        return self._scopes.spare(since) + self._scopes.own(wanted, since)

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

    async def _gather(
        self, gather: Gather, wanted: Spans, to_come: Sequence[Transfer] = ()
    ) -> Values | None:
        scopes = self._scopes
        if scopes.avoids(gather.parts):
            return None
        if (scope := scopes.holding(gather.parts)) is None:
            needed = [transfer.parts for transfer in to_come]
            scope = next(
                (each for each in self._takeable(wanted) if each.slots not in needed), None
            )
            if scope is None or not scopes.may_accept(gather.parts):
                return None
            if not gather.once:
                self._sightings[wanted].count = 0  # so a set-up that is lost has to be earned again
            if not await scopes.load(scope, gather.parts):
                return None
        sample = await scopes.read(scope, wanted)
        if gather.once:
            scope.used_at = -inf  # free for any set
        return None if sample is None else {**sample}
