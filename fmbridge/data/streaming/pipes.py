"""The host's end of a pipe: two buffers, and a task that moves bytes to and from the board."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

from fmbridge.data.errors import NotSetUp
from fmbridge.errors import BridgeError, NoReply, Offline
from fmbridge.protocol.codes import Feature, Level, Status
from fmbridge.protocol.commands import FeatureLock, GetPipe, Pipe
from fmbridge.protocol.leb128 import Reader
from fmbridge.sharing.session import Session

#: A board never pushes, so an idle pipe is asked this often. It costs 5% of 115200 baud.
_IDLE_POLL_S = 0.02
_RETRY_S = 0.25
_HEADER = 2
_LONGEST_PAYLOAD = 255
_QUERY_NAME, _QUERY_INFO = 0x81, 0x82
_FLAG_OPEN = 0x01
_CONTENTS = ("text", "uint", "int", "float")


class PipeInfo(NamedTuple):
    port: int
    name: str
    type: str
    element_size: int


async def list_pipes(session: Session) -> list[PipeInfo]:
    pipes = []
    for index in range(session.require(Level.READ).number("PC")):
        reply = await session.request(GetPipe(0, index, _QUERY_INFO))
        if reply.status == Status.UNKNOWN_COMMAND:
            break
        fields = Reader(reply.require("describe its pipes"))
        port, content, flags = fields.u8(), fields.u8(), fields.u8()
        if port and flags & _FLAG_OPEN:
            name = await session.ask(GetPipe(0, index, _QUERY_NAME), "name its pipes")
            text = name.decode(errors="replace")
            pipes.append(PipeInfo(port, text, _CONTENTS[content >> 2 & 3], 1 << (content & 3)))
    return pipes


class OpenPipe:
    """No byte is lost or sent twice: a request whose reply is lost is repeated as it was.

    An idle pipe outlives an outage. One with bytes to send breaks, since a command that arrives
    after the board has come back may no longer be wanted.
    """

    def __init__(self, session: Session, port: int, send_size: int, receive_size: int) -> None:
        self.port = port
        self.send_size = send_size
        self.receive_size = receive_size
        self.unsent = bytearray()
        self.received = bytearray()
        #: Since when bytes have been waiting in `unsent`.
        self._queued_at = 0.0
        self._session = session
        self._firmware = session.firmware.generation
        #: The next request. The first has toggle 0 and no bytes, which suits either toggle.
        self._next = Pipe(port, toggle=False)
        self._may_have_run = True
        self._broken: BridgeError | None = None
        self._exchanging = asyncio.Lock()
        self._changed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def open(self) -> None:
        await self._exchange()
        self._task = asyncio.create_task(self._pump())

    def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
            self._task = None
            if self.unsent:
                self._session.audit(f"up to {len(self.unsent)} bytes for pipe {self.port}: dropped")

    async def finish(self) -> None:
        """Stop and free the port. What was received is acknowledged, or the next reader gets it."""
        async with self._exchanging:
            self.stop()
        self.unsent.clear()
        self.receive_size = 0
        if self._next.ack and not self._next.data:
            await self._try_exchange()
        with suppress(BridgeError):  # the lease also ends by itself
            await self._session.request(FeatureLock(Feature.PIPE, self.port, lock=False))

    @property
    def is_broken(self) -> bool:
        return self._broken is not None

    def check(self) -> None:
        if self._broken is not None:
            raise self._broken.with_traceback(None)

    @property
    def room(self) -> int:
        return max(self.send_size - len(self.unsent), 0)

    async def write(self, data: bytes) -> None:
        """Queue bytes for which there is `room`, and send the first of them at once."""
        self.check()
        self._session.require(Level.WRITE)
        if not self.unsent:
            self._queued_at = self._session.asked_at or monotonic()
        self.unsent += data
        try:
            await self._try_exchange()
        except asyncio.CancelledError:  # or the pump would send them after all
            self._broken = NotSetUp(f"A write to pipe {self.port} was cancelled. Open it again.")
            self.stop()
            raise
        self.check()

    async def wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
        """Ask the board at least once, unless `done` already. Return `done`'s last answer."""
        if not done():
            await self._try_exchange()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not done():
                    self.check()
                    self._changed.clear()
                    await self._changed.wait()
        return done()

    async def _pump(self) -> None:
        while self._broken is None:
            moved = await self._try_exchange()
            if not moved:
                await asyncio.sleep(_RETRY_S if moved is None else _IDLE_POLL_S)

    async def _try_exchange(self) -> bool | None:
        """Return whether bytes moved, or None after a failure."""
        try:
            return None if self._broken else await self._exchange()
        except NoReply:
            pass
        except BridgeError as error:
            if self.unsent or not isinstance(error, Offline):
                lost = f" Up to {len(self.unsent)} bytes were not sent." if self.unsent else ""
                self._broken = NotSetUp(
                    f"Pipe {self.port} has broken.{lost} {error} Open it again."
                )
        finally:
            self._changed.set()
        return None

    async def _exchange(self) -> bool:
        async with self._exchanging:
            room = min(self._session.require(Level.READ).mtu, _LONGEST_PAYLOAD) - _HEADER
            if self._session.firmware.generation != self._firmware:
                raise NotSetUp("The board has new firmware.")
            if self.unsent:
                self._session.require_control(self._queued_at)
            request = self._next
            if not self._may_have_run:
                request = Pipe(self.port, request.toggle, request.ack, bytes(self.unsent[:room]))
            self._next, self._may_have_run = request, True
            fields = Reader(await self._session.ask(request, f"use pipe {self.port}"))
            _, accepted = fields.u8(), min(fields.u8(), len(request.data))
            taken = fields.rest()[: max(self.receive_size - len(self.received), 0)]
            del self.unsent[:accepted]
            self.received += taken
            self._next, self._may_have_run = Pipe(self.port, not request.toggle, len(taken)), False
            return bool(accepted or taken)
