"""The PD-BDM mailbox in a board's RAM, in either generation."""

import time
from abc import ABC, abstractmethod

from fmbridge.protocol.codes import STATUS_LONG
from fmbridge.protocol.crc import crc8
from fmbridge.protocol.messages import Reply
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.datatypes import align
from fmbridge.simulator.faults import Faults

REQUEST_READY, WORKING, REPLY_READY = 2, 4, 8


class DriverMailbox(ABC):
    """The driver's side. Making one writes the markers, as a driver does after a reset."""

    state_offset: int
    idle_state: int

    def __init__(self, board: AnyBoard, address: int) -> None:
        self.board = board
        self._memory = board.firmware.memory
        self.state_address = address + self.state_offset
        self._late: tuple[float, bytes] | None = None
        self._overlooked = False
        self._memory.write(address, self._idle_image())

    @abstractmethod
    def _idle_image(self) -> bytes: ...

    @abstractmethod
    def _request(self) -> tuple[int, bytes] | None:
        """Return the command and payload, or None if they fail the driver's check."""

    @abstractmethod
    def _reply_image(self, reply: Reply, corrupt: bool) -> bytes:
        """Return what follows the state byte."""

    def state_written(self) -> None:
        self._overlooked = False

    def poll(self, faults: Faults) -> None:
        """Do what the firmware's main loop does."""
        if faults.mute or not self.board.alive():
            return
        waiting = self._memory.read(self.state_address, 1)[0] == REQUEST_READY
        if waiting and self._late is None and not self._overlooked and (request := self._request()):
            self._serve(*request, faults.draw(request[0]))
        if self._late is not None and time.monotonic() >= self._late[0]:
            # This overwrites whatever an impatient host has put there since.
            self._memory.write(self.state_address, self._late[1])
            self._late = None

    def _serve(self, code: int, payload: bytes, struck: dict[str, float]) -> None:
        if "drop_request" in struck or "corrupt_request" in struck:
            self._overlooked = True
            return
        self._memory.write(self.state_address, bytes((WORKING,)))
        reply = self.board.handle(code, payload)
        if reply is not None:
            image = bytes((REPLY_READY,)) + self._reply_image(reply, "corrupt_reply" in struck)
            if "drop_reply" in struck:
                image = bytes((self.idle_state,))
            self._late = time.monotonic() + struck.get("late_reply", 0.0), image

    def _marker(self, value: int, size: int) -> bytes:
        return value.to_bytes(size, self.board.firmware.byte_order)


class V4DriverMailbox(DriverMailbox):
    state_offset, idle_state = 4, 0

    def _idle_image(self) -> bytes:
        mtu = self.board.buffer_size
        if mtu % 4 or mtu > 240:
            raise ValueError("A mailbox needs an MTU that is a multiple of 4, and at most 240.")
        return (
            self._marker(0x00EEBE01 | mtu << 24, 4) + bytes(mtu + 8) + self._marker(0xF0EEED01, 4)
        )

    def _request(self) -> tuple[int, bytes] | None:
        size, _, code = self._memory.read(self.state_address + 1, 3)
        rest = self._memory.read(self.state_address + 4, size + 1)
        return None if crc8(bytes((size, code)) + rest) else (code, rest[:-1])

    def _reply_image(self, reply: Reply, corrupt: bool) -> bytes:
        status, data = reply
        check = crc8(bytes((len(data), status)) + data)
        tail = bytearray((*data, check))
        tail[0] ^= corrupt
        return bytes((len(data), 0, status)) + tail


class LegacyDriverMailbox(DriverMailbox):
    """It has no check byte, so nothing could notice corruption and none is injected."""

    state_offset, idle_state = 3, 1

    def _idle_image(self) -> bytes:
        size = self.board.buffer_size + 1
        header = self._marker(0x07E0, 2) + bytes((size, self.idle_state))
        return header + bytes(align(size, 2)) + self._marker(0xF81F, 2)

    def _request(self) -> tuple[int, bytes] | None:
        start = self._memory.read(self.state_address + 1, 2)
        message = self._memory.read(self.state_address + 1, self.board.request_size(start) - 1)
        if len(message) > self.board.buffer_size:
            self.board.note_hazard("a request overran the mailbox")
        return message[0], message[self.board.header_size(message[0]) :]

    def _reply_image(self, reply: Reply, corrupt: bool) -> bytes:
        status, data = reply
        return bytes((status, len(data)) if status == STATUS_LONG else (status,)) + data


def install_mailbox(board: AnyBoard, address: int) -> DriverMailbox:
    return (V4DriverMailbox if board.generation == "v4" else LegacyDriverMailbox)(board, address)
