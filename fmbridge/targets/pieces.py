"""Running one client request as several requests to a device."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from fmbridge.errors import Progress
from fmbridge.protocol.commands import WriteMemory
from fmbridge.protocol.messages import Reply

_Piece = TypeVar("_Piece")


async def send_in_pieces(
    pieces: Sequence[_Piece], send: Callable[[_Piece], Awaitable[Reply]]
) -> Reply:
    """Return the first error, or the last reply. A write that fails midway is OutcomeUnknown."""
    with Progress(len(pieces), "parts of the request") as progress:
        for piece in pieces:
            if not (reply := await send(piece)).ok:
                if progress.confirmed and isinstance(piece, WriteMemory):
                    raise reply.refusal("write the rest")
                break
            progress.confirmed += 1
    return reply
