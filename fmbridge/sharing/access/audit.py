"""The audit log: who changed what, who logged in, and who was refused."""

import asyncio
import logging
from collections.abc import Hashable
from dataclasses import dataclass
from math import exp
from time import monotonic

from fmbridge.bounded import BoundedDict
from fmbridge.protocol import commands as c
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.policy import Peer
from fmbridge.text import printable

logger = logging.getLogger("fmbridge.audit")

#: Entries count as recent for about this long. So a rate of N a second gives a count of 5 N.
_MEMORY_S = 5.0
#: Recent entries of one source, and recent lines of one machine and of all, that fill the log.
_FULL_FOR_SOURCE, _FULL_FOR_MACHINE, _FULL_FOR_ALL = 150, 300, 500
_MOST_SOURCES, _MOST_MACHINES = 2048, 256
_SUMMARY_PERIOD_S = 1.0
_MOST_SUMMARIES = 16
_LONGEST_TEXT = 300
_SHOWN_BYTES = 16


class _Recent:
    """A count that fades."""

    def __init__(self) -> None:
        self._count = 0.0
        self._counted_at = monotonic()

    def add(self, more: int) -> float:
        now = monotonic()
        self._count = self._count * exp((self._counted_at - now) / _MEMORY_S) + more
        self._counted_at = now
        return self._count


@dataclass
class _Summary:
    count: int
    peer: Peer
    text: str


class Audit:
    """The fuller the log is, the quieter a client must be to get a line of its own.

    So the busiest are summarised first, and room is always left for one that seldom writes.
    """

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._sources = BoundedDict[Hashable, _Recent](_MOST_SOURCES)
        self._machines = BoundedDict[bytes, _Recent](_MOST_MACHINES)
        self._all = _Recent()
        #: By source. None stands for all the sources that got no summary of their own.
        self._left_out: dict[Hashable, _Summary] = {}

    def record(self, peer: Peer, text: str) -> None:
        text = text[:_LONGEST_TEXT]
        source, entries = self._count(peer, text)
        machine = self._machines.use(peer.machine, _Recent)
        fullness = max(machine.add(0) / _FULL_FOR_MACHINE, self._all.add(0) / _FULL_FOR_ALL)
        if entries / _FULL_FOR_SOURCE + fullness > 1:
            self._leave_out(source, peer, text)
            return
        machine.add(1)
        self._all.add(1)
        logger.info("%s: %s: %s", self._subject, peer, printable(text))

    def flush(self) -> None:
        """Write the summaries that are still due."""
        summaries, self._left_out = self._left_out, {}
        for source, summary in summaries.items():
            who = "several clients" if source is None else summary.peer
            line = f"{summary.count} entries left out. The last: {printable(summary.text)}"
            logger.info("%s: %s: %s", self._subject, who, line)

    def _count(self, peer: Peer, text: str) -> tuple[Hashable, float]:
        """A script may connect anew for each call. Then only its topic tells it from others."""
        if peer in self._sources:
            return peer, self._sources.use(peer, _Recent).add(1)
        self._sources.use(peer, _Recent).add(1)
        source = peer.machine, peer.transport, text.partition(":")[0]
        return source, self._sources.use(source, _Recent).add(1)

    def _leave_out(self, source: Hashable, peer: Peer, text: str) -> None:
        if not self._left_out:
            asyncio.get_running_loop().call_later(_SUMMARY_PERIOD_S, self.flush)
        if source not in self._left_out and len(self._left_out) >= _MOST_SUMMARIES:
            source = None
        earlier = self._left_out.get(source)
        self._left_out[source] = _Summary(earlier.count + 1 if earlier else 1, peer, text)


def describe_change(command: c.Command) -> str:
    match command:
        case c.WriteMemory(address, data, mask):
            under_mask = "" if mask is None else f" under mask {_shown(mask)}"
            return f"write {Span(address, len(data))}: {_shown(data)}{under_mask}"
        case c.SendAppCommand(number, arguments):
            return f"application command {number:#04x}: {_shown(arguments)}"
        case c.Pipe(port, _, _, data):  # not the bytes: a console may be asking for a password
            return f"{len(data)} bytes into pipe {port}"
    return repr(command)


def _shown(data: bytes) -> str:
    return (data[:_SHOWN_BYTES].hex(" ") or "-") + (" ..." if len(data) > _SHOWN_BYTES else "")
