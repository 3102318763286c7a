"""One board's dataset jobs. Each is one turn on the wire, and takes its number as that starts."""

import asyncio
import time
from collections.abc import Awaitable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from fmbridge.data import app_commands
from fmbridge.data.datasets.dataset import Dataset, Layout
from fmbridge.data.datasets.encoded import Record
from fmbridge.data.datasets.reading import Reading, transfers
from fmbridge.data.errors import NotWritable
from fmbridge.data.types.patches import Patch
from fmbridge.data.types.scalars import BitField
from fmbridge.data.variables.frames import LONG_JOB
from fmbridge.data.variables.variable import Variable
from fmbridge.data.variables.writing import Write
from fmbridge.errors import (
    BadArgument,
    BoardRefused,
    BridgeError,
    Busy,
    Controlled,
    Malformed,
    Offline,
    Unsupported,
)
from fmbridge.protocol.codes import Level, Status
from fmbridge.protocol.commands import SendAppCommand
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.session import Session
from fmbridge.sharing.turn import Turn

#: For an encoded write's result, and for the command slot to become free before it.
_COMMAND_TIME_S = 1.0
_BUSY_PAUSE_S = 0.01
_TOO_LONG = (Status.BAD_BUFFER, Status.REQUEST_TOO_LONG)


@dataclass(eq=False)
class _WaitingRead:
    dataset: Dataset
    ranges: Sequence[Span]
    #: Another's read that serves this one too, and the board's count of changes before it.
    offer: tuple[Reading, int] | None = None


