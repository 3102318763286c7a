"""What happens to a board, and who caused it, for whoever wants to keep or pass that on."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from fmbridge.protocol import commands as c
from fmbridge.protocol.blocks import ModifyBlock
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.audit import describe_change
from fmbridge.sharing.access.policy import Peer

logger = logging.getLogger(__name__)

_LONGEST_TEXT = 300


class Event(NamedTuple):
    #: A stable word, such as `write`, `command`, `offline`, `online`, `reset` or `firmware`.
    kind: str
    text: str
    #: The client that caused it, if one did.
    peer: Peer | None = None


@dataclass(eq=False)
class _NamedChange:
    peer: Peer
    #: The memory that it writes, or the code of the application command that it sends.
    target: Sequence[Span] | int
    #: That of its last request. None until one has run.
    outcome: str | None = None

    def covers(self, command: c.Command) -> bool:
        if isinstance(self.target, int):
            return isinstance(command, c.SendAppCommand) and command.number == self.target
        spans = _written(command)
        return bool(spans) and any(map(spans[0].overlaps, self.target))


class Events:
    """While nobody listens, reporting does nothing."""

    def __init__(self) -> None:
        self._listeners: list[Callable[[Event], None]] = []
        self._named: list[_NamedChange] = []

    def listen(self, listener: Callable[[Event], None]) -> Callable[[], None]:
        """Call `listener` with each event, as it happens. Returns a function that ends this."""
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def report(self, kind: str, text: str, peer: Peer | None = None) -> None:
        for listener in tuple(self._listeners):
            try:
                listener(Event(kind, text[:_LONGEST_TEXT], peer))
            except Exception:
                logger.exception("A listener for events failed")

    def report_change(self, peer: Peer, command: c.Command, outcome: str) -> None:
        """Report a request that changes the board, unless it is part of a change by name."""
        if not self._listeners or (isinstance(command, ModifyBlock) and command.rehearsal):
            return
        for change in self._named:
            if change.peer is peer and change.covers(command):
                change.outcome = outcome
                return
        kind = "command" if isinstance(command, c.SendAppCommand) else "write"
        self._report_outcome(kind, describe_change(command), outcome, peer)

    @contextmanager
    def by_name(
        self, peer: Peer, target: Sequence[Span] | int, describe: Callable[[], str] | None
    ) -> Iterator[None]:
        """Report the writes to `target`, or the command with that code, as one event in words.

        Without `describe` they are not reported: the caller tells of them in its own way.
        """
        if not self._listeners:
            yield
            return
        self._named.append(change := _NamedChange(peer, target))
        try:
            yield
        except BaseException:
            if change.outcome == "done":  # an earlier request was, but not the whole change
                change.outcome = "outcome_unknown"
            raise
        finally:
            self._named.remove(change)
            if change.outcome is not None and describe is not None:
                kind = "command" if isinstance(target, int) else "write"
                self._report_outcome(kind, describe(), change.outcome, peer)

    def _report_outcome(self, kind: str, what: str, outcome: str, peer: Peer) -> None:
        ending = "" if outcome == "done" else f": {outcome}"
        self.report(kind, what[: _LONGEST_TEXT - len(ending)] + ending, peer)


def _written(command: c.Command) -> Sequence[Span]:
    if isinstance(command, c.WriteMemory):
        return (command.span,)
    return command.spans() if isinstance(command, ModifyBlock) else ()
