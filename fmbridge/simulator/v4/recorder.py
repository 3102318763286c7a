"""The v4 recorder."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fmbridge.protocol.codes import (
    TRIGGER_TYPE_MASK,
    VALUE_SIZES,
    RecorderQuery,
    RecorderStatus,
    Status,
    Trigger,
)
from fmbridge.protocol.leb128 import uleb
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.features import RecorderMemory
from fmbridge.simulator.memory import Crash
from fmbridge.simulator.request import Refusal, Request

#: The driver keeps its own records at the start of the buffer.
HEADER_SIZE, VARIABLE_SIZE = 64, 32
_FORMATS: dict[int, str] = {Trigger.UNSIGNED: "BHIQ", Trigger.SIGNED: "bhiq", Trigger.FLOAT: "  fd"}


@dataclass
class RecordedVariable:
    address: int
    size: int
    trigger: int
    #: A bit pattern, or with THRESHOLD_IS_ADDRESS an address.
    threshold: int
    was_above: bool | None = None


class V4DriverRecorder:
    _address: int
    #: The number of the last sample, once a trigger has fired.
    _last: int | None

    def __init__(self, board: AnyBoard, buffer: RecorderMemory) -> None:
        version = [int(part) for part in re.findall(r"\d+", board.options.version)]
        self._extends_sign_too_far = version < [3, 0, 5]
        self._board = board
        self._memory = board.firmware.memory
        self._buffer = buffer
        self._set_up(0, 0, 0, 0)

    def start_by_itself(self, variables: Sequence[RecordedVariable], points: int) -> None:
        """Set up and start as firmware can, with no request."""
        self._set_up(len(variables), points, 0, 0)
        for slot, variable in enumerate(variables):
            self._fill(slot, replace(variable))
        self._start()

    def has_records_at(self, address: int) -> bool:
        return self._buffer.address <= address < self._address

    def operate(self, operation: int, length: int, request: Request) -> None:
        end = request.position + length
        if operation == 1:
            self._set_up(request.u8(), request.uleb(), request.uleb(), request.uleb())
            if request.position != end:
                raise Refusal(Status.BAD_SIZE)
        elif operation == 2:
            self._set_variable(request, end)
        elif operation == 3:
            self._start()
        elif operation == 4:
            if not self._frozen:
                raise Refusal(Status.NOT_SET_UP)
            self.ticks_left = 0
        else:
            raise Refusal(Status.UNKNOWN_OPERATION)

    def query(self, query: int) -> bytes:
        if query == RecorderQuery.NAME:
            return self._buffer.name.encode()
        if query == RecorderQuery.LIMITS:
            limits = (self._buffer.size, self._buffer.period_ns, HEADER_SIZE, VARIABLE_SIZE)
            return b"".join(map(uleb, limits))
        if query not in (RecorderQuery.INFO, RecorderQuery.STATUS):
            raise Refusal(Status.UNKNOWN_OPERATION)
        status = self._status() if self._freeze() else RecorderStatus.NOT_SET_UP
        if query == RecorderQuery.STATUS:
            return bytes((status,))
        if not status:
            return bytes(6)
        count, first = self._points, self._taken % self._points
        if self._taken < self._points:
            count, first = self._taken, 0
        numbers = (self._address, self._point_size, count, first)
        return bytes((status, len(self._recorded))) + b"".join(map(uleb, numbers))

    def sample(self) -> None:
        self.ticks_left = self._divider + 1
        point = b"".join([self._memory.read(v.address, v.size) for v in self._recorded])
        self._memory.write(self._address + self._taken % self._points * self._point_size, point)
        self._taken += 1
        armed = self._last is None and self._taken >= self._points
        if armed and any(map(self._fires, self._triggers)):
            before = self._pre_trigger if self._pre_trigger < self._points else 0
            self._last = self._taken + self._points - before - 1
        if self._taken == self._last:
            self.ticks_left = 0

    def _set_up(self, count: int, points: int, pre_trigger: int, divider: int) -> None:
        self._slots: list[RecordedVariable | None] = [None] * count
        self._points, self._pre_trigger, self._divider = points, pre_trigger, divider
        self._frozen = False
        self._taken = self.ticks_left = 0
        self._last = None
        self._address = self._buffer.address + HEADER_SIZE + count * VARIABLE_SIZE
        if count and self._address > self._buffer.address + self._buffer.size:
            raise Crash(f"the records of {count} variables overrun the recorder's buffer")

    def _set_variable(self, request: Request, end: int) -> None:
        slot = request.u8()
        if slot >= len(self._slots):
            raise Refusal(Status.NO_SUCH_INSTANCE)
        address, size, trigger = request.uleb(), request.u8(), request.u8()
        kind = trigger & TRIGGER_TYPE_MASK
        signed = kind == Trigger.SIGNED and not trigger & Trigger.THRESHOLD_IS_ADDRESS
        start = request.position
        threshold = request.sleb(70) if signed else request.uleb(64)
        if threshold < 0 and request.position - start > size and self._extends_sign_too_far:
            raise Crash("the sign of a trigger level is extended over the RAM behind it")
        if request.position != end:
            raise Refusal(Status.BAD_SIZE)
        if self._frozen and (old := self._slots[slot]) is not None:
            old.threshold = threshold  # the driver has stored it before it checks
            raise Refusal(Status.BUSY)
        if kind == Trigger.FLOAT and "float_trigger" in self._board.options.without:
            raise Refusal(Status.NO_FLOAT_TRIGGERS)
        if size not in VALUE_SIZES or (kind == Trigger.FLOAT and size < 4):
            raise Refusal(Status.BAD_SIZE)
        self._fill(slot, RecordedVariable(address, size, trigger, threshold))

    def _fill(self, slot: int, variable: RecordedVariable) -> None:
        self._board.require_access(variable.address, variable.size)
        self._slots[slot] = variable
        record = self._buffer.address + HEADER_SIZE + slot * VARIABLE_SIZE
        self._memory.write(record, variable.address.to_bytes(4, self._board.firmware.byte_order))

    def _freeze(self) -> bool:
        """Fix the set-up if it is complete, and say whether it is fixed."""
        if self._frozen or None in self._slots:
            return self._frozen
        variables = [variable for variable in self._slots if variable is not None]
        self._recorded = [v for v in variables if not v.trigger & Trigger.NOT_RECORDED]
        self._triggers = [v for v in variables if v.trigger & TRIGGER_TYPE_MASK]
        self._point_size = sum(variable.size for variable in self._recorded)
        room = self._buffer.address + self._buffer.size - self._address
        if 0 < self._point_size <= room:
            capacity = room // self._point_size
            self._points = min(self._points or capacity, capacity)
            self._frozen = True
        return self._frozen

    def _start(self) -> None:
        if not self._freeze():
            raise Refusal(Status.BAD_SIZE)
        if not self.ticks_left:
            self.ticks_left, self._taken, self._last = 1, 0, None
            for variable in self._triggers:
                variable.was_above = None

    def _status(self) -> int:
        if self.ticks_left:
            return RecorderStatus.RUNNING
        if self._taken >= self._points:
            return RecorderStatus.DATA_READY
        return RecorderStatus.STOPPED_EARLY if self._taken else RecorderStatus.NO_DATA

    def _fires(self, variable: RecordedVariable) -> bool:
        firmware, size, trigger = self._board.firmware, variable.size, variable.trigger
        if trigger & Trigger.THRESHOLD_IS_ADDRESS:
            limit = self._memory.read(variable.threshold, size)
        else:
            limit = (variable.threshold % (1 << 8 * size)).to_bytes(size, firmware.byte_order)
        code = _FORMATS[trigger & TRIGGER_TYPE_MASK][VALUE_SIZES.index(size)]
        both = self._memory.read(variable.address, size) + limit
        value, threshold = struct.unpack(f"{firmware.order}2{code}", both)
        was_above, above = variable.was_above, value >= threshold
        variable.was_above = above
        wanted = trigger & (Trigger.RISING if above else Trigger.FALLING)
        return bool(wanted and (trigger & Trigger.LEVEL or was_above is (not above)))
