"""Whole messages, as serial and CAN carry them, on their way to a board and back."""

from collections.abc import Callable

from fmbridge.protocol.codes import STATUS_LONG, Status
from fmbridge.protocol.messages import Reply
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.faults import Faults

DEBUG_FRAME_PERIOD = 0.02
LONGEST_V4_REPLY = 252


def debug_frame(board: AnyBoard, faults: Faults) -> bytes | None:
    """Return what a debug build repeats until its first command."""
    if not board.options.debug_frame or board.heard_a_command or faults.mute:
        return None
    return board.seal(Reply(Status.DEBUG_FRAME))


def run(board: AnyBoard, message: bytes) -> Reply | None:
    """Run a request that has passed its checks."""
    reply = board.handle(message[0], message[board.header_size(message[0]) : -1])
    if reply is not None and len(reply.data) > LONGEST_V4_REPLY and board.generation == "v4":
        return Reply(Status.REPLY_TOO_LONG)
    return reply


def answer(
    board: AnyBoard,
    message: bytes,
    faults: Faults,
    struck: dict[str, float],
    serve: Callable[[AnyBoard, bytes], Reply | None] = run,
) -> bytes | None:
    """Check a request, serve it and seal the reply, under the faults that struck."""
    if "drop_request" in struck:
        return None
    if "corrupt_request" in struck:
        message = faults.corrupt(message, board.header_size(message[0]))
    if len(message) > board.buffer_size + 1:
        reply = refusal(board, Status.REQUEST_TOO_LONG)
    elif board.check_byte(message[:-1]) != message[-1]:
        reply = refusal(board, Status.BAD_CHECKSUM)
    else:
        reply = serve(board, message)
    if reply is None or "drop_reply" in struck:
        return None
    sealed = board.seal(reply)
    if "corrupt_reply" in struck:
        return faults.corrupt(sealed, 2 if reply.status == STATUS_LONG else 1)
    return sealed


def refusal(board: AnyBoard, status: int) -> Reply | None:
    return Reply(status) if board.alive() else None