class Jobs:
    """A read that joins another keeps its own place in the queue, and there uses no wire time.

    So its client's order and access hold as for any job, and nobody depends on another's staying.
    """

    def __init__(self, encoded_write: asyncio.Lock) -> None:
        self._encoded_write = encoded_write
        self._count = 0
        self._waiting: set[_WaitingRead] = set()

    async def read(self, session: Session, layout: Layout, ranges: Sequence[Span]) -> Reading:
        info = session.require(Level.READ)
        for span in ranges:
            session.require(Level.READ, span)
        read = _WaitingRead(layout.dataset, ranges)
        if not session.backlog and all(map(session.is_plain, ranges)):
            self._waiting.add(read)
        is_long = sum(span.size for span in ranges) > LONG_JOB
        job = partial(self._read, read, transfers(ranges, layout, info), is_long)
        try:
            reading = await session.hold(job, writes=None if is_long else ())
        finally:
            self._waiting.discard(read)
        await session.confirm(layout.proofs)
        return reading

    async def write(
        self, session: Session, layout: Layout, values: Mapping[str, object]
    ) -> tuple[int, Write]:
        """Change the layout's fields, and no other bit. Return the job's number too."""
        _check_apart(list(layout.fields.values()))
        patches = [p for name, field in layout.fields.items() for p in field.encode(values[name])]
        return await self._write(session, layout, patches, values)

    async def write_raw(
        self, session: Session, layout: Layout, offset: int, data: bytes
    ) -> tuple[int, Write]:
        span = layout.raw_range(offset, len(data))
        assert layout.block is not None  # only a block has a raw range
        if layout.dataset.definition.access == "r":
            raise NotWritable(f"Dataset {layout.dataset.name!r} is read-only.")
        layout.block.check_write(span.end)
        for field in layout.fields.values():
            if data and span.overlaps(Span(field.address, field.type.size)):
                field.check_write(field.address)
        values = {f"[{offset}]": data.hex(" ")}
        return await self._write(session, layout, [Patch(span.address, data)], values)

    async def write_encoded(
        self, session: Session, layout: Layout, name: str, value: object
    ) -> dict[str, Any]:
        dataset, variable = layout.dataset, layout.fields[name]
        if (code := dataset.definition.encoded_command) is None:
            raise Unsupported(f"Dataset {dataset.name!r} has no `encoded_command`.")
        record = Record(dataset.fields[name].field, variable, value)
        session.require(Level.WRITE, variable.span)
        epoch, deadline = session.epoch, time.monotonic() + _COMMAND_TIME_S
        async with self._encoded_write:
            send = partial(self._send, session, epoch, code, record, deadline)

            def proven(turn: Turn) -> Awaitable[int | None]:
                return turn.proven(layout.proofs, lambda: send(turn))

            text = f"dataset {dataset.name}: {name} = {value!r}"
            with session.events.by_name(session.peer, code, lambda: text):
                while (job := await session.hold(proven)) is None:  # noqa: ASYNC110
                    await asyncio.sleep(_BUSY_PAUSE_S)
            result = await app_commands.result(session, _COMMAND_TIME_S)
        if result:
            message = f"The firmware refused to write {variable.name}: its result is {result}."
            raise BoardRefused(message, Status.ACCESS_DENIED)
        return {"job": job, "result": result}

    def _next_number(self) -> int:
        self._count += 1
        return self._count

    async def _read(
        self, read: _WaitingRead, plan: list[Spans], is_long: bool, turn: Turn
    ) -> Reading:
        info, changes = turn.require(Level.READ), turn.changes_before
        self._waiting.discard(read)
        if read.offer is not None and read.offer[1] == changes:
            return read.offer[0]
        job, company = self._next_number(), set(self._waiting)
        pieces: list[tuple[Span, bytes]] = []
        for batch in plan:
            if pieces and is_long:
                start = read.ranges[0].address
                await turn.let_others_pass(Span(start, read.ranges[-1].end - start))
            for span, data in zip(batch, await turn.read_many(batch), strict=True):
                if isinstance(data, BridgeError):
                    raise data
                pieces.append((span, data))
            at_once = info.reads_at_once(sum(span.size for span in batch))
            if at_once and turn.transfers == 1:
                company = set(self._waiting)  # all came before the first transfer had ended
        reading = Reading.of(job, time.time(), pieces)
        for other in company:
            if other.dataset is read.dataset and all(map(reading.covers, other.ranges)):
                other.offer = reading, changes
        return reading

    async def _write(
        self, session: Session, layout: Layout, patches: list[Patch], values: Mapping[str, object]
    ) -> tuple[int, Write]:
        variables = [*layout.fields.values()]
        if layout.block is not None:
            variables.append(layout.block)
        write = Write(session, patches, variables, layout.dataset.boundary)
        numbers: list[int] = []
        with write.reported_as(values, f"dataset {layout.dataset.name}: "):
            await write.as_job(lambda: numbers.append(self._next_number()))
        return numbers[0], write

    async def _send(
        self, session: Session, epoch: int, code: int, record: Record, deadline: float, turn: Turn
    ) -> int | None:
        """Return None if it is worth waiting for the slot. Busy means that nothing ran."""
        if session.epoch != epoch:
            raise Offline("The board was reconnected, and nothing was written. Try again.")
        job = self._next_number()
        try:
            await turn.ask(SendAppCommand(code, record.encode(job)), f"take command {code}")
        except (BoardRefused, Busy, Malformed) as error:
            if error.status in _TOO_LONG:
                raise Unsupported("The record is too long for this board's commands.") from None
            is_slot_busy = error.kind == Busy.kind and not isinstance(error, Controlled)
            if not is_slot_busy or time.monotonic() >= deadline:
                raise
            self._count -= 1
            return None
        return job


def _check_apart(fields: list[Variable]) -> None:
    """Refuse fields that share a bit, even if their values agree."""
    taken: list[tuple[Variable, int]] = []
    for field in sorted(fields, key=lambda field: field.address):
        bits = _bits_of(field)
        taken = [each for each in taken if each[0].address + each[0].type.size > field.address]
        for other, its_bits in taken:
            if its_bits >> 8 * (field.address - other.address) & bits:
                raise BadArgument(f"{other.name} and {field.name} overlap. Write only one.")
        taken.append((field, bits))


def _bits_of(field: Variable) -> int:
    """Return a mask whose lowest byte is that of the field's address."""
    data_type = field.type
    if not isinstance(data_type, BitField):
        return (1 << 8 * data_type.size) - 1
    in_memory = (data_type.mask << data_type.shift).to_bytes(data_type.size, field.order)
    return int.from_bytes(in_memory, "little")
