"""Guarding user resources: a board calls whatever id it is given as code."""

from time import monotonic

from fmbridge.errors import Malformed
from fmbridge.protocol import tsa
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import Command, ResourceCommand
from fmbridge.protocol.messages import Reply
from fmbridge.sharing.access.memory_map import MemoryMap
from fmbridge.sharing.requester import drive
from fmbridge.sharing.wire import Wire

#: Firmware can add a table while it runs, so a miss looks again, but not at a client's pace.
_WALK_AGAIN_AFTER = 10.0


class Resources:
    def __init__(self, wire: Wire, info: BoardInfo, memory: MemoryMap) -> None:
        self._wire = wire
        self._info = info
        self._memory = memory
        self._ids: set[int] = set()
        self._walked_at = float("-inf")

    async def use(self, command: ResourceCommand) -> Reply:
        if self._info.protocol != "v4":
            return Reply(Status.UNKNOWN_COMMAND)
        if command.resource not in self._ids and monotonic() - self._walked_at > _WALK_AGAIN_AFTER:
            entries = await drive(tsa.walk(self._info, names=False), self._request)
            prefix = tsa.RESOURCE_TYPE_PREFIX
            self._ids = {e.address for e in entries if e.type and e.type.startswith(prefix)}
            self._walked_at = monotonic()
        if command.resource not in self._ids:
            message = f"The board's symbol table lists no resource {command.resource:#x}."
            raise Malformed(message, Status.RESOURCE_ERROR)
        return await self._wire.request(command)

    async def _request(self, command: Command) -> Reply:
        self._memory.check_command(command)
        return await self._wire.request(command)
