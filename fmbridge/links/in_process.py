"""A link to a board that lives in this process."""

import asyncio
from collections.abc import Callable

from fmbridge.errors import NoReply
from fmbridge.links.base import Link
from fmbridge.protocol.messages import Exchange, Reply

#: About what a read takes on a fast UART. With none, one eager client would use a whole core.
_WIRE_TIME = 0.001


class InProcessLink(Link):
    def __init__(self, description: str, answer: Callable[[int, bytes], Reply | None]) -> None:
        self.description = description
        self._answer = answer

    async def open(self) -> None:
        pass

    async def exchange(self, exchange: Exchange, timeout: float) -> Reply:
        await asyncio.sleep(_WIRE_TIME)
        reply = self._answer(exchange.command, exchange.payload)
        if reply is None or (exchange.recognise is not None and not exchange.recognise(reply)):
            await asyncio.sleep(timeout)
            raise NoReply("The board did not answer in time.")
        return exchange.check(reply)

    async def close(self) -> None:
        pass
