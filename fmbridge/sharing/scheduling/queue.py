"""Whose turn it is: start-time fair queueing, by seconds on the wire.

Only each client's oldest request is in here; its others wait in its session. That keeps one
client's requests in order, whatever is shared or joined.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from heapq import heappop, heappush
from itertools import count
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

from fmbridge.protocol.commands import Command
from fmbridge.protocol.spans import Span

if TYPE_CHECKING:
    from fmbridge.sharing.session import Session

Spans = tuple[Span, ...]


class Sample(NamedTuple):
    """What a client's scope reads."""

    slots: Spans


#: One READMEM, several ranges, or a scope.
Reads = Span | Spans | Sample
#: A request as it came or parsed; ranges to read; or several requests that belong together.
Work = tuple[int, bytes] | Command | list[Span] | Callable[[], Awaitable[Any]]

#: The wire time that a client can save up by idling: enough for a light user to go ahead of a
#: whole round of heavy ones, and too little to hold them up.
_MOST_CREDIT = 0.025


class Job:
    __slots__ = ("abandoned", "arrived", "done", "queued", "reads", "session", "work", "writes")

    def __init__(self, session: "Session", work: Work, done: Callable[[Any], None]) -> None:
        self.session = session
        self.work = work
        #: Called once with the result, or with a BridgeError.
        self.done = done
        self.arrived = monotonic()
        #: Set if the job only reads plain memory, so that others can share its transfer.
        self.reads: Reads | None = None
        #: Set for a hold that is short and touches only memory: all that it may write.
        self.writes: Sequence[Span] | None = None
        self.queued = False
        self.abandoned = False


class FairQueue:
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Job]] = []
        self._order = count()
        self._virtual_time = 0.0
        self._length = 0
        self._longest_lately = _MOST_CREDIT
        self._idle: asyncio.Future[None] | None = None
        #: The waiting jobs that can share, by what they read.
        self.readers: dict[Reads, list[Job]] = {}

    def push(self, job: Job) -> None:
        session = job.session
        session.virtual_time = max(session.virtual_time, self._virtual_time - _MOST_CREDIT)
        job.queued = True
        self._length += 1
        heappush(self._heap, (session.virtual_time, next(self._order), job))
        if job.reads is not None:
            self.readers.setdefault(job.reads, []).append(job)
        if self._idle is not None:
            self.wake()

    def pop(self) -> Job | None:
        while self._heap:
            start, _, job = heappop(self._heap)
            if job.queued:
                self._virtual_time = max(self._virtual_time, start)
                self.remove(job)
                return job
        return None

    def spend(self, seconds: float) -> float:
        """Let a job's time pass, and return what its client is to be charged for it.

        A job far longer than any lately has met a timeout, which is not its client's doing.
        """
        longest = self._longest_lately
        seconds = min(seconds, 2 * longest)
        self._longest_lately = max(seconds, longest * 0.99, _MOST_CREDIT)
        # Without this, a stream of newcomers would stay ahead of everyone else for ever.
        self._virtual_time += seconds / (self._length + 1)
        return seconds

    def waiting(self) -> list[Job]:
        """Return the waiting jobs, next first."""
        return [job for _, _, job in sorted(self._heap) if job.queued]

    def remove(self, job: Job) -> None:
        job.queued = False  # its heap entry is dropped when it comes to the top
        self._length -= 1
        if job.reads is not None:
            readers = self.readers[job.reads]
            readers.remove(job)
            if not readers:
                del self.readers[job.reads]

    def take_readers(self, reads: Reads, arrived_before: float | None) -> list[Job]:
        jobs = self.readers.pop(reads, [])
        if arrived_before is not None:
            if late := [job for job in jobs if job.arrived > arrived_before]:
                self.readers[reads] = late
            jobs = [job for job in jobs if job.arrived <= arrived_before]
        for job in jobs:
            job.queued = False
        self._length -= len(jobs)
        return jobs

    def idle(self) -> asyncio.Future[None]:
        """Return a future that the next `push` or `wake` resolves."""
        self._idle = asyncio.get_running_loop().create_future()
        return self._idle

    def wake(self) -> None:
        idle, self._idle = self._idle, None
        if idle is not None and not idle.done():
            idle.set_result(None)
