"""The v4 scope: a stored list of reads."""

from fmbridge.protocol.codes import VALUE_SIZES, Status
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.request import Refusal, Request
from fmbridge.simulator.v4.reading import read_unless_ignored


class DriverScope:
    def __init__(self, board: AnyBoard) -> None:
        self._board = board
        self._slots: list[tuple[int, int]] = []

    def operate(self, operation: int, length: int, request: Request) -> None:
        end = request.position + length
        if operation == 1:
            count = request.u8()
            if request.position != end or count > self._board.options.max_variables:
                raise Refusal(Status.BAD_SIZE)
            self._slots = [(0, 0)] * count
        elif operation == 2:
            slot, address, size = request.u8(), request.uleb(), request.u8()
            if slot >= len(self._slots):
                raise Refusal(Status.BAD_BUFFER)
            if request.position != end or size not in VALUE_SIZES:
                raise Refusal(Status.BAD_SIZE)
            self._board.require_access(address, size)
            self._slots[slot] = address, size
        else:
            raise Refusal(Status.UNKNOWN_COMMAND)

    def read(self) -> bytes:
        if not self._slots:
            raise Refusal(Status.NOT_SET_UP)
        values = b"".join([read_unless_ignored(self._board, *slot) for slot in self._slots])
        if len(values) > self._board.buffer_size:
            raise Refusal(Status.BAD_SIZE)
        return values
