"""Telling the two meanings of SIGHUP apart: "your terminal has closed", and "reload"."""

import asyncio
import math
import os
import signal
from collections.abc import Callable
from time import monotonic

_LOOK_PERIOD = 0.25
#: The signal and the terminal's end come in either order, within this many seconds.
_TOGETHER = 2.0


class Terminal:
    """Calls `on_close` when a SIGHUP comes with the end of the terminal that we started in.

    Neither is enough alone: a job that was disowned loses its terminal, and is reloaded later.
    Make it before handling SIGHUP, while it can still see that `nohup` has had that ignored.
    """

    def __init__(self, on_close: Callable[[], None]) -> None:
        self._on_close = on_close
        self._seen_at = self._signalled_at = -math.inf
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
            self._look()

    def hung_up(self) -> None:
        self._signalled_at = now = monotonic()
        if now - self._seen_at < _TOGETHER and not _has_terminal():
            self._on_close()

    def _look(self) -> None:
        if _has_terminal():
            self._seen_at = monotonic()
            asyncio.get_running_loop().call_later(_LOOK_PERIOD, self._look)
        elif monotonic() - self._signalled_at < _TOGETHER:
            self._on_close()


def _has_terminal() -> bool:
    if any(map(os.isatty, range(3))):  # false once it has closed
        return True
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True
