"""Carrying patches out: plainly, with the board's masked write, or by reading first."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import groupby

from fmbridge.data.types.patches import Patch, combine
from fmbridge.data.variables.frames import LONG_JOB, frames
from fmbridge.data.variables.variable import Variable
from fmbridge.errors import BoardRefused, BridgeError, OutcomeUnknown, Unsupported
from fmbridge.protocol.blocks import ModifyBlock
from fmbridge.protocol.codes import Level, Status
from fmbridge.protocol.commands import WriteMemory
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.audit import describe_change
from fmbridge.sharing.requester import Requester
from fmbridge.sharing.session import Session
from fmbridge.sharing.turn import Turn

#: A write's flags, longest address and longest size.
_HEADER = 8


class Method(IntEnum):
    DIRECT = 0
    MASKED = 1
    #: Read, merged and written back. What the firmware changes in between is lost.
    PATCHED = 2


class Write:
    """One write. Making it checks every address, so that a refusal comes before any change.

    A `boundary` makes it a dataset's: it covers whole units of that size and as few as it can,
    and is patched where the board has no masked write.
    """

    def __init__(
        self,
        session: Session,
        patches: Iterable[Patch],
        variables: Sequence[Variable],
        boundary: int | None,
    ) -> None:
        self._session = session
        self._may_patch = boundary is not None
        if boundary is not None:
            patches = combine(_in_units(patch, boundary) for patch in patches)
        self.frames = [part for run in patches for part in self._cut(run, boundary or 1, variables)]
        self.size = sum(len(frame.data) for frame in self.frames)
        #: The most roundabout way that any frame took.
        self.method = Method.DIRECT

    async def as_job(self, on_start: Callable[[], object] = lambda: None) -> None:
        """Let no other client in between; or if it is long, none who writes to its range."""

        async def job(turn: Turn) -> None:
            on_start()
            await self.run(turn)

        spans = [frame.span for frame in self.frames]
        await self._session.hold(job, writes=spans if self.size <= LONG_JOB else None)

    async def run(self, board: Requester) -> None:
        confirmed = 0
        for step in await self._steps(board):
            try:
                if confirmed and self.size > LONG_JOB and isinstance(board, Turn):
                    start = self.frames[0].address
                    await board.let_others_pass(Span(start, self.frames[-1].span.end - start))
                run = self._write(board, step[0]) if len(step) == 1 else _modify_block(board, step)
                self.method = max(self.method, await run)
            except BridgeError as error:
                if not confirmed:
                    raise
                raise OutcomeUnknown(
                    f"Only the first {confirmed} of {self.size} bytes are confirmed, "
                    f"up to address {step[0].address:#x}. {error}"
                ) from error
            confirmed += sum(len(frame.data) for frame in step)

    async def _steps(self, board: Requester) -> list[list[Patch]]:
        """Return the frames, grouped by the transfer that carries them.

        An MCA's values are judged block by block, against `limits` and what the block holds. So a
        block's frames go together, and no block is written until all the others have passed.
        """
        if len(self.frames) < 2 or (instrument := board.require(Level.WRITE).instrument) is None:
            return [[frame] for frame in self.frames]
        blocks = groupby(self.frames, lambda frame: instrument.block_at(frame.span))
        steps = [list(step) for _, step in blocks]
        for step in steps[1:]:
            await _modify_block(board, step, rehearsal=True)
        return steps

    def _cut(self, run: Patch, boundary: int, variables: Sequence[Variable]) -> Iterator[Patch]:
        info = self._session.require(Level.WRITE, run.span)
        room = info.device_room or info.mtu - _HEADER
        if run.mask is not None:
            room //= 2
        if room < boundary:
            raise Unsupported(f"This board's buffer holds no such write of {boundary} bytes.")
        for address, size in frames(run.span, room, boundary, variables):
            part = slice(address - run.address, address - run.address + size)
            mask = None if run.mask is None else run.mask[part]
            yield Patch(address, run.data[part], None if mask == b"\xff" * size else mask)

    async def _write(self, board: Requester, frame: Patch) -> Method:
        address, data, mask = frame
        if mask is None:
            await board.write(address, data)
            return Method.DIRECT
        features = self._session.board.features
        if features.masked_writes or not self._may_patch:
            try:
                await board.write(address, data, mask)
            except BoardRefused as refusal:
                if refusal.status != Status.UNKNOWN_COMMAND or not self._may_patch:
                    raise
                features.masked_writes = False
            else:  # with no firmware to do it, a probe reads first
                return Method.PATCHED if features.info.protocol == "bdm" else Method.MASKED
        old = await board.read(*frame.span)
        merged = (was & ~bits | new & bits for was, new, bits in zip(old, data, mask, strict=True))
        await board.write(address, bytes(merged))
        return Method.PATCHED


async def _modify_block(board: Requester, step: list[Patch], *, rehearsal: bool = False) -> Method:
    writes = tuple(WriteMemory(*frame) for frame in step)
    summary = "rehearse: " * rehearsal + "; ".join(map(describe_change, writes))
    await board.ask(ModifyBlock(summary, writes, rehearsal=rehearsal), f"write {step[0].span}")
    return Method.MASKED if any(frame.mask for frame in step) else Method.DIRECT


def _in_units(patch: Patch, boundary: int) -> Patch:
    """Drop the bytes at either end that change nothing, and then widen to the boundary."""
    mask = patch.mask or b"\xff" * len(patch.data)
    start, end = len(mask) - len(mask.lstrip(b"\0")), len(mask.rstrip(b"\0"))
    before = bytes((patch.address + start) % boundary)
    after = bytes(-(patch.address + end) % boundary)
    data, mask = (before + whole[start:end] + after for whole in (patch.data, mask))
    return Patch(patch.address + start - len(before), data, mask)
