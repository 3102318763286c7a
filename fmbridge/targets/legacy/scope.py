"""The scope. v4 sets it up slot by slot, a legacy board all at once."""

from fmbridge.errors import Malformed
from fmbridge.protocol import rules
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import ReadScope, ScopeCount, ScopeSlot, SetScope
from fmbridge.protocol.legacy import requests
from fmbridge.protocol.messages import OK, Exchange, Reply
from fmbridge.protocol.spans import Span
from fmbridge.targets.legacy.board import MTU, LegacyDevice


class Scope:
    def __init__(self, board: LegacyDevice) -> None:
        self._board = board
        self._count = 0
        self._slots: dict[int, Span] = {}
        self._read: Exchange | None = None  # only while the board is known to hold our set-up

    def forget(self) -> None:
        self._count, self._slots, self._read = 0, {}, None

    async def set_up(self, command: SetScope) -> Reply:
        for operation in command.operations:
            self._read = None
            match operation:
                case ScopeCount(count):
                    self._set_count(count)
                case ScopeSlot(slot, address, size):
                    if slot >= self._count:
                        return Reply(Status.BAD_BUFFER)
                    self._slots[slot] = self._board.variable(address, size)
        if self._read is not None or not 0 < self._count == len(self._slots):
            return OK
        return await self._install([self._slots[slot] for slot in range(self._count)])

    async def read(self, command: ReadScope) -> Reply:
        if self._read is None or command.size not in (0, self._read.reply_size):
            return Reply(Status.NOT_SET_UP)
        # "Not set up" is passed on: the board was reset, and the old addresses may be unsafe now.
        return await self._board.send(self._read, rules.retry_policy(command))

    def _set_count(self, count: int) -> None:
        self.forget()
        self._board.fitting(self._board.dialect.set_up_scope([Span(0, 0)] * count))
        self._count = count

    async def _install(self, variables: list[Span]) -> Reply:
        size = sum(variable.size for variable in variables)
        if size > min(self._board.longest_reply, MTU):  # the board would overrun its buffer
            raise Malformed("The scope's variables do not fit one reply of this board.")
        reply = await self._board.send(self._board.dialect.set_up_scope(variables))
        if reply.ok:
            self._read = requests.read_scope(size)
        too_many = reply.status == Status.BAD_BUFFER
        return Reply(Status.BAD_SIZE) if too_many else reply
