"""Holding control of a board."""

import asyncio
from contextlib import suppress
from typing import Self

from fmbridge.client import errors
from fmbridge.client.connection import Connection

#: The bridge's own pings can be stuck behind a long answer, so signs of life are sent unasked.
_SIGNS_PER_TIMEOUT = 6


class Control:
    """It lasts for as long as this event loop runs and the bridge can be reached."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._keeper: asyncio.Task[None] | None = None
        #: Why control has ended without a release. None if it has not.
        self.loss: str | None = None
        #: Why the board's safe state could not be written, if the bridge knows of a reason.
        self.warning: str | None = None
        self._is_lost = asyncio.Event()

    @classmethod
    async def take(cls, connection: Connection, note: str, *, take_over: bool) -> Self:
        control = cls(connection)
        connection.listeners["OnControlLost"] = control._lose
        terms = await connection.call("TakeControl", [note, take_over])
        control.warning = (terms["safe_state"] or {}).get("problem")
        control._keeper = asyncio.create_task(control._keep(terms["timeout_s"]))
        return control

    async def lost(self) -> str:
        """Wait until an admin takes over or the connection fails, and return the reason."""
        await self._is_lost.wait()
        return self.loss or ""

    async def release(self, *, safe_state: bool = False) -> None:
        """With `safe_state`, the bridge first writes that, unless control was lost before."""
        try:
            with suppress(errors.Disconnected):  # control has ended with the connection
                await self._connection.call("ReleaseControl", [safe_state])
        finally:
            if self._keeper is not None:
                self._keeper.cancel()

    async def _keep(self, timeout: float) -> None:
        connection = self._connection
        while self.loss is None:
            try:
                async with asyncio.timeout(timeout / _SIGNS_PER_TIMEOUT):
                    self._lose(await connection.until_ended())
            except TimeoutError:
                await connection.notify("GetAppVersion", [])

    def _lose(self, reason: str) -> None:
        self.loss = self.loss or reason
        self._is_lost.set()


def is_failure(error: BaseException) -> bool:
    """Say whether a block that ends with this has failed. `sys.exit(0)` has not."""
    return not isinstance(error, SystemExit) or bool(error.code)
