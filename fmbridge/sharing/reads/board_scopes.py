"""The board's own scopes, used as gather lists. No client ever sets one up directly."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from time import monotonic

from fmbridge.bounded import BoundedDict
from fmbridge.errors import BoardRefused, Busy
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Feature, Status
from fmbridge.protocol.commands import ReadScope, ScopeCount, ScopeSlot, SetScope
from fmbridge.protocol.fitting import fit
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.board_locks import BoardLocks
from fmbridge.sharing.reads import planner
from fmbridge.sharing.wire import Wire

MOST_SLOTS = 32
_USUAL_SLOTS = 8
_MOST_REFUSALS_KEPT = 256
_BUSY_PAUSE = 5.0
#: The planner leaves a client's scope alone for this long after its last sample.
_CLIENT_SCOPE_GRACE = 10.0


@dataclass(eq=False)
class BoardScope:
    index: int
    #: Empty whenever there is any doubt about what the board holds.
    slots: Spans = ()
    #: The clients' scopes that it was set up for. Empty if it serves the read planner.
    serves: set[Spans] = field(default_factory=set)
    used_at: float = float("-inf")
    resting_until: float = 0.0
    command: ReadScope | None = None


class BoardScopes:
    """Learns what the board accepts, since none of it can be asked."""

    def __init__(
        self,
        wire: Wire,
        info: BoardInfo,
        locks: BoardLocks,
        on_reset: Callable[[], Awaitable[None]],
    ) -> None:
        self._wire = wire
        self._mtu = info.mtu
        self._locks = locks
        self._on_reset = on_reset
        self._scopes = [BoardScope(index) for index in range(info.number("SC"))]
        self._most_slots = MOST_SLOTS
        self._proven_slots = _USUAL_SLOTS
        self._refused = BoundedDict[Spans, None](_MOST_REFUSALS_KEPT)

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

    def holding(self, slots: Spans) -> BoardScope | None:
        for scope in self._scopes:
            if scope.slots == slots:
                return scope
        return None

    def may_accept(self, slots: Spans) -> bool:
        fits = len(slots) <= self._most_slots and sum(slot.size for slot in slots) <= self._mtu
        return fits and slots not in self._refused

    def forget(self) -> None:
        for scope in self._scopes:
            self._clear(scope)

    async def load(self, scope: BoardScope, slots: Spans, *, volatile: bool = False) -> bool:
        """Set the scope up. False means: read these some other way."""
        self._clear(scope)
        if not await self._lock(scope):
            return False
        operations = (ScopeCount(len(slots)), *(ScopeSlot(i, *s) for i, s in enumerate(slots)))
        for command in fit(SetScope(scope.index, operations), self._mtu):
            reply = await self._wire.request(command)
            if not reply.ok:
                self._learn(scope, slots, reply.status)
                return False
        scope.slots, scope.used_at = slots, monotonic()
        scope.command = ReadScope(scope.index, sum(slot.size for slot in slots), volatile)
        self._proven_slots = max(self._proven_slots, len(slots))
        return True

    async def read(self, scope: BoardScope) -> dict[Span, Reply] | None:
        """Return each slot's bytes, or None if the scope no longer holds them."""
        if not await self._lock(scope) or scope.command is None:
            return None
        slots = scope.slots
        reply = await self._wire.request(scope.command)
        if not reply.ok:
            self._clear(scope)
            if reply.status == Status.NOT_SET_UP:
                await self._on_reset()
            else:
                self._learn(scope, slots, reply.status)
            return None
        scope.used_at = monotonic()
        return planner.cut(reply, slots)

    async def _lock(self, scope: BoardScope) -> bool:
        try:
            if await self._locks.acquire((Feature.SCOPE, scope.index)):
                self._clear(scope)
        except (Busy, BoardRefused):
            self._clear(scope)
            scope.resting_until = monotonic() + _BUSY_PAUSE
            return False
        return True

    def _learn(self, scope: BoardScope, slots: Spans, status: int) -> None:
        if status in (Status.UNKNOWN_COMMAND, Status.NO_SUCH_INSTANCE):
            scope.resting_until = float("inf")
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
        scope.slots, scope.command, scope.used_at = (), None, float("-inf")
        scope.serves = set()
