"""One client's place at a board. It is the only door: queueing and access rules live here."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from itertools import count
from time import monotonic
from typing import TYPE_CHECKING, Any, TypeVar

from fmbridge.errors import (
    BridgeError,
    Busy,
    Malformed,
    Offline,
)
from fmbridge.protocol import rules
from fmbridge.protocol.codes import Code, Level, Status
from fmbridge.protocol.commands import Command, ReadMemory, ReadRelative, ReadScope
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.parsing import parse
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.access import Access
from fmbridge.sharing.access.policy import Peer
from fmbridge.sharing.block_reads import read_blocks
from fmbridge.sharing.reads.gatherer import as_result
from fmbridge.sharing.requester import Requester
from fmbridge.sharing.scheduling.queue import Job, Sample, Work
from fmbridge.sharing.turn import Turn
from fmbridge.sharing.usage import Usage

if TYPE_CHECKING:
    from fmbridge.sharing.board import Board

_T = TypeVar("_T")

_READ_CODES = (Code.READMEM.value, Code.READMEM_BA.value)
_SPANS_PER_TURN = 32
_ids = count(1)


class Session(Access, Requester):
    """Get one from `Board.open_session`, and close it when the client has gone."""

    def __init__(self, board: "Board", peer: Peer) -> None:
        super().__init__(board, peer)
        self.id = next(_ids)
        self.opened_at = monotonic()
        self.usage = Usage()
        self.transfer_limit = board.rules.limits.transfer_size
        self.closed = False
        #: The client has stopped sending, and may have gone. It can still read, but change nothing.
        self.hung_up = False
        self.virtual_time = 0.0
        self._waiting: deque[Job] = deque()
        self._current: Job | None = None
        self._queue_limit = board.rules.limits.queued_requests

    def submit(
        self, code: int, payload: bytes, done: Callable[[Reply | BridgeError], None]
    ) -> None:
        """Queue a request as it came off the network. `done` is called later, once, in order."""
        self._enqueue(Job(self, (code, payload), done))

    async def transact(self, code: int, payload: bytes) -> Reply:
        reply: Reply = await self._run((code, payload))
        return reply

    async def request(self, command: Command) -> Reply:
        reply: Reply = await self._run(command)
        return reply

    async def read_many(self, spans: Sequence[Span]) -> list[bytes | BridgeError]:
        """Read in as few transfers as the planner can. A range that fails spoils no other."""
        info = self.require(Level.READ)
        if info.instrument is None:
            return await self._read_batches(spans, info.mtu)
        allowed = filter(self.board.features.memory.allows, spans)
        known = await read_blocks(info, allowed, self.request)
        rest = iter(await self._read_batches([s for s in spans if s not in known], info.mtu))
        return [as_result(known[span], span) if span in known else next(rest) for span in spans]

    async def _read_batches(self, spans: Sequence[Span], mtu: int) -> list[bytes | BridgeError]:
        results: list[bytes | BridgeError] = []
        for batch in _batches(spans, mtu):
            if batch[0].size <= mtu:
                results += await self._run(batch)
                continue
            try:
                results.append(await self.read(*batch[0]))
            except Offline:
                raise
            except BridgeError as error:
                results.append(error)
        return results

    async def hold(
        self, work: Callable[[Turn], Awaitable[_T]], *, writes: Sequence[Span] | None = None
    ) -> _T:
        """Run `work` with no other client's request in between. Once started, it finishes.

        It must use its turn only, never the session, and wait for nothing else. `writes`, even if
        empty, promises that it touches only memory, writes only there and lets no others pass. It
        may then pass within another client's long job.
        """
        result: _T = await self._run(partial(work, Turn(self)), writes)
        return result

    def close(self) -> None:
        """End the waiting requests and give back all that this client holds. Safe twice."""
        if not self.closed:
            self.closed = True
            if (job := self._current) is not None and job.queued:
                self.board.queue.remove(job)
                self._waiting.appendleft(job)
                self._current = None
            while self._waiting:
                self.board.deliver(self._waiting.popleft(), Offline("The connection has ended."))
            self.board.depart(self)

    @property
    def backlog(self) -> int:
        return len(self._waiting) + (self._current is not None)

    def admit(self, command: Command) -> Reply | None:
        """Raise unless `command` may run. Return its reply if the board is not needed."""
        features = self.board.features
        mtu = self.require(rules.level_needed(command)).mtu
        if not isinstance(command, ReadMemory | ReadRelative):
            if len(command.payload()) > mtu:
                raise Malformed(f"A payload has at most {mtu} bytes.", Status.REQUEST_TOO_LONG)
            features.memory.check_command(command)
        return features.answer_locally(self, command)

    def finish(self, job: Job, result: object) -> None:
        """Answer the current job, and put the next in line."""
        self._current = None
        self.board.deliver(job, result)
        if self._waiting:
            self._advance()

    async def _run(self, work: Work, writes: Sequence[Span] | None = None) -> Any:
        future = asyncio.get_running_loop().create_future()
        job = Job(self, work, lambda result: None if future.done() else future.set_result(result))
        job.writes = writes
        self._enqueue(job)
        try:
            result = await future
        except asyncio.CancelledError:
            job.abandoned = True
            raise
        if isinstance(result, BridgeError):
            raise result.with_traceback(None)
        return result

    def _enqueue(self, job: Job) -> None:
        if self.closed:
            self.board.deliver(job, Offline("The connection has ended."))
        elif len(self._waiting) >= self._queue_limit:
            message = f"This client has {self._queue_limit} requests waiting. Wait for replies."
            self.board.deliver(job, Busy(message))
        else:
            self._waiting.append(job)
            self._advance()

    def _advance(self) -> None:
        while self._waiting and self._current is None:
            job = self._waiting.popleft()
            try:
                answer: Reply | BridgeError | None = self._prepare(job)
            except BridgeError as error:
                answer = error
            if answer is None:
                self._current = job
                self.board.queue.push(job)
            else:
                self.board.deliver(job, answer)

    def _prepare(self, job: Job) -> Reply | None:
        """Runs when the job's predecessors are done, so that it sees the level they have won."""
        if self.level < 0:
            raise self.refusal(Level.NONE)
        work, features = job.work, self.board.features
        if self.level and (
            isinstance(work, ReadMemory) or (isinstance(work, tuple) and work[0] in _READ_CODES)
        ):
            span = features.plain_span(work)
            if span is not None and not features.recorders.holds_samples(self, span):
                job.reads = span
                return None
        if isinstance(work, tuple):
            job.work = work = parse(*work)
        if isinstance(work, ReadMemory | ReadRelative):
            self.require(Level.READ)
        elif isinstance(work, ReadScope):
            self.require(Level.READ)
            if isinstance(slots := features.scopes.prepare_read(self, work), Reply):
                return slots
            if all(map(features.memory.is_plain, slots)):
                job.reads = Sample(slots)
        elif isinstance(work, Command):
            return self.admit(work)
        elif isinstance(work, list) and all(map(features.memory.is_shareable, work)):
            job.reads = tuple(work)
        return None


def _batches(spans: Sequence[Span], mtu: int) -> Iterator[list[Span]]:
    """Cut into turns short enough to be fair. A range above the MTU stands alone."""
    batch: list[Span] = []
    size = 0
    for span in spans:
        if batch and (len(batch) == _SPANS_PER_TURN or size + span.size > mtu):
            yield batch
            batch, size = [], 0
        batch.append(span)
        size += span.size
    if batch:
        yield batch
