"""Which part of the translation answers which v4 request."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from fmbridge.protocol import commands as c
from fmbridge.protocol.board_info import (
    DEFAULT_PLAIN_MEMORY,
    FLAG_BIG_ENDIAN,
    FLAG_REMOTE_ACCESS,
    BoardInfo,
    ConfigValue,
)
from fmbridge.protocol.codes import Status
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span
from fmbridge.targets.legacy.app_commands import AppCommands
from fmbridge.targets.legacy.board import MTU, LegacyDevice
from fmbridge.targets.legacy.memory import Memory
from fmbridge.targets.legacy.pipes import Pipes
from fmbridge.targets.legacy.recorder import Recorder
from fmbridge.targets.legacy.scope import Scope
from fmbridge.targets.legacy.symbols import Symbols

_UNNAMED = "Legacy board"
_WITH_INDEX = (c.SetUp, c.ReadScope, c.GetRecorder)


class LegacyTranslator:
    """Builds every legacy request afresh: no byte of a client's frame is passed on as a command."""

    def __init__(self, board: LegacyDevice, pipes: Mapping[str, int]) -> None:
        features = self.features = board.features
        self.board_info = _describe(board, len(pipes) if features.pipes else 0)
        self._board = board
        self._memory = Memory(board)
        self._scope = Scope(board)
        self._pipes = Pipes(board, pipes)
        self._symbols = board.window and Symbols(board, self._memory, board.window)
        app = AppCommands(board)
        handlers: dict[type[c.Command], Callable[[Any], Awaitable[Reply]]] = {
            c.ReadMemory: self._read,
            c.WriteMemory: self._memory.write,
            c.SendAppCommand: app.send,
            c.GetAppStatus: app.status,
            c.GetAppData: app.data,
        }
        if features.scope:
            handlers |= {c.SetScope: self._scope.set_up, c.ReadScope: self._scope.read}
        if features.recorder:
            recorder = Recorder(board)
            handlers |= {c.SetRecorder: recorder.set_up, c.GetRecorder: recorder.query}
        if features.pipes:
            handlers |= {c.Pipe: self._pipes.transfer, c.GetPipe: self._pipes.describe}
        if self._symbols:
            handlers[c.GetTsaInfo] = self._symbols.table_info
            handlers[c.GetStringLength] = self._symbols.string_length
        self._handlers = handlers

    async def answer(self, command: c.Command) -> Reply:
        """A refusal is a reply with an error status, or raises Malformed or BoardRefused."""
        if (handler := self._handlers.get(type(command))) is None:
            return Reply(Status.UNKNOWN_COMMAND)
        if isinstance(command, _WITH_INDEX) and command.index:
            return Reply(Status.NO_SUCH_INSTANCE)
        return await handler(command)

    def resume(self) -> None:
        """Go on after an outage. As on a v4 board, a recording and the pipes' state outlast it."""
        self._scope.forget()
        self._pipes.resume()
        self._board.window_clash = None
        if self._symbols:
            self._symbols.forget()

    async def _read(self, command: c.ReadMemory) -> Reply:
        if command.size > MTU:
            return Reply(Status.REPLY_TOO_LONG)
        if self._symbols and self._board.in_window(Span(command.address, command.size)):
            return await self._symbols.read(command)
        return await self._memory.read(command)


def _describe(board: LegacyDevice, pipes: int) -> BoardInfo:
    info, features = board.info, board.features
    config: dict[str, ConfigValue] = {
        "MTU": MTU,
        "VS": info.driver_version,
        "NM": info.description or _UNNAMED,
        "DS": info.description or _UNNAMED,
        "BD": "",
        # A legacy board has no remote-access flag. `local_only` clears this one.
        "F1": FLAG_REMOTE_ACCESS | (FLAG_BIG_ENDIAN if info.byte_order == "big" else 0),
        "RC": int(features.recorder),
        "SC": int(features.scope),
        "PV": 4,
        "PC": pipes,
    }
    # 16-bit and word-addressed chips have registers anywhere, often from address 0.
    is_32_bit = board.dialect.address_size == 4 and board.bus_width == 1
    return BoardInfo(
        config,
        protocol="legacy",
        plain_memory=DEFAULT_PLAIN_MEMORY if is_32_bit else (),
        virtual_memory=(board.window,) if board.window else (),
        bus_width=board.bus_width,
        device_room=board.longest_payload - 1 - board.dialect.address_size,
        fingerprint=info.raw + (features.first_table or 0).to_bytes(4, "little"),
    )
