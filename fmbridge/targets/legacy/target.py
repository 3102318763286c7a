"""Connecting to a legacy board, and watching that it stays the same one."""

import logging

from fmbridge.errors import BoardRefused, Malformed, Offline
from fmbridge.links.base import Link, Watcher
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.commands import Command, SendAppCommand, SetRecorder
from fmbridge.protocol.legacy.window import SYMBOL_WINDOW_SIZE
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span
from fmbridge.targets.legacy.board import LegacyDevice
from fmbridge.targets.legacy.features import survey
from fmbridge.targets.legacy.line import LegacyLine
from fmbridge.targets.legacy.translator import LegacyTranslator
from fmbridge.targets.settings import LegacySettings

_log = logging.getLogger(__name__)

#: Their limits surprise users, so a refusal keeps its reason. Other requests get a plain status,
#: which the read planner learns from.
_EXPLAINED = (SetRecorder, SendAppCommand)


class LegacyTarget:
    def __init__(self, link: Link, timeout: float, settings: LegacySettings | None = None) -> None:
        settings = settings or LegacySettings()
        self._link = link
        self._line = LegacyLine(link, timeout)
        self._pipes = settings.pipes
        self._window = Span(settings.symbol_window, SYMBOL_WINDOW_SIZE)
        self._translator: LegacyTranslator | None = None
        self._connected = False

    @property
    def description(self) -> str:
        return self._link.description

    def watch(self, watcher: Watcher) -> None:
        self._link.watcher = watcher

    async def connect(self) -> BoardInfo:
        self._connected = False
        await self._link.open()
        features = await survey(self._line, await self._line.identify())
        await self._line.check_identity()  # or the features might be of two firmwares
        if self._translator is not None and self._translator.features == features:
            self._translator.resume()
        else:
            window = None if features.first_table is None else self._window
            self._translator = LegacyTranslator(
                LegacyDevice(self._line, features, window), self._pipes
            )
        self._connected = True
        return self._translator.board_info

    async def heartbeat(self) -> None:
        await self._line.check_identity()

    async def request(self, command: Command, client: int = 0) -> Reply:
        if self._translator is None or not self._connected:
            raise Offline("The board has not been identified yet.")
        try:
            return await self._translator.answer(command)
        except (Malformed, BoardRefused) as refusal:
            if isinstance(refusal, Malformed) and isinstance(command, _EXPLAINED):
                raise
            _log.debug("%s: %s", self.description, refusal)
            return Reply(refusal.status)

    async def close(self) -> None:
        self._connected = False
        await self._link.close()
