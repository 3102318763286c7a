"""The desktop tool's events, which a connection gets only once it has asked for them."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

from pydantic import Field

from fmbridge.data.streaming.polling import Batch
from fmbridge.data.streaming.recording import Recorders
from fmbridge.errors import BridgeError, NoReply
from fmbridge.protocol.codes import Level, RecorderStatus
from fmbridge.servers.hub import ServedBoard
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.methods.params import Name, NumberOrName
from fmbridge.servers.rpc.methods.state import Outbox
from fmbridge.servers.rpc.methods.subscriptions import DEFAULT_PERIOD_MS, Period, Subscriptions
from fmbridge.servers.rpc.table import Needs, Result, method
from fmbridge.sharing.board import Board

_RECORDER_POLL_S = 0.05


def is_port_open(board: Board) -> bool:
    return board.outage is None or board.outage.cause in ("silent", "changed", "unreliable")


class Events:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._board = client.served.board
        self._audience = client.served.part(_audience)
        self._unwatch: Callable[[], None] | None = None
        self._seen = is_port_open(self._board), self._board.epoch
        self._recorders: dict[int, asyncio.Task[None]] = {}

    @property
    def enabled(self) -> bool:
        return self._unwatch is not None

    def enable(self) -> None:
        if not self.enabled:
            self._seen = is_port_open(self._board), self._board.epoch
            self._unwatch = self._board.watch(self._board_changed)
            self._audience.add(self)

    def close(self) -> None:
        if self._unwatch is not None:
            self._unwatch()
            self._unwatch = None
            self._audience.remove(self)
        for task in self._recorders.values():
            task.cancel()

    def fire(self, event: str, *params: object, needs: int = -1, topic: object = None) -> bool:
        """Return whether it was sent."""
        client = self._client
        if not self.enabled or client.session.level < needs or self._board.closed_to(client.peer):
            return False
        return client.part(Outbox).post(event, list(params), topic)

    def await_recorder(self, recorders: Recorders, index: int) -> None:
        if index in self._recorders:
            self._recorders.pop(index).cancel()
        if self.enabled:
            self._recorders[index] = asyncio.create_task(self._await_recorder(recorders, index))

    async def _await_recorder(self, recorders: Recorders, index: int) -> None:
        status: int = RecorderStatus.RUNNING
        with suppress(BridgeError):
            while status == RecorderStatus.RUNNING:
                await asyncio.sleep(_RECORDER_POLL_S)
                with suppress(NoReply):
                    status = await recorders.status(index)
        if status >= RecorderStatus.STOPPED_EARLY:
            self.fire("OnRecorderDone")

    def _board_changed(self) -> None:
        was_open, epoch = self._seen
        self._seen = is_port_open(self._board), self._board.epoch
        if self._seen[0] != was_open:
            self.fire("OnCommPortStateChanged", not was_open)
        if self._seen[1] != epoch:
            self.fire("OnBoardDetected")


def _audience(_: ServedBoard) -> set[Events]:
    return set()


@method("EnableEvents", needs=Needs.VISIBLE)
async def enable_events(client: Client, enable: bool = True) -> None:
    """Turn this connection's events on or off.

    They are `OnBoardDetected()`, `OnCommPortStateChanged(open)`, `OnRecorderDone()`,
    `OnVariableChanged(name, id, value)` and `OnCustomEvent(arg)`.
    """
    client.sender()
    events = client.part(Events)
    client.after_reply(events.enable if enable else events.close)


@method("SubscribeVariable", needs=Needs.READ)
async def subscribe_variable(
    client: Client, name: Name, interval: Period = DEFAULT_PERIOD_MS
) -> Result:
    """Poll a variable every `interval` ms, for `OnVariableChanged`: the first value, then changes.

    It needs EnableEvents. The id is in `data` and in `xtra.subscriptionId`.
    """
    events = client.part(Events)
    last_sent = None

    def send_changes(number: int, batch: Batch, _lost: int) -> bool:
        nonlocal last_sent
        for sample in batch.samples:
            if (value := sample["values"][0]) != last_sent:
                event = "OnVariableChanged", name, number, value
                was_sent = value is not None and events.fire(*event, topic=number)
                last_sent = value if was_sent else None
        return True

    number = await client.part(Subscriptions).add([name], interval, send_changes, label=name)
    return Result(number, {"subscriptionId": number})


@method("UnSubscribeVariable", needs=Needs.NOTHING)
async def unsubscribe_variable(client: Client, name_or_id: NumberOrName) -> None:
    """End what SubscribeVariable began: one subscription by its id, or all of a variable's."""
    subscriptions = client.part(Subscriptions)
    by_id = isinstance(name_or_id, int)
    for number in [int(name_or_id)] if by_id else subscriptions.labelled(str(name_or_id)):
        subscriptions.remove(number)


@method("FireCustomEvent", needs=Needs.WRITE)
async def fire_custom_event(
    client: Client, arg: Annotated[str, Field(max_length=65536)] = ""
) -> None:
    """Send `OnCustomEvent(arg)` to this board's clients that have events on and may read.

    It takes the right to write, since another client's page may act on it.
    """
    audience = client.served.part(_audience)

    def fire() -> None:
        for events in audience:
            events.fire("OnCustomEvent", arg, needs=Level.READ)

    client.after_reply(fire)
