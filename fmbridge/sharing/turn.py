"""A client's exclusive use of the wire, for requests that belong together."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from fmbridge.errors import BoardRefused, BridgeError, Unproven
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Level, Status
from fmbridge.protocol.commands import Command
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.access.access import Access
from fmbridge.sharing.access.board_state import BoardState
from fmbridge.sharing.deadline import Deadline
from fmbridge.sharing.proofs import Proof
from fmbridge.sharing.requester import Requester
from fmbridge.sharing.scheduling import jobs
from fmbridge.sharing.scheduling.job import Job
from fmbridge.sharing.scheduling.worker import Worker

_T = TypeVar("_T")

_PROOF_ATTEMPTS = 5


class Turn(Requester):
    """Valid only inside `Session.hold`. Each request is checked as any other of that client's."""

    def __init__(
        self, client: Access, worker: Worker, board: BoardState, deadline: Deadline
    ) -> None:
        usage = board.usage
        self._firmware = board.firmware
        self._deadline = deadline
        self.transfer_limit = client.limits.transfer_size
        #: How many requests that may have changed the board came before this turn.
        self.changes_before = usage.changes
        self._client = client
        self._worker = worker
        self._usage = usage
        self._transfers_before = usage.transfers

    @property
    def transfers(self) -> int:
        """How many transfers there have been since the turn began."""
        return self._usage.transfers - self._transfers_before

    def require(self, level: Level, span: Span | None = None) -> BoardInfo:
        return self._client.require(level, span)

    async def request(self, command: Command) -> Reply:
        return await self._run(jobs.for_command(command, lambda: self._deadline))

    async def read_many(self, spans: Spans) -> list[bytes | BridgeError]:
        """Read ranges of at most one MTU each, in as few transfers as the planner can."""
        return await self._run(jobs.ValuesRead(spans))

    async def write_bits(self, address: int, data: bytes, mask: bytes) -> bool:
        """Write under a mask, on any board. Return True if that took reading first."""
        features = self._worker.features
        if features.masked_writes:
            try:
                await self.write(address, data, mask)
            except BoardRefused as refusal:
                if refusal.status != Status.UNKNOWN_COMMAND:
                    raise
                features.masked_writes = False
            else:
                return features.info.emulates_masks
        old = await self.read(address, len(data))
        merged = (was & ~bits | new & bits for was, new, bits in zip(old, data, mask, strict=True))
        await self.write(address, bytes(merged))
        return True

    async def proven(self, proofs: Sequence[Proof], change: Callable[[], Awaitable[_T]]) -> _T:
        """Make a change only if the line has had no break from its proof to its first byte."""
        facts = {fact for proof in proofs for fact in (*proof.facts, *proof.for_write())}
        if not facts:
            return await change()
        for _ in range(_PROOF_ATTEMPTS):
            mtu = self.require(Level.READ).mtu
            breaks = await self._worker.prover.check(facts, self.request, mtu)
            self._deadline.condition = partial(self._require_no_break, breaks)
            try:
                self._require_no_break(breaks)
                return await change()
            except Unproven:  # after any part has been sent, it would be OutcomeUnknown
                continue
            finally:
                self._deadline.condition = None
        raise Unproven

    def _require_no_break(self, breaks: int) -> None:
        if self._firmware.breaks() != breaks:
            raise Unproven

    async def let_others_pass(self, guarded: Span) -> None:
        """Serve other clients' waiting reads, and their writes outside `guarded`."""
        self._deadline.check_control()
        await self._worker.serve_passing(guarded)
        self._deadline.check_control()

    async def _run(self, job: Job[_T]) -> _T:
        job.client, features = self._client, self._worker.features
        return job.prepare(features) or await job.run(features, ())
