"""Writing the values that make a board safe, with a session of the bridge's own."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from ipaddress import IPv4Address
from typing import Literal

from fmbridge.data.errors import BadValue
from fmbridge.data.variables.variables import Variables
from fmbridge.errors import (
    BridgeError,
    InternalError,
    NoReply,
    Offline,
    OutcomeUnknown,
    PasswordNeeded,
)
from fmbridge.sharing.access.policy import Peer
from fmbridge.sharing.board import Board
from fmbridge.sharing.session import Session
from fmbridge.text import printable

logger = logging.getLogger(__name__)

_PEER = Peer("safe-state", IPv4Address("127.0.0.1"), 0, is_own=True)
#: Unlike any other change, these values do no harm if they are written twice.
_ATTEMPTS = 3
_LINE_TROUBLE = (NoReply, OutcomeUnknown, Offline)
#: The daemon must stop within 1.6 s, and closing the board can take 1 s of that.
_FAREWELL_TIME = 0.5

Outcome = asyncio.Future[BridgeError | None]


class SafeState:
    """A value that fails does not keep the later ones back. An offline board gets all on return."""

    def __init__(
        self,
        board: Board,
        values: Mapping[str, object],
        variables_for: Callable[[Session], Variables],
    ) -> None:
        self.values = values
        #: Called as the safe state begins, to end whatever would go on changing the board.
        self.on_enter: list[Callable[[], object]] = []
        self.state: Literal["ready", "unusable", "writing", "pending", "failed"] = "ready"
        #: What has gone wrong, or what would.
        self.problem: str | None = None
        #: It was closed before it had been written.
        self.is_owed = False
        self._board = board
        self._variables_for = variables_for
        self._session: Session | None = None
        self._outcome: Outcome | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._is_online = asyncio.Event()
        self._rehearsed_epoch = 0
        self._is_closing = False
        if values:
            board.watch(self._board_changed)

    def enter(self, cause: str, peer: Peer | None) -> Outcome:
        """Begin at once. The result is the first failure, or None when all has been written."""
        board = self._board
        board.control.begin_stop()
        self._report(f"entering the safe state: {cause}", peer)
        for callback in self.on_enter:
            callback()
        if self._session is None:
            self._session, self.state = board.open_session(_PEER), "writing"
            self._session.is_urgent = True
            self._start(asyncio.create_task(self._write(self._session)))
        # Now, before a holder that has gone takes its log-in with it.
        board.worker.features.logins.lend(self._session)
        if self._outcome is None or (self._outcome.done() and board.online):
            self._outcome = asyncio.get_running_loop().create_future()
        return self._outcome

    async def rehearse(self) -> None:
        """Load the symbols now, and find a wrong name or value before it matters."""
        with closing(self._board.open_session(_PEER)) as session:
            self._board.worker.features.logins.lend(session)
            variables, problem = self._variables_for(session), None
            for name, value in self.values.items():
                try:
                    await _try_encoding(variables, name, value)
                except (*_LINE_TROUBLE, PasswordNeeded):
                    return
                except BridgeError as error:
                    problem = problem or f"The safe state cannot be written. {name}: {error}"
        if self.state in ("ready", "unusable"):
            if problem and problem != self.problem:
                logger.error("%s: %s", self._board.name, printable(problem))
            self.state, self.problem = "unusable" if problem else "ready", problem

    async def close(self) -> None:
        """Call while the board is still served. Whoever has control is about to be cut off."""
        self._is_closing = True
        if self.values and (claims := self._board.control.claims):
            self.enter("the bridge stops serving the board", claims[0].peer)
        if self._outcome is not None:
            await asyncio.wait([self._outcome], timeout=_FAREWELL_TIME)
        if self._session is not None:
            self.is_owed = True
            self._fail(Offline("The bridge has stopped serving the board."), "failed")
        self.values = {}
        for task in self._tasks:
            task.cancel()

    def _start(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.remove)

    def _board_changed(self) -> None:
        board = self._board
        if not board.online:
            self._is_online.clear()
            return
        self._is_online.set()
        if self.values and self._session is None and self._rehearsed_epoch != board.epoch:
            self._rehearsed_epoch = board.epoch
            self._start(asyncio.create_task(self.rehearse()))

    async def _write(self, session: Session) -> None:
        try:
            while (failure := await self._write_all(session)) and not self._board.online:
                self._fail(failure, "pending")
                await self._is_online.wait()
            if failure is None:
                self.state, self.problem = "ready", None
                self._report("the safe state is written", None)
                self._settle(None)
            else:
                self._fail(failure, "failed")
        except Exception as error:
            logger.exception("%s: writing the safe state failed", self._board.name)
            self._fail(InternalError(error), "failed")
        finally:
            self._session = self._outcome = None
            if not self._is_closing:  # or the holder could still undo it
                self._board.control.end_stop()
            session.close()

    async def _write_all(self, session: Session) -> BridgeError | None:
        variables, failures = self._variables_for(session), {}
        for name, value in self.values.items():
            if (error := await self._write_one(variables, name, value)) is not None:
                if not self._board.online:
                    return Offline(f"The board is offline. {self._board.outage}")
                failures[name] = error
        if not failures:
            return None
        details = " ".join(f"{name}: {error}" for name, error in failures.items())
        return _reworded(next(iter(failures.values())), details)

    async def _write_one(
        self, variables: Variables, name: str, value: object
    ) -> BridgeError | None:
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                await variables.write(name, value)
                break
            except BridgeError as error:
                if attempt == _ATTEMPTS or not isinstance(error, _LINE_TROUBLE):
                    return error
        return None

    def _fail(self, error: BridgeError, state: Literal["pending", "failed"]) -> None:
        outlook = " It will be written when the board is back." if state == "pending" else ""
        self.state = state
        self.problem = f"The safe state was NOT written. {error}{outlook}"
        logger.error("%s: %s", self._board.name, printable(self.problem))
        self._board.usage.errors["safe_state"] += 1
        self._report(self.problem, None)
        self._settle(_reworded(error, self.problem))

    def _settle(self, error: BridgeError | None) -> None:
        if self._outcome is not None and not self._outcome.done():
            self._outcome.set_result(error)

    def _report(self, text: str, peer: Peer | None) -> None:
        self._board.audit.record(peer or _PEER, text)
        self._board.events.report("safe_state", text, peer)


async def _try_encoding(variables: Variables, name: str, value: object) -> None:
    variable = await variables.for_encoding(name)
    with suppress(BadValue):  # the ELF file may yet have the word
        variable.encode(value)
        return
    (await variables.scaled([await variables.describe(name)]))[0].encode(value)


def _reworded(error: BridgeError, message: str) -> BridgeError:
    reworded = BridgeError(message)
    reworded.kind, reworded.status = error.kind, error.status
    return reworded
