"""Packing clients' scopes into the board's, so that a sample is one transfer and no set-up."""

from collections import Counter

from fmbridge.protocol.spans import Spans
from fmbridge.sharing.access.memory_map import MemoryMap
from fmbridge.sharing.reads import planner
from fmbridge.sharing.reads.board_scopes import BoardScope, BoardScopes
from fmbridge.sharing.reads.gatherer import Gatherer, Values


class ScopePacker:
    def __init__(self, memory: MemoryMap, board_scopes: BoardScopes, gatherer: Gatherer) -> None:
        self._memory = memory
        self._board_scopes = board_scopes
        self._gatherer = gatherer
        #: How many clients' scopes hold each set of variables.
        self._live: Counter[Spans] = Counter()

    def add(self, variables: Spans) -> None:
        self._live[variables] += 1

    def remove(self, variables: Spans) -> None:
        self._live[variables] -= 1
        if self._live[variables] == 0:
            del self._live[variables]

    async def sample(self, variables: Spans) -> Values | None:
        """Return None if one transfer cannot deliver them."""
        if self._board_scopes.avoids(variables):
            return None
        plain = self._is_plain(variables)
        if plain and len(reads := planner.join(variables, self._gatherer.traits)) == 1:
            return await self._gatherer.run_read(reads[0])
        for _ in range(2):  # once more after a reset of the board
            scope = self._serving(variables) or await self._load(variables)
            if scope is None:
                break
            if (sample := await self._board_scopes.read(scope)) is not None:
                return {**sample}
            if self._board_scopes.avoids(variables):
                break
        return None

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
        may_retry = len(serves) > 1 and self._board_scopes.may_accept(variables)
        if may_retry and await self._board_scopes.load(scope, variables):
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


def _union(scopes: set[Spans]) -> Spans:
    return tuple(sorted({span for variables in scopes for span in variables}))
