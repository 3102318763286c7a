"""Reading memory for a host, on a board that may ignore some addresses."""

from fmbridge.simulator.board import AnyBoard


class Ignored(Exception):
    """The request gets no reply, and the board goes on."""


def read_unless_ignored(board: AnyBoard, address: int, size: int) -> bytes:
    ignored = board.options.ignored
    if address < ignored.stop and ignored.start < address + size:
        raise Ignored
    return board.firmware.memory.read(address, size)
