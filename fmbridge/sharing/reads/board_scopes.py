"""The board's own scopes, used as gather lists. No client ever sets one up directly."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from time import monotonic

from fmbridge.bounded import BoundedDict
from fmbridge.errors import BoardRefused, Busy, DamagedReply, LinkError, NoReply, OutcomeUnknown
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Feature, Status
from fmbridge.protocol.commands import Operation, ReadScope, ScopeCount, ScopeSlot, SetScope
from fmbridge.protocol.fitting import SHORT_PAYLOAD, fit
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.board_locks import BoardLocks
from fmbridge.sharing.reads import planner
from fmbridge.sharing.reads.pauses import Pauses
from fmbridge.sharing.reads.quarantine import Quarantine
from fmbridge.sharing.wire import Wire

MOST_SLOTS = 32
_USUAL_SLOTS = 8
_MOST_REFUSALS_KEPT = 256
_BUSY_PAUSE = 5.0
#: In `_failed`, it stands for every set-up.
_ANY: Spans = ()
#: The planner leaves a client's scope alone for this long after its last sample.
_CLIENT_SCOPE_GRACE = 10.0


@dataclass(eq=False)
class BoardScope:
    index: int
    #: Empty whenever there is any doubt about what the board holds.
    slots: Spans = ()
    #: The clients' scopes that it was set up for. Empty if it serves the read planner.
    serves: set[Spans] = field(default_factory=set)
    used_at: float = -inf
    resting_until: float = 0.0
    command: ReadScope | None = None
    has_worked: bool = False
    #: The set of ranges that it was last read for, and when it was last read for another.
    user: Spans = ()
    other_used_at: float = -inf


class BoardScopes:
    """Learns what the board accepts, since none of it can be asked."""

    def __init__(
        self,
        wire: Wire,
        info: BoardInfo,
        locks: BoardLocks,
        quarantine: Quarantine,
        on_reset: Callable[[], Awaitable[None]],
    ) -> None:
        self._quarantine = quarantine
        self._wire = wire
        self._mtu = info.mtu
        self._locks = locks
        self._on_reset = on_reset
        self._scopes = [BoardScope(index) for index in range(info.number("SC"))]
        self._most_slots = MOST_SLOTS
        self._proven_slots = _USUAL_SLOTS
        #: Other targets check the count only when the scope is complete.
        self.has_counted_slots = info.protocol != "v4"
        self._refused = BoundedDict[Spans, None](_MOST_REFUSALS_KEPT)
        self._failed = Pauses[Spans]()
        self._longest_request = info.mtu
        #: An address that the last scope accepts, once that has been set up to witness a reset.
        self._witness: Span | None = None

    @property
    def likely_slots(self) -> int:
        return min(self._proven_slots, self._most_slots)

    @property
    def loaded(self) -> tuple[Spans, ...]:
        return tuple([scope.slots for scope in self._scopes])

    def available(self) -> list[BoardScope]:
        """Return the scopes that could be set up now, least recently used first."""
        now = monotonic()
        scopes = [scope for scope in self._scopes if scope.resting_until <= now]
        return sorted(scopes, key=lambda scope: scope.used_at)

    def spare(self, unused_since: float) -> list[BoardScope]:
        """A scope in use is not spare, or two readers would take it from each other for ever."""
        now = monotonic()
        spare = [
            scope
            for scope in self._scopes
            if scope.used_at < (now - _CLIENT_SCOPE_GRACE if scope.serves else unused_since)
            and scope.resting_until <= now
        ]
        return sorted(spare, key=lambda scope: scope.used_at)

    def own(self, user: Spans, unused_since: float) -> list[BoardScope]:
        """Return the scopes that are in use, but only for `user`. Least recently used first."""
        own = [
            scope
            for scope in self._scopes
            if scope.user == user
            and scope.other_used_at < unused_since <= scope.used_at
            and not scope.serves
        ]
        return sorted(own, key=lambda scope: scope.used_at)

    async def count_slots(self, scope: BoardScope) -> None:
        """Find out how many variables a scope takes, with short requests. This empties it."""
        self.has_counted_slots = True
        if self._proven_slots >= self._most_slots:
            return
        self._clear(scope)
        count = self._proven_slots + 1  # most boards take no more than is usual
        with suppress(NoReply):
            while self._proven_slots < self._most_slots and await self._lock(scope):
                if (await self._set_up(scope, (ScopeCount(count),))).ok:
                    self._proven_slots = count
                else:
                    self._most_slots = count - 1
                count = (self._proven_slots + self._most_slots + 1) // 2

    def holding(self, slots: Spans) -> BoardScope | None:
        for scope in self._scopes:
            if scope.slots == slots:
                return scope
        return None

    def may_accept(self, slots: Spans) -> bool:
        fits = len(slots) <= self._most_slots and sum(slot.size for slot in slots) <= self._mtu
        is_welcome = slots not in self._refused and not self._failed.left(_ANY)
        return fits and is_welcome and not self.avoids(slots)

    def avoids(self, slots: Spans) -> bool:
        """Say whether reading these together has failed lately, or one of them is in doubt."""
        return bool(self._failed.left(slots)) or self._quarantine.doubts_any(slots)

    def forget(self) -> None:
        for scope in self._scopes:
            self._clear(scope)

    async def load(self, scope: BoardScope, slots: Spans, *, volatile: bool = False) -> bool:
        """Set the scope up. False means: read these some other way."""
        self._clear(scope)
        if not await self._lock(scope):
            return False
        operations = (ScopeCount(len(slots)), *(ScopeSlot(i, *s) for i, s in enumerate(slots)))
        try:
            reply = await self._set_up(scope, operations)
        except NoReply:
            self._failed.start(_ANY)
            return False
        if not reply.ok:
            self._learn(scope, slots, reply.status)
            return False
        self._failed.forgive(_ANY)
        scope.slots, scope.used_at = slots, monotonic()
        scope.command = ReadScope(scope.index, sum(slot.size for slot in slots), volatile)
        self._proven_slots = max(self._proven_slots, len(slots))
        return True

    async def read(self, scope: BoardScope, user: Spans = ()) -> dict[Span, Reply] | None:
        """Return each slot's bytes, or None if the scope no longer holds them."""
        if not await self._lock(scope) or scope.command is None:
            return None
        slots, command = scope.slots, scope.command
        try:
            reply = await self._quarantine.request(command, slots)
        except (NoReply, LinkError) as error:
            is_damaged = isinstance(error, DamagedReply) and not command.volatile
            if is_damaged or self._quarantine.doubts_any(slots):
                self._failed.start(slots)
                self._clear(scope)
            if isinstance(error, LinkError) or command.volatile:  # which it may have read
                raise
            return None
        if not reply.ok:
            if not scope.has_worked:
                self._failed.start(slots)
            self._clear(scope)
            if reply.status == Status.NOT_SET_UP:
                await self._was_reset()
            else:
                self._learn(scope, slots, reply.status)
            return None
        if user != scope.user:
            scope.user, scope.other_used_at = user, scope.used_at if scope.has_worked else -inf
        scope.used_at, scope.has_worked = monotonic(), True
        self._failed.forgive(slots)
        return planner.cut(reply, slots)

    async def post_witness(self, readable: Span) -> bool:
        """Keep the last scope set up from now on, so that only a reset can leave it empty.

        Return False if there is none, or if other sessions of the board could set it up.
        """
        if await self.ask_witness():
            return True
        if not self._scopes or self._locks.needed:
            return False
        self._witness = None
        self._clear(scope := self._scopes[-1])
        if (await self._send(scope, (ScopeCount(1), ScopeSlot(0, *readable)))).ok:
            self._witness = readable
        return self._witness is not None

    async def ask_witness(self) -> bool:
        """Return True if the board has not been reset. Filling a slot of an empty scope fails."""
        if self._witness is None:
            return False
        scope = self._scopes[-1]
        first = scope.slots[0] if scope.slots else self._witness
        reply = await self._send(scope, (ScopeSlot(0, *first),))
        if reply.status == Status.BAD_BUFFER:
            await self._was_reset()
        return reply.ok

    async def _set_up(self, scope: BoardScope, operations: tuple[Operation, ...]) -> Reply:
        """The witness is asked in the same request, or a new set-up would hide a reset."""
        if self._witness is not None and scope is self._scopes[-1]:
            reply = await self._send(scope, (ScopeSlot(0, *self._witness), *operations))
            if reply.status != Status.BAD_BUFFER:
                return reply
            await self._was_reset()
        return await self._send(scope, operations)

    async def _send(self, scope: BoardScope, operations: tuple[Operation, ...]) -> Reply:
        """Once a long set-up has been lost, all are sent in parts that fit a short queue."""
        whole = SetScope(scope.index, operations)
        if is_long := min(len(whole.payload()), self._longest_request) > SHORT_PAYLOAD:
            whole = SetScope(scope.index, operations, once=True)
        try:
            for command in fit(whole, self._longest_request):
                if not (reply := await self._wire.request(command)).ok:
                    break
        except (NoReply, LinkError) as error:
            if is_long:
                self._longest_request = SHORT_PAYLOAD
            if not is_long or isinstance(error, LinkError):
                raise
            return await self._send(scope, operations)
        return reply

    async def _was_reset(self) -> None:
        self._witness = None
        await self._on_reset()

    async def _lock(self, scope: BoardScope) -> bool:
        try:
            if await self._locks.acquire((Feature.SCOPE, scope.index)):
                self._clear(scope)
        except (Busy, BoardRefused, NoReply, OutcomeUnknown):
            self._clear(scope)
            scope.resting_until = monotonic() + _BUSY_PAUSE
            return False
        return True

    def _learn(self, scope: BoardScope, slots: Spans, status: int) -> None:
        if status in (Status.UNKNOWN_COMMAND, Status.NO_SUCH_INSTANCE):
            scope.resting_until = inf
        elif status == Status.BUSY:
            self._locks.invalidate((Feature.SCOPE, scope.index))
        elif status == Status.BAD_SIZE and len(slots) > 1 and self._may_be_the_count(slots):
            self._most_slots = len(slots) - 1
        else:
            self._refused[slots] = None

    def _may_be_the_count(self, slots: Spans) -> bool:
        """A word-addressed board gives the same status for an odd variable."""
        return len(slots) > self._proven_slots or not any((a | size) & 1 for a, size in slots)

    @staticmethod
    def _clear(scope: BoardScope) -> None:
        scope.slots, scope.command, scope.used_at = (), None, -inf
        scope.serves, scope.has_worked, scope.user = set(), False, ()
