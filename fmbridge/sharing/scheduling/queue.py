"""Whose turn it is: start-time fair queueing, by seconds on the wire.

Each client has a virtual time, which grows by what its jobs cost. The job of the client with the
least goes next. Idling earns only a little credit, so nobody can save up for a long run.
"""

import asyncio
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any, cast

from fmbridge.sharing.scheduling.job import Job, ReadJob, ShareKey

#: The wire time that a client can save up by idling: enough for a light user to go ahead of a
#: whole round of heavy ones, and too little to hold them up.
_MOST_CREDIT = 0.025


class FairQueue:
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Job[Any]]] = []
        self._order = count()
        self._virtual_time = 0.0
        self._length = 0
        self._longest_lately = _MOST_CREDIT
        #: The worker is asleep, with nothing to do.
        self.is_idle = False
        self._idle: asyncio.Future[None] | None = None
        #: The waiting jobs that can share, by what they read.
        self.readers: dict[ShareKey, list[Job[Any]]] = {}

    def push(self, job: Job[Any], *, first: bool = False) -> None:
        client = job.queue
        client.virtual_time = max(client.virtual_time, self._virtual_time - _MOST_CREDIT)
        job.queued = True
        self._length += 1
        heappush(self._heap, (-inf if first else client.virtual_time, next(self._order), job))
        if job.share_key is not None:
            self.readers.setdefault(job.share_key, []).append(job)
        if self._idle is not None:
            self.wake()

    def pop(self) -> Job[Any] | None:
        while self._heap:
            start, _, job = heappop(self._heap)
            if job.queued:
                self._virtual_time = max(self._virtual_time, start)
                self.remove(job)
                return job
        return None

    def spend(self, seconds: float, *, met_silence: bool = False) -> float:
        """Let a job's time pass, and return what its client is to be charged for it.

        A timeout is not its client's doing, and on a bad line it would cost that client a wait of
        a timeout for each other client. A job far longer than any lately has met one too.
        """
        longest = self._longest_lately
        seconds = min(seconds, longest if met_silence else 2 * longest)
        self._longest_lately = max(seconds, longest * 0.99, _MOST_CREDIT)
        # Without this, a stream of newcomers would stay ahead of everyone else for ever.
        self._virtual_time += seconds / (self._length + 1)
        return seconds

    def waiting(self) -> list[Job[Any]]:
        """Return the waiting jobs, next first."""
        return [job for _, _, job in sorted(self._heap) if job.queued]

    def remove(self, job: Job[Any]) -> None:
        job.queued = False  # its heap entry is dropped when it comes to the top
        self._length -= 1
        if job.share_key is not None:
            readers = self.readers[job.share_key]
            readers.remove(job)
            if not readers:
                del self.readers[job.share_key]

    def take_readers(self, key: ShareKey, arrived_before: float | None) -> list[ReadJob[Any]]:
        jobs = self.readers.pop(key, [])
        if arrived_before is not None:
            if late := [job for job in jobs if job.arrived > arrived_before]:
                self.readers[key] = late
            jobs = [job for job in jobs if job.arrived <= arrived_before]
        for job in jobs:
            job.queued = False
        self._length -= len(jobs)
        return cast(list[ReadJob[Any]], jobs)  # no other job has a key

    def idle(self) -> asyncio.Future[None]:
        """Return a future that the next `push` or `wake` resolves."""
        self._idle, self.is_idle = asyncio.get_running_loop().create_future(), True
        return self._idle

    def wake(self) -> None:
        idle, self._idle, self.is_idle = self._idle, None, False
        if idle is not None and not idle.done():
            idle.set_result(None)
