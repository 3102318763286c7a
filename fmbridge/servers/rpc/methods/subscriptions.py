"""Subscriptions: values that the bridge sends by itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Annotated

from pydantic import Field

from fmbridge.data.streaming.polling import Batch, NamedSource, Source, Subscription, Turns
from fmbridge.data.variables.variables import Variables, check_total
from fmbridge.errors import BadArgument, LimitExceeded
from fmbridge.servers.hub import ServedBoard
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.methods.params import Count, Name
from fmbridge.servers.rpc.methods.state import BoardData, Outbox, variables_of
from fmbridge.servers.rpc.strict_json import dumps
from fmbridge.servers.rpc.table import Named, Needs, method

MAX_SUBSCRIBED_NAMES = 256
DEFAULT_PERIOD_MS = 100
Period = Annotated[float, Field(ge=0, le=86_400_000)]
#: No link is this fast, and the event loop's timers are no finer.
_SHORTEST_PERIOD_MS = 1
_Listener = Callable[[int, Batch, int], bool]


@dataclass
class _Entry:
    label: str | None
    on_end: Callable[[], object] | None
    end: Callable[[], None] | None = None


class Subscriptions:
    """One client's subscriptions, of every kind."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.outbox = client.part(Outbox)
        self._turns = Turns()
        self._entries: dict[int, _Entry] = {}
        self._ids = count(1)

    async def add(
        self, names: Sequence[str], period_ms: float, listener: _Listener, label: str | None = None
    ) -> int:
        """Subscribe to variables, all of which must resolve now."""
        variables = variables_of(self._client)
        references = tuple(map(variables.names.pin, names))
        check_total(await variables.require_all(references))
        source, served = NamedSource(references), self._client.served
        return self.add_source(served, variables, source, period_ms, listener, label)

    def add_source(
        self,
        served: ServedBoard,
        variables: Variables,
        source: Source,
        period_ms: float,
        listener: _Listener,
        label: str | None = None,
        on_end: Callable[[], object] | None = None,
    ) -> int:
        """Return the id, which `listener` gets first. Nothing is delivered before the reply."""
        client = self._client
        if len(self._entries) >= (limit := client.hub.limits.subscriptions):
            raise LimitExceeded(f"A client has at most {limit} subscriptions. Merge or end some.")
        number = next(self._ids)
        entry = self._entries[number] = _Entry(label, on_end)
        subscription = Subscription(variables, self._turns, partial(listener, number))
        period_s = period_ms / 1000 if period_ms >= _SHORTEST_PERIOD_MS else 0

        def start() -> None:
            if number in self._entries:  # a batch may have ended it already
                poller = served.part(BoardData).poller
                entry.end = poller.subscribe(source, period_s, subscription)

        client.after_reply(start)
        return number

    def labelled(self, label: str) -> list[int]:
        return [number for number, entry in self._entries.items() if entry.label == label]

    def remove(self, number: int) -> None:
        if (entry := self._entries.pop(number, None)) is None:
            raise BadArgument(f"This connection has no subscription {number}.")
        for end in (entry.end, entry.on_end):
            if end is not None:
                end()
        self.outbox.withdraw(number)

    def end_with(self, number: int, method: str, params: list[object]) -> None:
        """End a subscription unasked, and say so even to a client that lags."""
        has_started = self._entries[number].end is not None
        self.remove(number)
        tell = partial(self.outbox.post_text, method, dumps(params), even_if_full=True)
        if has_started:
            tell()
        else:
            self._client.after_reply(tell)

    def close(self) -> None:
        for number in list(self._entries):
            self.remove(number)


@method("Subscribe", needs=Needs.READ)
async def subscribe(
    client: Client,
    names: Annotated[list[Name], Field(min_length=1, max_length=MAX_SUBSCRIBED_NAMES)],
    period_ms: Period = DEFAULT_PERIOD_MS,
) -> int:
    """Read variables every `period_ms`, or with 0 as fast as the link allows, and return an id.

    Samples come in the notification `OnSamples(id, samples)`, each as `{time, values}` with `time`
    in Unix seconds. A value that failed is null, and `errors` has its cause under its index. When
    all fail, one such sample is sent and the next comes when that changes. `gap` counts the samples
    that were dropped before this one because the client read too slowly.
    """
    subscriptions = client.part(Subscriptions)

    def send(number: int, batch: Batch, lost: int) -> bool:
        samples = f'[{{"gap":{lost},{batch.text[2:]}' if lost else batch.text
        return subscriptions.outbox.post_text("OnSamples", f"[{number},{samples}]", number)

    return await subscriptions.add(names, period_ms, send)


@method("Unsubscribe", needs=Needs.NOTHING)
async def unsubscribe(client: Client, number: Annotated[Count, Named("id")]) -> None:
    """End a subscription. None of its samples follows the reply."""
    client.part(Subscriptions).remove(number)
