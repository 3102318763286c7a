"""What the methods keep for a board and for a client. Get each with `part`."""

import asyncio
import logging
from collections import deque
from collections.abc import Iterator

from fmbridge.data.streaming.polling import Poller
from fmbridge.data.symbols.catalog import Catalog
from fmbridge.data.variables.definitions import VariableDefinition
from fmbridge.data.variables.namespaces import SharedNames
from fmbridge.data.variables.variables import Variables
from fmbridge.errors import BadArgument
from fmbridge.servers.hub import ServedBoard
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.strict_json import dumps
from fmbridge.sharing.session import Session

logger = logging.getLogger(__name__)

#: Characters of notifications that may wait for one client, beside those in its socket's buffers.
_OUTBOX_SIZE = 256 << 10


class BoardData:
    def __init__(self, served: ServedBoard) -> None:
        self.catalog = Catalog(served.board, served.project.elf)
        self.names = SharedNames(_configured(served))
        self.poller = Poller()
        #: Held by a dataset's encoded write until its result. Other commands wait for it.
        self.encoded_write = asyncio.Lock()

    def close(self) -> None:
        self.catalog.close()


def variables_of(client: Client) -> Variables:
    return client.part(_make_variables)


def variables_on(served: ServedBoard, session: Session) -> Variables:
    data = served.part(BoardData)
    return Variables(data.catalog, data.names, session)


class Outbox:
    """A client's notifications, in order. Posting never waits, so that it holds up no other."""

    def __init__(self, client: Client) -> None:
        self._send = client.sender()
        self._waiting: deque[tuple[object, str]] = deque()
        self._size = 0
        #: Seen as True only while the client reads too slowly.
        self.is_stalled = False
        self._posted = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    def post(self, method: str, params: list[object], topic: object = None) -> bool:
        """Return False if there is no room."""
        return self.post_text(method, dumps(params), topic)

    def post_text(
        self, method: str, params: str, topic: object = None, *, even_if_full: bool = False
    ) -> bool:
        if self._size > _OUTBOX_SIZE and not even_if_full:
            return False
        text = f'{{"jsonrpc":"2.0","method":"{method}","params":{params}}}'
        self._waiting.append((topic, text))
        self._size += len(text)
        self._posted.set()
        return True

    def withdraw(self, topic: object) -> None:
        self._waiting = deque(entry for entry in self._waiting if entry[0] != topic)
        self._size = sum(len(text) for _, text in self._waiting)

    def close(self) -> None:
        self._task.cancel()

    async def _run(self) -> None:
        while True:
            await self._posted.wait()
            self._posted.clear()
            while self._waiting:
                _, text = self._waiting.popleft()
                self._size -= len(text)
                self.is_stalled = True
                await self._send(text)
                self.is_stalled = False


def _make_variables(client: Client) -> Variables:
    return variables_on(client.served, client.session)


def _configured(served: ServedBoard) -> Iterator[VariableDefinition]:
    for given in served.project.variables:
        try:
            yield VariableDefinition.parse(dict(given))
        except BadArgument as error:
            logger.warning("%s: variable %r: %s", served.board.name, given.get("name"), error)
