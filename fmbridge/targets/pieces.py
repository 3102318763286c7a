"""Running one client request as several requests to a device."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from fmbridge.errors import BridgeError, OutcomeUnknown
from fmbridge.protocol.codes import describe_status
from fmbridge.protocol.commands import WriteMemory
from fmbridge.protocol.messages import Reply

_Piece = TypeVar("_Piece")


async def send_in_pieces(
    pieces: Sequence[_Piece], send: Callable[[_Piece], Awaitable[Reply]]
) -> Reply:
    """Return the first error, or the last reply.

    A plain error tells a client that nothing was written. So a write that fails after its first
    piece is reported as OutcomeUnknown.
    """
    reply = await send(pieces[0])
    if not reply.ok:
        return reply
    for piece in pieces[1:]:
        try:
            reply = await send(piece)
        except OutcomeUnknown:
            raise
        except BridgeError as error:
            raise _half_done(str(error)) from error
        if not reply.ok:
            if isinstance(piece, WriteMemory):
                raise _half_done(f"The board answered {describe_status(reply.status)}.")
            break
    return reply


def _half_done(reason: str) -> OutcomeUnknown:
    return OutcomeUnknown(f"{reason} Only the first part of the request has run.")
