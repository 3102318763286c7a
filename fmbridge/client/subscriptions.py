"""Samples that the bridge sends by itself."""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

from fmbridge.client import errors
from fmbridge.client.connection import Connection
from fmbridge.client.records import Sample
from fmbridge.client.values import ValueDecoder

#: Past this many unread samples the oldest are dropped, and the next one says so in its `gap`.
BACKLOG = 10_000


class AsyncSubscription:
    """Iterate over it for samples. It goes on through the board's outages."""

    def __init__(self, streams: "Streams", names: Sequence[str], decoder: ValueDecoder) -> None:
        self.names = tuple(names)
        self._streams = streams
        self._decoder = decoder
        self._waiting: deque[dict[str, Any]] = deque()
        self._dropped = 0
        self._changed = asyncio.Event()
        self._closed = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Sample:
        while not self._waiting:
            if self._closed:
                raise StopAsyncIteration
            if (cause := self._streams.connection.ended) is not None:
                raise errors.Disconnected(cause)
            self._changed.clear()
            await self._changed.wait()
        sample = self._waiting.popleft()
        gap, self._dropped = self._dropped + sample.get("gap", 0), 0
        failed = {
            self.names[int(index)]: errors.from_json(error)
            for index, error in sample.get("errors", {}).items()
        }
        values = {
            name: value
            for name, value in zip(self.names, sample["values"], strict=True)
            if name not in failed
        }
        return Sample(sample["time"], await self._decoder.decode_all(values), failed, gap)

    async def close(self) -> None:
        """End the subscription, and any loop over it."""
        self._closed = True
        self._waiting.clear()
        self._changed.set()
        await self._streams.remove(self)

    def _deliver(self, samples: list[dict[str, Any]]) -> None:
        self._waiting += samples
        while len(self._waiting) > BACKLOG:
            self._dropped += 1 + self._waiting.popleft().get("gap", 0)
        self._changed.set()


class Streams:
    """The subscriptions of one connection."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._by_id: dict[int, AsyncSubscription] = {}
        connection.on_notification = self._on_notification
        connection.on_end = self._wake_all

    async def add(
        self, names: Sequence[str], period_ms: float, decoder: ValueDecoder
    ) -> AsyncSubscription:
        subscription = AsyncSubscription(self, names, decoder)
        await self.connection.call(
            "Subscribe", [names, period_ms], lambda key: self._by_id.update({key: subscription})
        )
        return subscription

    async def remove(self, subscription: AsyncSubscription) -> None:
        for key in [key for key, each in self._by_id.items() if each is subscription]:
            del self._by_id[key]
            with suppress(errors.Disconnected, errors.OutcomeUnknown):  # it has ended anyway
                await self.connection.call("Unsubscribe", [key])

    def _on_notification(self, method: str, params: list[Any]) -> None:
        if method == "OnSamples" and (subscription := self._by_id.get(params[0])) is not None:
            subscription._deliver(params[1])

    def _wake_all(self) -> None:
        for subscription in self._by_id.values():
            subscription._deliver([])
