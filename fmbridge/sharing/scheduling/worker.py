"""Serving the queue: one job at a time, and reads of the same bytes all at once."""

import logging
from collections.abc import Sequence
from time import monotonic
from typing import TYPE_CHECKING, Any, NoReturn, cast

from fmbridge.errors import BridgeError, InternalError, Offline, OutcomeUnknown
from fmbridge.protocol import rules
from fmbridge.protocol.codes import WIDEST_VALUE, Level, describe_status
from fmbridge.protocol.commands import Command, ReadMemory, ReadRelative, ReadScope, WriteMemory
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.audit import describe_change
from fmbridge.sharing.reads.gatherer import as_result
from fmbridge.sharing.scheduling.queue import Job, Reads, Sample, Spans
from fmbridge.sharing.wire import Wire

if TYPE_CHECKING:
    from fmbridge.sharing.board import Board
    from fmbridge.sharing.session import Session

logger = logging.getLogger(__name__)


class Worker:
    def __init__(self, board: "Board", wire: Wire) -> None:
        self._board = board
        self._wire = wire
        self._queue = board.queue
        self._usage = board.usage
        #: The jobs that the transfer in progress will answer, beside the one whose turn it is.
        self._riders: list[tuple[Job, Any]] = []
        self.cleanup_due = False
        #: Counts the requests that may have changed the board.
        self.changes = 0

    async def serve(self) -> NoReturn:
        """Run until the board is lost, which raises LinkError."""
        board, queue, wire = self._board, self._queue, self._wire
        while True:
            if wire.heartbeat_due:
                await wire.heartbeat()
            elif self.cleanup_due:
                self.cleanup_due = False
                board.process_departures()
                await board.features.clean_up()
            elif (job := queue.pop()) is not None:
                # Answers are only posted here. They go out once the next request is on the wire.
                await self._serve(job)
            else:
                idle = queue.idle()
                board.flush_answers()
                await idle

    async def serve_harmless(self, guarded: Span) -> None:
        for job in self._queue.waiting():
            work = job.work
            if job.reads is not None:
                harmless = True
            elif isinstance(work, WriteMemory):
                harmless = not guarded.overlaps(Span(work.address, len(work.data)))
            elif job.writes is not None:
                harmless = not any(map(guarded.overlaps, job.writes))
            else:
                harmless = isinstance(work, ReadMemory | ReadRelative | ReadScope | list)
            if harmless and job.queued:
                self._queue.remove(job)
                await self._serve(job)

    async def run_command(self, session: "Session", command: Command) -> Reply:
        level = rules.level_needed(command)
        session.require(level)  # again: access may have been lost while it waited
        if session.hung_up and (
            level > Level.READ or rules.retry_policy(command) is rules.RetryPolicy.UNSAFE
        ):
            raise Offline("The connection has ended.")
        if level < Level.WRITE:
            return await self._board.features.run(session, command)
        self.changes += 1
        try:
            reply = await self._board.features.run(session, command)
        except BridgeError as error:
            session.audit(f"{describe_change(command)}: {error.kind}")
            raise
        outcome = "done" if reply.ok else describe_status(reply.status)
        session.audit(f"{describe_change(command)}: {outcome}")
        return reply

    async def _serve(self, job: Job) -> None:
        started = monotonic()
        result: Any
        try:
            if job.abandoned:
                result = None
            elif isinstance(job.reads, Span):
                result = await self._read_shared(job, job.reads)
            elif job.reads is not None or isinstance(job.work, list):
                result = await self._read_several(job)
            elif isinstance(job.work, Command):
                result = await self.run_command(job.session, job.work)
            elif callable(job.work):
                result = await job.work()
        except BridgeError as error:
            result = error
        except Exception as error:
            logger.exception("%s: a request from %s failed", self._board.name, job.session.peer)
            result = InternalError(error)
        except BaseException:
            job.session.finish(job, _stopped_midway(job))
            raise
        elapsed = monotonic() - started
        self._usage.seconds += elapsed
        elapsed = self._queue.spend(elapsed)
        if self._riders:
            riders, self._riders = self._riders, []
            elapsed /= len(riders) + 1
            for rider, value in riders:
                allowed = rider.session.level > 0
                _finish(rider, value if allowed else rider.session.refusal(Level.READ), elapsed)
        _finish(job, result, elapsed)

    async def _read_shared(self, job: Job, span: Span) -> Reply:
        session, features = job.session, self._board.features
        if session.level < 1:
            raise session.refusal(Level.READ)
        readers, gatherer = self._queue.readers, features.gatherer
        transfers = self._usage.transfers
        if readers and span.size <= WIDEST_VALUE and (plan := gatherer.combine(span, readers)):
            started = monotonic()
            values = await gatherer.run(*plan)
            size = sum([part.size for part in values])
            for part, reply in values.items():
                self._share(part, reply, size, started, transfers)
            return values[span]
        started = monotonic()
        reply = await gatherer.read_one(span)
        if span in readers:
            self._share(span, reply, span.size, started, transfers)
        return reply

    async def read_spans(
        self, session: "Session", spans: Sequence[Span], shareable: Spans
    ) -> list[bytes | BridgeError]:
        """Plan the reads of those that are `shareable`, and read the rest one by one."""
        features = self._board.features
        session.require(Level.READ)
        values = await features.gatherer.read(shareable)
        if features.info.instrument is not None:
            values |= await features.gatherer.read_blocks(
                tuple(filter(features.memory.allows, spans))
            )
        results: list[bytes | BridgeError] = []
        for span in spans:
            try:
                if span not in values:
                    features.memory.check(span)
                    values[span] = await features.read_unshared(session, span)
                results.append(as_result(values[span], span))
            except BridgeError as error:
                if self._wire.failure is not None:
                    raise
                results.append(error)
        return results

    async def _read_several(self, job: Job) -> object:
        session, features = job.session, self._board.features
        started, transfers = monotonic(), self._usage.transfers
        result: object
        if isinstance(job.reads, Sample):
            session.require(Level.READ)
            spans = job.reads.slots
            result = await features.scopes.sample(spans)
        else:
            spans = tuple(cast(list[Span], job.work))
            shareable = spans if job.reads else tuple(filter(features.memory.is_shareable, spans))
            result = await self.read_spans(session, spans, shareable)
        if job.reads is not None and job.reads in self._queue.readers:
            self._share(job.reads, result, sum(span.size for span in spans), started, transfers)
        return result

    def _share(
        self, reads: Reads, result: object, size: int, started: float, transfers: int
    ) -> None:
        """Give a result to all who wait for the same, unless part of it predates their request."""
        info = self._board.features.info
        at_once = self._usage.transfers == transfers + 1 and info.reads_at_once(size)
        for job in self._queue.take_readers(reads, None if at_once else started):
            self._riders.append((job, result))


def _finish(job: Job, result: object, seconds: float) -> None:
    session = job.session
    session.virtual_time += seconds
    session.usage.seconds += seconds
    session.finish(job, result)


def _stopped_midway(job: Job) -> BridgeError:
    if job.reads is not None:
        return Offline("The bridge is stopping.")
    return OutcomeUnknown("The bridge stopped while the request was running.")
