"""Finding out what a legacy board can do. Its flags do not tell, and no probe here changes it."""

from typing import NamedTuple

from fmbridge.errors import NoReply
from fmbridge.protocol.codes import Status
from fmbridge.protocol.legacy import requests
from fmbridge.protocol.legacy.info import LegacyInfo
from fmbridge.protocol.legacy.requests import Dialect
from fmbridge.protocol.messages import Exchange
from fmbridge.protocol.rules import RetryPolicy
from fmbridge.targets.legacy.line import LegacyLine

_SCOPE_TRIES = 3


class Capabilities(NamedTuple):
    info: LegacyInfo
    dialect: Dialect
    #: The address of the first symbol table. None: the board knows no tables.
    first_table: int | None
    recorder: bool
    scope: bool
    pipes: bool


async def survey(line: LegacyLine, info: LegacyInfo) -> Capabilities:
    async def knows(probe: Exchange) -> bool:
        return (await line.send(probe)).status != Status.UNKNOWN_COMMAND

    # Where both address sizes work, a short address can leave the upper half undefined.
    dialect = Dialect(info.byte_order, address_size=4)
    if not info.denies_short_addresses and (
        info.protocol_version < 3 or not await knows(dialect.read(0, 0))
    ):
        dialect = Dialect(info.byte_order, address_size=2)
    return Capabilities(
        info,
        dialect,
        first_table=await line.watch_first_table(dialect),
        recorder=info.recorder_bytes > 0 and await knows(requests.GET_RECORDER_STATUS),
        scope=await _has_scope(line),
        pipes=await knows(requests.EMPTY_PIPE),
    )


async def _has_scope(line: LegacyLine) -> bool:
    """A set-up left by an earlier host draws a reply of unknown length, which looks like damage."""
    for _ in range(_SCOPE_TRIES):
        try:
            reply = await line.send(requests.read_scope(0), RetryPolicy.SAFE_IN_PLAIN_MEMORY)
        except NoReply:
            await line.resynchronise()
            continue
        if reply.ok:
            await line.resynchronise()  # the rest of it is still coming
        return reply.status != Status.UNKNOWN_COMMAND
    return True
