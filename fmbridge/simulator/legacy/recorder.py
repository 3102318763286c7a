"""The legacy recorder. A recording that finishes has always filled the ring."""

import struct

from fmbridge.protocol.codes import Status
from fmbridge.protocol.messages import OK, Reply
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.features import RecorderMemory
from fmbridge.simulator.legacy.request import Fields
from fmbridge.simulator.memory import Crash
from fmbridge.simulator.request import Refusal

RUNNING, STOPPED = Reply(0x01), Reply(0x02)
_RISING, _FLOAT = 1, 2


class LegacyDriverRecorder:
    def __init__(self, board: AnyBoard, buffer: RecorderMemory) -> None:
        self._board = board
        self._memory = board.firmware.memory
        self.buffer = buffer
        self._variables: list[tuple[int, int]] = []
        self._next_row = self._rows_taken = self._rows_to_go = self.ticks_left = 0
        self._armed = self._triggered = False

    def set_up(self, fields: Fields) -> Reply:
        self._variables, self.ticks_left = [], 0
        self._mode = fields.number()
        self._rows, self._post, self._divider = (fields.number(2) for _ in range(3))
        self._trigger = fields.address(), fields.number()
        kind, threshold = fields.number(), fields.request.take(4)
        if self._mode:
            self._format = self._trigger_format(self._trigger[1], kind)
            self._threshold = struct.unpack_from(self._format, threshold)[0]
            self._board.require_access(*self._trigger)
        variables = fields.variables()
        needed = self._rows * sum(size for _, size in variables)
        checked = needed if self._board.options.large_recorder else needed & 0xFFFF
        if checked > self.buffer.size:
            raise Refusal(Status.BAD_SIZE)
        if not 0 < needed <= self.buffer.size:
            self._board.note_hazard(f"a recording of {needed} bytes was accepted")
        self._variables = variables
        return OK

    def start(self, fields: Fields) -> Reply:
        if self.status(fields) is RUNNING:
            return RUNNING
        self._next_row = self._rows_taken = 0
        self._armed = self._triggered = False
        self._rows_to_go, self.ticks_left = self._post, 1
        return OK

    def stop(self, fields: Fields) -> Reply:
        if self.status(fields) is STOPPED:
            return STOPPED
        self._triggered = True
        return OK

    def status(self, fields: Fields) -> Reply:
        if not self._variables:
            raise Refusal(Status.NOT_SET_UP)
        return RUNNING if self.ticks_left else STOPPED

    def locate(self, fields: Fields) -> Reply:
        if self.status(fields) is RUNNING:
            raise Refusal(Status.BUSY)
        return Reply(0, fields.pack_address(self.buffer.address) + fields.pack(self._next_row, 2))

    def sample(self) -> None:
        self.ticks_left = self._divider + 1
        row = b"".join([self._memory.read(*variable) for variable in self._variables])
        offset = self._next_row * len(row)
        if not self._rows or offset + len(row) > self.buffer.size:
            raise Crash("the recorder has overrun its buffer")
        self._memory.write(self.buffer.address + offset, row)
        self._next_row = (self._next_row + 1) % self._rows
        self._rows_taken += 1
        if self._rows_taken < self._rows:
            return
        if self._mode and not self._triggered:
            value = struct.unpack(self._format, self._memory.read(*self._trigger))[0]
            beyond = (value >= self._threshold) == (self._mode == _RISING)
            self._triggered, self._armed = beyond and self._armed, self._armed or not beyond
        if self._triggered:
            self._rows_to_go -= 1
            if self._rows_to_go < 0:
                self.ticks_left = 0

    def _trigger_format(self, size: int, kind: int) -> str:
        firmware = self._board.firmware
        if kind == _FLOAT and "float_trigger" in self._board.options.without:
            raise Refusal(Status.NO_FLOAT_TRIGGERS)
        codes = {4: "f"} if kind == _FLOAT else {1: "B", 2: "H", 4: "I"}
        if size not in codes or size < firmware.bus_width:
            raise Refusal(Status.BAD_SIZE)
        return firmware.order + (codes[size].lower() if kind else codes[size])
