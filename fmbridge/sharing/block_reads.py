"""Reading from a device that only ever sends whole blocks."""

from collections.abc import Awaitable, Callable, Iterable

from fmbridge.protocol.blocks import ReadBlock
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.commands import Command
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span


async def read_blocks(
    info: BoardInfo, spans: Iterable[Span], request: Callable[[Command], Awaitable[Reply]]
) -> dict[Span, Reply]:
    """Fetch each block once. Ranges that lie in no block are left out."""
    groups: dict[str, list[Span]] = {}
    if info.instrument is not None:
        for span in set(spans):
            if (block := info.instrument.block_at(span)) is not None:
                groups.setdefault(block.name, []).append(span)
    values = {}
    for parts in groups.values():
        reply, at = await request(ReadBlock(tuple(parts))), 0
        for part in parts:
            values[part] = Reply(reply.status, reply.data[at : at + part.size])
            at += part.size
    return values
