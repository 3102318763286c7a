"""The samples of `fmbridge watch`: until it is ended, and if need be across restarts."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import click

from fmbridge.cli.common.connecting import connect_again
from fmbridge.cli.common.systems import on_stop
from fmbridge.cli.common.waiting import Patience, keep_trying
from fmbridge.text import printable

if TYPE_CHECKING:
    from fmbridge.client import AsyncClient, AsyncSubscription, Sample


class Follower:
    def __init__(
        self, client: "AsyncClient", names: Sequence[str], period: float, *, reconnects: bool
    ) -> None:
        self._client = client
        self._names = names
        self._period = period
        self._reconnects = reconnects
        self._has_ended = False
        self._subscribing: asyncio.Task[AsyncSubscription] | None = None
        self._closing: asyncio.Task[None] | None = None

    async def samples(self, duration: float | None) -> AsyncIterator["Sample"]:
        """Ctrl-C is how a watch ends, so it is no failure."""
        from fmbridge.client import errors

        board = (await self._client.info()).name if self._reconnects else ""
        subscribe = partial(self._client.subscribe, self._names, self._period)
        self._subscribing = asyncio.create_task(keep_trying(subscribe, Patience(duration)))
        await self._subscribing
        on_stop(self._end)
        if duration is not None:
            asyncio.get_running_loop().call_later(duration, self._end)
        while not self._has_ended:
            try:
                async for sample in self._subscribing.result():
                    yield sample
            except errors.Disconnected as error:
                if not self._reconnects:
                    raise
                click.echo(printable(f"{error} Connecting again."), err=True)
                patience = Patience(for_bridge=True)
                again = keep_trying(lambda: self._subscribe_again(board), patience)
                self._subscribing = asyncio.create_task(again)
                await asyncio.wait([self._subscribing])

    async def _subscribe_again(self, board: str) -> "AsyncSubscription":
        await connect_again(self._client)
        if (name := (await self._client.info()).name) != board:
            raise click.ClickException(
                printable(f"The bridge's first board is now {name}. Give --board {board}.")
            )
        subscription = await self._client.subscribe(self._names, self._period)
        click.echo("Connected again.", err=True)
        return subscription

    def _end(self) -> None:
        self._has_ended, task = True, self._subscribing
        if task is not None and not task.cancel() and not task.cancelled() and not task.exception():
            self._closing = asyncio.create_task(task.result().close())
