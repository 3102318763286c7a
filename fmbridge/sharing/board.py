"""One shared board: its state, its clients and their queue."""

import asyncio
import logging
from collections.abc import Callable
from time import monotonic
from typing import Any

from fmbridge.errors import (
    BridgeError,
    Busy,
    Forbidden,
    LimitExceeded,
    LinkError,
    Malformed,
    PasswordNeeded,
)
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Level
from fmbridge.sharing.access.audit import Audit
from fmbridge.sharing.access.login_throttle import LoginThrottle
from fmbridge.sharing.access.policy import AccessPolicy, BoardRules, Peer
from fmbridge.sharing.features.features import Features
from fmbridge.sharing.scheduling.queue import FairQueue, Job
from fmbridge.sharing.scheduling.worker import Worker
from fmbridge.sharing.session import Session
from fmbridge.sharing.usage import BoardUsage
from fmbridge.sharing.wire import Wire
from fmbridge.targets.base import Target

logger = logging.getLogger(__name__)

_REFUSALS = (Forbidden, PasswordNeeded, Malformed, Busy, LimitExceeded)


class Board:
    """A Supervisor keeps it connected. Clients reach it through `open_session` alone."""

    def __init__(self, name: str, target: Target, rules: BoardRules, policy: AccessPolicy) -> None:
        self.name = name
        self.target = target
        self.rules = rules
        self.policy = policy
        #: Why the board is offline. None while it is online.
        self.outage: LinkError | None = LinkError("starting", "The bridge has only just started.")
        #: What the board last said of itself. None before first contact.
        self.info: BoardInfo | None = None
        #: Counts the times it has come online. Symbols must be checked again when this changes.
        self.epoch = 0
        #: Counts the firmwares seen. No address survives a change of this.
        self.firmware = 0
        self.sessions: dict[int, Session] = {}
        self.usage = BoardUsage()
        self.audit = Audit(name)
        self.queue = FairQueue()
        self.wire = Wire(target, self.usage)
        self.worker = Worker(self, self.wire)
        self._throttle = LoginThrottle()
        self.features = Features(self.wire, BoardInfo({}), rules, self._throttle)
        self._departed: list[Session] = []
        self._answers: list[tuple[Job, Any]] = []
        self._watchers: list[Callable[[], None]] = []
        self._loop = asyncio.get_running_loop()

    @property
    def online(self) -> bool:
        return self.outage is None

    @property
    def open_to_remote(self) -> bool:
        """An offline board keeps its last flag. One never seen is closed."""
        return self.info is not None and self.info.remote_access and not self.rules.local_only

    @property
    def queue_depth(self) -> int:
        return sum(session.backlog for session in self.sessions.values())

    def open_session(self, peer: Peer) -> Session:
        session = Session(self, peer)
        self.sessions[session.id] = session
        return session

    def closed_to(self, peer: Peer) -> str | None:
        """Say why `peer` may learn nothing of this board, or None.

        Before first contact this is None: all that there is to learn is why the board is offline.
        """
        if not self.policy.is_remote(peer):
            return None
        if not self.policy.admits(peer):
            return f"{peer.address} is not in the `allow` list of the bridge's [access] settings."
        if self.rules.local_only or (self.info is not None and not self.info.remote_access):
            return (
                "This board serves its own machine only. To open it, set the remote-access flag "
                "in its firmware, and leave `local_only` out of the bridge's settings."
            )
        return None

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
                self._strip(session)

    def note_error(self, peer: Peer, error: BridgeError) -> None:
        """Count an error and log a refusal, once however often it is reported."""
        if not error.noted:
            error.noted = True
            self.usage.errors[error.kind] += 1
            if isinstance(error, _REFUSALS):
                self.audit.record(peer, f"refused ({error.kind}): {error}")

    # For the supervisor

    def identify(self, info: BoardInfo) -> bool:
        """Note what has answered. Return True if it is other firmware than before."""
        self.wire.failure, self.wire.heartbeat_due = None, False
        if info == self.info:
            return False
        self.info = info
        self.firmware += 1
        self.features = Features(self.wire, info, self.rules, self._throttle)
        for session in self.sessions.values():
            session.grant(None)
        return True

    def go_online(self) -> None:
        self.usage.reconnects += self.epoch > 0
        self.outage = None
        self.epoch += 1
        self._changed()

    def go_offline(self, outage: LinkError) -> None:
        self.outage = outage
        self._changed()
        while (job := self.queue.pop()) is not None:
            job.session.finish(job, job.session.refusal(Level.NONE))
        self.process_departures()

    def _changed(self) -> None:
        for session in self.sessions.values():
            session.review_access()
        for callback in list(self._watchers):
            try:
                callback()
            except Exception:
                logger.exception("%s: a watcher failed", self.name)

    # For sessions and the worker

    def depart(self, session: Session) -> None:
        del self.sessions[session.id]
        self._strip(session)

    def _strip(self, session: Session) -> None:
        self._departed.append(session)
        if self.outage is not None:
            self.process_departures()
        self.worker.cleanup_due = True
        self.queue.wake()

    def process_departures(self) -> None:
        """Runs between jobs, so that no job sees its own client vanish."""
        while self._departed:
            self.features.depart(self._departed.pop())

    def deliver(self, job: Job, result: object) -> None:
        if not self._answers:
            self._loop.call_soon(self.flush_answers)
        self._answers.append((job, result))

    def flush_answers(self) -> None:
        if not self._answers:
            return
        answers, self._answers = self._answers, []
        for job, result in answers:
            try:
                job.done(result)
            except Exception:
                logger.exception("%s: answering %s failed", self.name, job.session.peer)
        now = monotonic()
        for job, result in answers:
            job.session.usage.requests += 1
            self.usage.count_request(now - job.arrived)
            if isinstance(result, BridgeError) and not job.session.closed:
                job.session.note_error(result)
