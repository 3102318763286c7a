"""Every client's own scopes. They live here, and so outlive a reset of the board."""

from collections import Counter
from typing import TYPE_CHECKING

from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import ReadScope, ScopeCount, ScopeSlot, SetScope
from fmbridge.protocol.messages import OK, Reply
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.memory_map import MemoryMap
from fmbridge.sharing.reads import planner
from fmbridge.sharing.reads.board_scopes import MOST_SLOTS, BoardScope, BoardScopes
from fmbridge.sharing.reads.gatherer import Gatherer, Values
from fmbridge.sharing.scheduling.queue import Spans

if TYPE_CHECKING:
    from fmbridge.sharing.session import Session

_Slots = list[Span | None]


class ClientScopes:
    def __init__(
        self, count: int, memory: MemoryMap, board_scopes: BoardScopes, gatherer: Gatherer
    ) -> None:
        self._count = count
        self._memory = memory
        self._board_scopes = board_scopes
        self._gatherer = gatherer
        self._scopes: dict[Session, dict[int, _Slots]] = {}
        #: How many clients' scopes hold each set of variables.
        self._live: Counter[Spans] = Counter()

    def set_up(self, session: "Session", command: SetScope) -> Reply:
        if command.index >= self._count:
            return Reply(Status.NO_SUCH_INSTANCE)
        scopes = self._scopes.setdefault(session, {})
        if command.index in scopes:
            self._retire(scopes[command.index])
        slots = scopes.setdefault(command.index, [])
        try:
            return _apply(command, slots)
        finally:
            self._live[_variables(slots)] += 1

    def prepare_read(self, session: "Session", command: ReadScope) -> Spans | Reply:
        """Return the variables in slot order, or the answer if there is nothing to read."""
        if command.index >= self._count:
            return Reply(Status.NO_SUCH_INSTANCE)
        slots = self._scopes.get(session, {}).get(command.index)
        if not slots:
            return Reply(Status.NOT_SET_UP)
        filled = tuple([slot for slot in slots if slot is not None])
        if sum(slot.size for slot in filled) > self._gatherer.traits.mtu:
            return Reply(Status.BAD_SIZE)
        return filled or OK

    async def sample(self, slots: Spans) -> Reply:
        values = await self._read_together(_variables(list(slots)))
        replies = [values[slot] for slot in slots]
        refusal = next((reply for reply in replies if not reply.ok), None)
        return refusal or Reply(Status.OK, b"".join([reply.data for reply in replies]))

    def depart(self, session: "Session") -> None:
        for slots in self._scopes.pop(session, {}).values():
            self._retire(slots)

    def _retire(self, slots: _Slots) -> None:
        variables = _variables(slots)
        self._live[variables] -= 1
        if self._live[variables] == 0:
            del self._live[variables]

    async def _read_together(self, variables: Spans) -> Values:
        plain = self._is_plain(variables)
        if plain and len(reads := planner.join(variables, self._gatherer.traits)) == 1:
            return await self._gatherer.run_read(reads[0])
        for _ in range(2):  # once more after a reset of the board
            scope = self._serving(variables) or await self._load(variables)
            if scope is None:
                break
            if (sample := await self._board_scopes.read(scope)) is not None:
                return {span: Reply(Status.OK, sample[span]) for span in variables}
        if plain:
            return await self._gatherer.read(variables)
        is_plain, read_one = self._memory.is_plain, self._gatherer.read_one
        known = await self._gatherer.read_blocks(variables)
        return {s: known.get(s) or await read_one(s, volatile=not is_plain(s)) for s in variables}

    def _serving(self, variables: Spans) -> BoardScope | None:
        for scope in self._board_scopes.available():
            if scope.slots == variables:
                scope.serves = {variables} | (scope.serves & self._live.keys())
                return scope
            if variables in scope.serves and scope.serves <= self._live.keys():
                return scope
        return None

    async def _load(self, variables: Spans) -> BoardScope | None:
        scopes = self._board_scopes.available()
        if not scopes or not self._board_scopes.may_accept(variables):
            return None
        scope, serves = self._place(variables, scopes)
        volatile = not self._is_plain(variables)
        if await self._board_scopes.load(scope, _union(serves), volatile=volatile):
            scope.serves = serves
            return scope
        # It was the company that the board refused, and that is now known.
        if len(serves) > 1 and await self._board_scopes.load(scope, variables):
            scope.serves = {variables}
            return scope
        return None

    def _place(self, variables: Spans, scopes: list[BoardScope]) -> tuple[BoardScope, set[Spans]]:
        """Prefer a scope that no other client needs, then one with room, then the stalest."""
        others = {scope: (scope.serves & self._live.keys()) - {variables} for scope in scopes}
        for scope in scopes:
            if not others[scope]:
                return scope, {variables}
        for scope in scopes:
            slots = _union(others[scope] | {variables})
            if self._is_plain(slots) and self._board_scopes.may_accept(slots):
                return scope, others[scope] | {variables}
        return scopes[0], {variables}

    def _is_plain(self, spans: Spans) -> bool:
        return all(map(self._memory.is_plain, spans))


def _apply(command: SetScope, slots: _Slots) -> Reply:
    for operation in command.operations:
        match operation:
            case ScopeCount(count) if count > MOST_SLOTS:
                return Reply(Status.BAD_SIZE)
            case ScopeCount(count):
                slots[:] = [None] * count
            case ScopeSlot(slot) if slot >= len(slots):
                return Reply(Status.BAD_BUFFER)
            case ScopeSlot(slot, address, size):
                slots[slot] = Span(address, size)
    return OK


def _variables(slots: _Slots) -> Spans:
    return tuple(sorted({slot for slot in slots if slot is not None}))


def _union(scopes: set[Spans]) -> Spans:
    return tuple(sorted({span for variables in scopes for span in variables}))
