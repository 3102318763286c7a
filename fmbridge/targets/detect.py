"""A board of either generation, told apart afresh at every connection.

The probe is a v4 GETCONFIG. Its code means nothing to a legacy board, which refuses it with its own
kind of check byte. The answer is only a hint: the chosen target then proves what it talks to.
"""

from collections.abc import Coroutine
from dataclasses import replace
from functools import cached_property
from typing import Any

from fmbridge.errors import BoardSilent, NoReply, Offline
from fmbridge.links.base import Link, PreparedExchange, Watcher
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import STATUS_ERROR
from fmbridge.protocol.commands import Command, GetConfig
from fmbridge.protocol.legacy.messages import LEGACY
from fmbridge.protocol.messages import LONG, V4, Exchange, Reply
from fmbridge.targets.base import Target
from fmbridge.targets.line import report
from fmbridge.targets.settings import LegacySettings
from fmbridge.targets.v4 import V4Target

#: Not one of V4Target's markers, so a late answer to it cannot pass for a marker's.
_PROBE = GetConfig("F1")
#: Some old firmware may ignore a frame with a wrong sum. So after this many unanswered probes, a
#: legacy request gets a turn; a v4 board ignores it.
_PROBES_PER_LEGACY_TURN = 4


class DetectingTarget:
    def __init__(self, link: Link, timeout: float, legacy: LegacySettings | None = None) -> None:
        self._link = link
        self._timeout = timeout
        self._legacy_settings = legacy
        # Both targets last as long as the link: they know which replies may still be under way.
        self._v4 = V4Target(link, timeout)
        self._connected: Target | None = None
        self._unanswered_probes = 0

    @property
    def description(self) -> str:
        return self._link.description

    def watch(self, watcher: Watcher) -> None:
        self._link.watcher = watcher

    async def connect(self) -> BoardInfo:
        self._connected = None
        await self._link.open()
        generation = self._link.generation or await self._probe()
        if generation is None and self._unanswered_probes % _PROBES_PER_LEGACY_TURN == 0:
            try:
                return await self._connect_as(self._legacy)
            except BoardSilent:
                generation = await self._probe()  # a board may have started meanwhile
        if generation is None:
            raise self._link.explain_silence()
        return await self._connect_as(self._legacy if generation == LEGACY.name else self._v4)

    async def heartbeat(self) -> None:
        if self._connected is None:
            raise _undetected()
        await self._connected.heartbeat()

    def request(self, command: Command, client: int = 0) -> Coroutine[Any, Any, Reply]:
        # Not `async`: every read passes here, and would pay for a second coroutine.
        if self._connected is None:
            raise _undetected()
        return self._connected.request(command, client)

    def prepare_read(self, command: Command) -> PreparedExchange | None:
        return self._v4.prepare_read(command) if self._connected is self._v4 else None

    async def close(self) -> None:
        self._connected = None
        await self._link.close()

    @cached_property
    def _legacy(self) -> Target:
        from fmbridge.targets.legacy import LegacyTarget

        return LegacyTarget(self._link, self._timeout, self._legacy_settings)

    async def _connect_as(self, target: Target) -> BoardInfo:
        board = await target.connect()
        self._connected = target
        self._unanswered_probes = 0
        return board

    async def _probe(self) -> str | None:
        """Return the name of the generation whose check byte the answer has, if one comes."""
        heard = None

        def intact(message: bytes) -> bool:
            nonlocal heard
            if V4.intact(message):
                heard = V4.name
            elif message[0] >= STATUS_ERROR and LEGACY.intact(message):
                heard = LEGACY.name
            else:
                return False
            return True

        either = replace(V4, intact=intact)
        probe = Exchange(either, _PROBE.code, _PROBE.payload(), LONG, lambda _: True)
        await self._link.settle()
        try:
            await self._link.exchange(probe, self._timeout)
        except NoReply as error:
            report(self._link, error)
            self._unanswered_probes += 1
            return None
        return heard


def _undetected() -> Offline:
    return Offline("The board has not been identified yet.")
