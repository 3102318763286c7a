"""The fields of a legacy request."""

from fmbridge.protocol.codes import Status
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.request import Refusal, Request


class Fields:
    """Reads numbers in the board's byte order, and addresses as wide as the command has them."""

    def __init__(self, board: AnyBoard, request: Request, address_size: int) -> None:
        self._board = board
        self.request = request
        self.address_size = address_size

    def number(self, size: int = 1) -> int:
        return int.from_bytes(self.request.take(size), self._board.firmware.byte_order)

    def address(self) -> int:
        """Return an address in bytes, whatever the board counts in."""
        return self.number(self.address_size) * self._board.firmware.bus_width

    def variables(self) -> list[tuple[int, int]]:
        """Return the address and size of each variable of a scope or recorder."""
        count = self.number()
        if not 0 < count <= self._board.options.max_variables:
            raise Refusal(Status.BAD_BUFFER)
        variables = []
        for _ in range(count):
            size, address = self.number(), self.address()
            if not 0 < size <= 8 or size % self._board.firmware.bus_width:
                raise Refusal(Status.BAD_SIZE)
            self._board.require_access(address, size)
            variables.append((address, size))
        return variables

    def pack(self, number: int, size: int) -> bytes:
        return number.to_bytes(size, self._board.firmware.byte_order)

    def pack_address(self, address: int) -> bytes:
        return self.pack(address // self._board.firmware.bus_width, self.address_size)
