"""What a poll reads, and how one client's polls take turns at reading it."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple, Protocol

from fmbridge.bounded import BoundedDict
from fmbridge.data.types.scalars import Value
from fmbridge.data.variables.namespaces import Reference
from fmbridge.data.variables.variables import Variables
from fmbridge.errors import BridgeError, LimitExceeded

_MOST_PERIODS, _MOST_NAMES_TOGETHER = 16, 1024
#: Polls that are due together wake within this many turns of the loop, or of its timers.
_LOOP_TURNS_TO_MEET, _TIMER_S = 3, 0.001


class Source(Protocol):
    """What a poll reads. It is hashable, and equal ones share a poll."""

    @property
    def width(self) -> int:
        """How many values a sample has."""

    @property
    def one_poll(self) -> bool:
        """Whether subscribers of any period above 0 share a poll, at the shortest of them."""

    async def read(self, variables: Variables) -> Sequence[Any | BridgeError]: ...


class NamedSource(NamedTuple):
    references: tuple[Reference, ...]

    @property
    def width(self) -> int:
        return len(self.references)

    @property
    def one_poll(self) -> bool:
        return False

    async def read(self, variables: Variables) -> Sequence[Value | BridgeError]:
        return await variables.read_all(self.references)


@dataclass(eq=False)
class _Group:
    """Polls that will be read as one."""

    variables: Variables
    period_s: float
    references: list[Reference] = field(default_factory=list)
    #: By identity: hashing the names would cost more than reading them.
    sources: set[int] = field(default_factory=set)
    task: asyncio.Task[Sequence[Value | BridgeError] | Exception] = field(init=False)


class Turns:
    """A page may subscribe to each variable by itself. Those of one period are read together."""

    def __init__(self) -> None:
        self.subscriptions = 0
        #: Bounds how many wait ahead of the client's own calls: one on the wire, and one behind it.
        self._limit = asyncio.Semaphore(2)
        self._forming: list[_Group] = []
        self._origins = BoundedDict[float, float](_MOST_PERIODS)

    def last_tick(self, period_s: float) -> float:
        """Return the start of the present period, on the grid that this client's polls share."""
        now = monotonic()
        if self.subscriptions <= 1:
            self._origins.clear()
        return now - (now - self._origins.use(period_s, lambda: now)) % period_s

    async def read(
        self, source: Source, period_s: float, variables: Variables
    ) -> Sequence[Any | BridgeError]:
        if self.subscriptions > 1 and isinstance(source, NamedSource):
            group = self._group_for(source, period_s, variables)
            start = len(group.references)
            group.references += source.references
            group.sources.add(id(source))
            if not isinstance(values := await asyncio.shield(group.task), Exception):
                return values[start : start + source.width]
            if not isinstance(values, LimitExceeded):  # which may hold only for all together
                raise values.with_traceback(None)
        async with self._limit:
            return await source.read(variables)

    def _group_for(self, source: NamedSource, period_s: float, variables: Variables) -> _Group:
        for group in self._forming:
            is_alike = group.period_s == period_s and group.variables is variables
            has_room = len(group.references) < _MOST_NAMES_TOGETHER
            if is_alike and has_room and id(source) not in group.sources:
                return group
        self._forming.append(group := _Group(variables, period_s))
        group.task = asyncio.create_task(self._read_group(group))
        return group

    async def _read_group(self, group: _Group) -> Sequence[Value | BridgeError] | Exception:
        """A failure is returned, since all who would be told of it may have left."""
        async with self._limit:
            for _ in range(_LOOP_TURNS_TO_MEET):
                await asyncio.sleep(0)
            if group.period_s > 10 * _TIMER_S:
                await asyncio.sleep(_TIMER_S)
            self._forming.remove(group)
            try:
                return await group.variables.read_all(group.references)
            except Exception as error:
                return error
