"""One shared board: its state, its clients and the worker that serves them."""

import logging
from collections.abc import Callable

from fmbridge.errors import BoardChanged, LinkError
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Level
from fmbridge.sharing.access.board_state import BoardState
from fmbridge.sharing.access.memory_map import MemoryMap
from fmbridge.sharing.access.policy import AccessPolicy, BoardRules, Peer
from fmbridge.sharing.features.features import Features
from fmbridge.sharing.scheduling.worker import Worker
from fmbridge.sharing.session import Session
from fmbridge.sharing.wire import Wire
from fmbridge.targets.base import Target
from fmbridge.text import printable

logger = logging.getLogger(__name__)


class Board(BoardState):
    """A Supervisor keeps it connected. Clients reach it through `open_session` alone."""

    def __init__(self, name: str, target: Target, rules: BoardRules, policy: AccessPolicy) -> None:
        super().__init__(name, rules, policy)
        self.target = target
        #: The clients. The bridge's own sessions are kept apart, so that nothing counts them.
        self.sessions: dict[int, Session] = {}
        self._own_sessions: dict[int, Session] = {}
        self.wire = Wire(target, self.usage, self.firmware, self.console)
        self.worker = Worker(self, self.wire, self._is_unlocked)
        self._watchers: list[Callable[[], None]] = []
        self.firmware.on_change = self._firmware_changed

    @property
    def queue_depth(self) -> int:
        return sum(session.backlog for session in self._all_sessions())

    def open_session(self, peer: Peer) -> Session:
        sessions = self._own_sessions if peer.is_own else self.sessions
        session = Session(self, self.worker, peer, on_close=sessions.pop)
        sessions[session.id] = session
        return session

    def watch(self, callback: Callable[[], None]) -> Callable[[], None]:
        """Call back after each change of state or access. Returns a function that ends this."""
        self._watchers.append(callback)
        return lambda: self._watchers.remove(callback)

    def set_policy(self, policy: AccessPolicy) -> None:
        self.policy = policy
        self._changed()
        for session in self.sessions.values():
            if self.closed_to(session.peer) is not None:  # it could not even unlock
                session.grant(None)
                self.worker.release(session)

    # For the supervisor

    def identify(self, info: BoardInfo) -> bool:
        """Note what has answered. Return True if it is other firmware than before."""
        self.wire.failure, self.wire.heartbeat_due = None, False
        firmware = self.firmware
        change, firmware.change = firmware.change, None
        if info == self.info and change is None:
            return False
        if self.info is not None:
            reason = printable(change or "its configuration has changed")
            logger.warning("%s: new firmware: %s", self.name, reason)
            self.events.report("firmware", f"The board has new firmware: {reason}")
        self.info, self.memory = info, MemoryMap(info, self.rules)
        firmware.generation += 1
        firmware.falls_silent = info.falls_silent
        self.worker.features = Features(self, self.wire)
        for session in self._all_sessions():
            session.grant(None)
        return True

    def go_online(self) -> None:
        self.usage.reconnects += self.epoch > 0
        self.outage = None
        self.epoch += 1
        self.firmware.found()
        self.events.report("online", "The board is online.")
        self._changed()

    def go_offline(self, outage: LinkError) -> None:
        if self.outage is None or self.outage.cause != outage.cause:
            self.events.report("offline", str(outage))
        self.outage = outage
        self.firmware.lost()
        self._changed()
        self.worker.refuse_all()

    def _all_sessions(self) -> list[Session]:
        return [*self.sessions.values(), *self._own_sessions.values()]

    def _is_unlocked(self) -> bool:
        """The bridge reads for itself only while some session may."""
        levels = (session.level for session in self._all_sessions())
        return self.memory.info.starting_level >= Level.READ or max(levels, default=0) >= Level.READ

    def _firmware_changed(self) -> None:
        self.wire.fail(BoardChanged())
        self.worker.clean_up_soon()

    def _changed(self) -> None:
        for session in self._all_sessions():
            session.review_access()
        for callback in list(self._watchers):
            try:
                callback()
            except Exception:
                logger.exception("%s: a watcher failed", self.name)
