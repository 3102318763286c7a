"""The audit log: who changed what, who logged in, and who was refused."""

import logging
from time import monotonic

from fmbridge.bounded import BoundedDict
from fmbridge.protocol import commands as c
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.policy import Peer
from fmbridge.text import printable

logger = logging.getLogger("fmbridge.audit")

_LINES_PER_SECOND_FOR_ONE = 20
_LINES_PER_SECOND_FOR_ALL = 100
_BURST_SECONDS = 5
_MOST_MACHINES = 256
_LONGEST_TEXT = 300
_SHOWN_BYTES = 16


class _Bucket:
    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._tokens = self._capacity = rate * _BURST_SECONDS
        self._filled_at = monotonic()

    def take(self) -> bool:
        now = monotonic()
        self._tokens = min(self._capacity, self._tokens + (now - self._filled_at) * self._rate)
        self._filled_at = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


class Audit:
    """Limits each machine's rate by itself, so that one's flood cannot hide another's write."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._machines = BoundedDict[bytes, _Bucket](_MOST_MACHINES)
        self._all = _Bucket(_LINES_PER_SECOND_FOR_ALL)
        self._left_out = 0

    def record(self, peer: Peer, text: str) -> None:
        bucket = self._machines.use(peer.machine, lambda: _Bucket(_LINES_PER_SECOND_FOR_ONE))
        if not (bucket.take() and self._all.take()):
            self._left_out += 1
            return
        note = f" ({self._left_out} earlier entries left out)" if self._left_out else ""
        self._left_out = 0
        logger.info("%s: %s: %s%s", self._subject, peer, printable(text[:_LONGEST_TEXT]), note)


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
