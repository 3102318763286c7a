"""Carrying out read plans, and learning from what the board refuses."""

from functools import lru_cache
from time import monotonic

from fmbridge.errors import BridgeError
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import ReadMemory, ReadRelative
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span
from fmbridge.sharing import planner
from fmbridge.sharing.block_reads import read_blocks
from fmbridge.sharing.board_scopes import BoardScope, BoardScopes
from fmbridge.sharing.planner import Gather, Read, Traits, Transfer
from fmbridge.sharing.queue import Spans
from fmbridge.sharing.wire import Wire

Values = dict[Span, Reply]

_plan = lru_cache(maxsize=1024)(planner.plan)
_read_command = lru_cache(maxsize=2048)(planner.read_command)

_MOST_SETS_TRACKED = 256
#: A set-up that has not paid for itself after this many reads is taken never to.
_MOST_REPEATS = 32
#: The planner leaves a client's scope alone for this long after its last sample.
_CLIENT_SCOPE_GRACE = 10.0


class Gatherer:
    def __init__(self, wire: Wire, info: BoardInfo, scopes: BoardScopes) -> None:
        self._wire = wire
        self._scopes = scopes
        self._info = info
        self.traits = Traits(info.mtu, info.base_address)
        #: For each set of ranges: how often it was wanted, and since when.
        self._sightings: dict[Spans, tuple[int, float]] = {}

    async def read_one(self, span: Span, client: int = 0, *, volatile: bool = False) -> Reply:
        command = _read_command(span, self.traits.base_address, volatile=volatile)
        reply = await self._wire.request(command, client)
        if reply.status == Status.UNKNOWN_COMMAND and isinstance(command, ReadRelative):
            self.traits = self.traits._replace(base_address=None)
            return await self._wire.request(ReadMemory(*span, volatile), client)
        return reply

    async def read_blocks(self, wanted: Spans) -> Values:
        return await read_blocks(self._info, wanted, self._wire.request)

    def plan(self, wanted: Spans) -> tuple[Transfer, ...]:
        """Plan a read of plain memory, expecting it as often again as it has been wanted so far."""
        repeats, since = self._sightings.pop(wanted, (0, monotonic()))
        repeats = min(repeats + 1, _MOST_REPEATS)
        self._sightings[wanted] = repeats, since
        if len(self._sightings) > _MOST_SETS_TRACKED:
            del self._sightings[next(iter(self._sightings))]
        scopes = self._scopes
        if self.traits.scope_slots != scopes.likely_slots:
            self.traits = self.traits._replace(scope_slots=scopes.likely_slots)
        free = len(self._spare_scopes(since)) if repeats > 1 else 0
        return _plan(wanted, self.traits, scopes.loaded, free, repeats)

    async def read(self, wanted: Spans) -> Values:
        values: Values = {}
        for transfer in self.plan(wanted):
            values |= await self.run(transfer, wanted)
        return values

    async def run(self, transfer: Transfer, wanted: Spans) -> Values:
        """Carry out one transfer of the plan that was just made for `wanted`."""
        if isinstance(transfer, Read):
            return await self.run_read(transfer)
        if (gathered := await self._gather(transfer, wanted)) is not None:
            return {span: Reply(Status.OK, data) for span, data in gathered.items()}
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

    async def _gather(self, gather: Gather, wanted: Spans) -> dict[Span, bytes] | None:
        scope = self._scopes.holding(gather.parts)
        if scope is None:
            _, since = self._sightings[wanted]
            spare = self._spare_scopes(since)
            if not spare or not self._scopes.may_accept(gather.parts):
                return None
            scope = spare[0]
            # Counting starts again, so a set-up that is lost has to be earned again.
            self._sightings[wanted] = 0, since
            if not await self._scopes.load(scope, gather.parts):
                return None
        return await self._scopes.read(scope)

    def _spare_scopes(self, since: float) -> list[BoardScope]:
        """A scope in use is not spare, or two readers would take it from each other for ever."""
        now = monotonic()
        return [
            scope
            for scope in self._scopes.available()
            if scope.used_at < (now - _CLIENT_SCOPE_GRACE if scope.serves else max(since, now - 1))
        ]


def as_result(reply: Reply, span: Span) -> bytes | BridgeError:
    if reply.ok:
        return reply.data
    return reply.refusal(f"read {span}")
