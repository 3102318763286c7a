"""Telling systemd how the daemon is, as sd_notify(3) describes. Without systemd, nothing."""

import asyncio
import logging
import os
import socket
from collections.abc import Callable
from time import monotonic_ns

logger = logging.getLogger(__name__)

_STATUS_PERIOD = 1.0
_FEEDS_PER_TIMEOUT = 4


class Systemd:
    def __init__(self, status: Callable[[], str]) -> None:
        self._status = status
        self._remark = ""
        self._last_status = ""
        self._warned = False
        self._timer: asyncio.TimerHandle | None = None
        # Taken out of the environment, so that no child process speaks for us.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._watchdog = _watchdog_timeout()

    def ready(self, remark: str = "") -> None:
        """After the start, and after each reload. `remark` leads the status until the next."""
        self._remark = remark
        self._send("READY=1", *self._news())
        if self._address and self._timer is None:
            self._beat()

    def reloading(self) -> None:
        self._send("RELOADING=1", f"MONOTONIC_USEC={monotonic_ns() // 1000}")

    def stopping(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._send("STOPPING=1", "STATUS=")

    def _beat(self) -> None:
        """Runs in the event loop, so a loop that hangs gets the daemon restarted."""
        period, lines = _STATUS_PERIOD, self._news()
        if self._watchdog:
            period = min(period, self._watchdog / _FEEDS_PER_TIMEOUT)
            lines.append("WATCHDOG=1")
        self._timer = asyncio.get_running_loop().call_later(period, self._beat)
        self._send(*lines)

    def _news(self) -> list[str]:
        status = f"{self._remark} {self._status()}".strip()
        changed, self._last_status = status != self._last_status, status
        return [f"STATUS={status}"] if changed else []

    def _send(self, *lines: str) -> None:
        if not (self._address and lines):
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            self._last_status = ""
            if not self._warned:
                self._warned = True
                logger.warning("cannot notify systemd through NOTIFY_SOCKET: %s", error)


def _watchdog_timeout() -> float:
    """In seconds; 0 if nobody watches this process."""
    microseconds, own = os.environ.pop("WATCHDOG_USEC", ""), str(os.getpid())
    watched = os.environ.pop("WATCHDOG_PID", own) == own
    return int(microseconds) / 1e6 if watched and microseconds.isdecimal() else 0.0
