"""Guarding user resources: a board calls whatever id it is given as code."""

from time import monotonic

from fmbridge.errors import Malformed, Unfinished
from fmbridge.protocol import tsa
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import Command, ResourceCommand
from fmbridge.protocol.messages import Reply
from fmbridge.sharing.access.memory_map import MemoryMap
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
        #: The walk that is under way, and its next request. All who wait for it take turns at it.
        self._walk: tuple[tsa.Steps[list[tsa.Entry]], Command] | None = None
        self._stepped_at = float("-inf")

    async def use(self, command: ResourceCommand) -> Reply:
        """Raises Unfinished while the board's tables are being searched."""
        if self._info.protocol != "v4":
            return Reply(Status.UNKNOWN_COMMAND)
        if command.resource in self._ids:
            return await self._wire.request(command)
        if monotonic() - self._walked_at > _WALK_AGAIN_AFTER:
            await self._step()
            raise Unfinished
        message = f"The board's symbol table lists no resource {command.resource:#x}."
        raise Malformed(message, Status.RESOURCE_ERROR)

    async def _step(self) -> None:
        """Make one transfer. A failure ends the walk, and so does a long break in it."""
        walk, self._walk = self._walk, None
        if walk is None or monotonic() - self._stepped_at > _WALK_AGAIN_AFTER:
            steps = tsa.walk(self._info, names=False)
            walk = steps, next(steps)
        steps, request = walk
        self._memory.check_command(request)
        reply = await self._wire.request(request)
        self._stepped_at = monotonic()
        try:
            self._walk = steps, steps.send(reply)
        except StopIteration as end:
            prefix = tsa.RESOURCE_TYPE_PREFIX
            self._ids = {e.address for e in end.value if e.type and e.type.startswith(prefix)}
            self._walked_at = monotonic()
