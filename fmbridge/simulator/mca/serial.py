"""An MCA's end of the ping-and-chunk exchange, on a pty."""

import time
from collections import deque
from collections.abc import Generator
from functools import partial
from pathlib import Path
from typing import cast

from fmbridge.protocol.mca.exchange import CHUNK_SIZE, COMMAND_SIZE, PATIENCE, Kind, Memory
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.faults import Faults
from fmbridge.simulator.mca.instrument import SimulatedMca
from fmbridge.simulator.transports.serial import SerialSimulator

#: Yields how many bytes it waits for, and is sent them.
_Exchange = Generator[int, bytes, None]
_WRITES = (Kind.ARM_WRITE, Kind.FPGA_WRITE)
_FOR_EVER = 1 << 30


class McaSimulator(SerialSimulator):
    """A fault's `code` is the command's type: 1 or 3 for a write, 2 or 4 for a read.

    `drop_request` ignores a command. `drop_reply` falls silent before the last chunk. `noise` adds
    a byte to that chunk or its answer. Nothing can notice `corrupt_request` or `corrupt_reply`.
    """

    def __init__(
        self,
        instrument: SimulatedMca,
        symlink: str | Path | None = None,
        *,
        baud: int | None = None,
        faults: Faults | None = None,
        reset_time: float = PATIENCE,
        ping: int = 0xFF,
        answer: int = 0xFF,
    ) -> None:
        # The serial transport asks no more of a board than `reset` and `resets`.
        super().__init__(cast(AnyBoard, instrument), symlink, baud=baud, faults=faults)
        self.reset_time = reset_time
        #: What the host has sent, each with its time on the monotonic clock.
        self.heard: deque[tuple[float, bytes]] = deque(maxlen=10_000)
        self._ping, self._answer = bytes([ping]), bytes([answer])
        self._exchange: _Exchange | None = None
        self._input = bytearray()
        self._awaited = 0
        self._started = 0.0

    @property
    def instrument(self) -> SimulatedMca:
        return cast(SimulatedMca, self.board)

    @instrument.setter
    def instrument(self, instrument: SimulatedMca) -> None:
        self.board = cast(AnyBoard, instrument)

    def _step(self) -> None:
        if self._wait((self._pty.descriptor,)):
            self._hear(self._pty.read(), time.monotonic())

    def _hear(self, data: bytes, now: float) -> None:
        self.heard.append((now, data))
        self._heard_until = max(now, self._heard_until) + len(data) * self._byte_time
        if self.faults.echo:
            self._send_at(self._heard_until, partial(self._pty.write, data))
        if self.faults.mute:
            return
        if self._exchange is not None and now - self._started > self.reset_time:
            self._exchange = None
            self._input.clear()
        self._input += data
        while self._input:
            if self._exchange is None:
                self._exchange, self._started = self._serve_one(), now
                self._awaited = next(self._exchange)
            if len(self._input) < self._awaited:
                return
            piece = bytes(self._input[: self._awaited])
            del self._input[: self._awaited]
            try:
                self._awaited = self._exchange.send(piece)
            except StopIteration:
                self._exchange = None

    def _serve_one(self) -> _Exchange:
        yield 1
        self._say(self._answer)
        word = int.from_bytes((yield COMMAND_SIZE)[:4], "little")
        kind, memory, size = word & 0xF, word >> 12 & 0xF, word >> 16
        block = self.instrument.block_for(kind, word >> 4 & 0xFF)  # a short write finds none
        struck = self.faults.draw(kind)
        taken = kind in tuple(Kind) and memory in tuple(Memory) and "drop_request" not in struck
        if block is None or not taken or not 0 < size <= block.span.size:
            yield _FOR_EVER
        elif kind not in _WRITES:
            yield from self._send(self.instrument.read(block, Memory(memory))[:size], struck)
        elif block.writable:
            self.instrument.write(block, Memory(memory), (yield from self._receive(size, struck)))
        else:
            yield _FOR_EVER

    def _send(self, data: bytes, struck: dict[str, float]) -> _Exchange:
        if "corrupt_reply" in struck:
            data = self.faults.corrupt(data, 0)
        for start in range(0, len(data), CHUNK_SIZE):
            self._say(self._ping)
            yield 1
            last = start + CHUNK_SIZE >= len(data)
            yield from self._reply(data[start : start + CHUNK_SIZE], struck if last else {})

    def _receive(self, size: int, struck: dict[str, float]) -> Generator[int, bytes, bytes]:
        data = b""
        while (left := size - len(data)) > 0:
            yield 1
            yield from self._reply(self._answer, struck if left <= CHUNK_SIZE else {})
            data += yield min(left, CHUNK_SIZE)
        return self.faults.corrupt(data, 0) if "corrupt_request" in struck else data

    def _reply(self, data: bytes, struck: dict[str, float]) -> _Exchange:
        if "drop_reply" in struck:
            yield _FOR_EVER
        self._say(b"\0" * ("noise" in struck) + data, struck.get("late_reply", 0.0))

    def _say(self, data: bytes, lateness: float = 0.0) -> None:
        self._transmit(data, self._heard_until + lateness)
