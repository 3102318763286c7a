"""Keeping a board connected, for as long as the daemon runs."""

import asyncio
import logging
from contextlib import suppress
from time import monotonic

from fmbridge.errors import BoardChanged, BridgeError, InternalError, LinkError, LinkLost
from fmbridge.sharing.board import Board
from fmbridge.sharing.firmware import HEARTBEAT_SHARE
from fmbridge.text import printable

logger = logging.getLogger(__name__)

#: On a slow line they come less often, and so keep to HEARTBEAT_SHARE.
HEARTBEAT_PERIOD = 1.0
_RETRY_PAUSE = 0.25
#: A mute port is reopened after 1, 2, 4 ... tries: at once if that helps, but rarely enough for
#: a board that restarts whenever its port is opened.
_MOST_TRIES_BEFORE_REOPENING = 8
_MAY_BE_THE_PORT = ("silent", "garbled", "text_only", "unreliable", "bad_board", "refused")
_FAREWELL_TIME = 0.5


class Supervisor:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._reported: set[str] = set()
        self._failed_tries = 0
        self._task = asyncio.create_task(self._run(), name=f"board {board.name}")
        self._beat_at = monotonic()
        self._timer = asyncio.get_running_loop().call_later(HEARTBEAT_PERIOD, self._beat)

    async def stop(self) -> None:
        """Lock the board again if a client had opened it, and close the link."""
        board = self._board
        self._timer.cancel()
        self._task.cancel()
        await asyncio.wait([self._task])
        was_online = board.online
        board.go_offline(LinkError("stopped", "The bridge has stopped serving this board."))
        board.worker.features.logins.log_everyone_out()
        with suppress(BridgeError, TimeoutError):
            async with asyncio.timeout(_FAREWELL_TIME):
                if was_online:
                    await board.worker.features.logins.settle()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_TIME):
                await board.target.close()

    async def _run(self) -> None:
        while True:
            while self._board.loans:
                await self._lend()
            try:
                await self._connect()
                await self._board.worker.serve()
            except LinkError as error:
                outage = error
            except BridgeError as error:
                outage = LinkError("unreliable", f"{error} Check the wiring.")
            except Exception as error:
                outage = LinkLost("internal", str(InternalError(error)))
                if outage.cause not in self._reported:
                    logger.exception("%s: the link failed", self._board.name)
            if not self._board.loans:
                await self._recover(outage)

    async def _lend(self) -> None:
        """It is an outage like any other, so afterwards every name is proven again."""
        board = self._board
        board.go_offline(board.loans.outage)
        logger.info("%s: offline: %s", board.name, board.outage)
        await self._close()
        await board.loans.lend()
        self._reported.clear()
        self._failed_tries = 0
        board.go_offline(LinkError("starting", "The pause is over. The bridge is connecting."))

    async def _close(self) -> None:
        try:
            await self._board.target.close()
        except Exception:
            logger.exception("%s: closing the link failed", self._board.name)

    async def _connect(self) -> None:
        board = self._board
        info = await board.target.connect()
        is_new = board.identify(info)
        if not board.firmware.heartbeat_s:
            await board.wire.heartbeat()  # to measure the line
        if not is_new:
            await board.worker.features.after_outage()
        board.go_online()
        self._reported.clear()
        self._failed_tries = 0
        logger.info(
            "%s: online: %s (%s) on %s; %s",
            board.name,
            printable(info.text("NM")) or "unnamed",
            info.protocol,
            board.target.description,
            "remote access allowed" if board.open_to_remote else "for this machine only",
        )

    async def _recover(self, outage: LinkError) -> None:
        board = self._board
        was_online = board.online
        if board.outage is None or str(board.outage) != str(outage):
            board.go_offline(outage)
        if outage.cause not in self._reported:
            self._reported.add(outage.cause)
            logger.warning("%s: offline: %s", board.name, printable(str(outage)))
        if was_online and isinstance(outage, BoardChanged):
            return
        self._failed_tries = tries = self._failed_tries + 1
        reopen = tries.bit_count() == 1 or tries % _MOST_TRIES_BEFORE_REOPENING == 0
        if (reopen and outage.cause in _MAY_BE_THE_PORT) or isinstance(outage, LinkLost):
            await self._close()
        if not was_online:
            await asyncio.sleep(_RETRY_PAUSE)

    def _beat(self) -> None:
        board, now = self._board, monotonic()
        self._timer = asyncio.get_running_loop().call_later(HEARTBEAT_PERIOD, self._beat)
        for usage in (board.usage, *(session.usage for session in board.sessions.values())):
            usage.end_period(now - self._beat_at)
        self._beat_at = now
        if not board.firmware.is_slow or board.wire.heartbeat_share < HEARTBEAT_SHARE:
            board.wire.heartbeat_due = True
        board.worker.sweeper.review()
        board.worker.clean_up_soon()
