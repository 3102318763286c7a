"""Waiting for one outcome at a time, with a deadline."""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import Generic, TypeVar

from fmbridge.errors import NoReply

_T = TypeVar("_T")
_LAST_LOOK = 0.003


class Waiter(Generic[_T]):
    """Keeps one timer across many waits: a new one for each request would slow every read."""

    def __init__(self) -> None:
        self._future: asyncio.Future[_T] | None = None
        self.on_timeout: Callable[[NoReply], None] | None = None
        self._deadline = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = 0.0
        self._last_look = False

    @property
    def waiting(self) -> bool:
        return self._future is not None and not self._future.done()

    def wait(self, timeout: float) -> asyncio.Future[_T]:
        """Return a future that fails with NoReply unless it is resolved in time."""
        self._future = future = asyncio.get_running_loop().create_future()
        self._set_deadline(timeout)
        return future

    def watch(self, timeout: float, on_timeout: Callable[[NoReply], None]) -> None:
        """For a caller that takes the outcome itself, and then sets `on_timeout` to None."""
        self.on_timeout = on_timeout
        self._set_deadline(timeout)

    def resolve(self, value: _T) -> None:
        if self._future is not None and not self._future.done():
            self._future.set_result(value)

    def fail(self, error: Exception) -> None:
        if self._future is not None and not self._future.done():
            self._future.set_exception(error)

    def _set_deadline(self, timeout: float) -> None:
        self._deadline = deadline = monotonic() + timeout
        self._last_look = False
        if self._timer is None or self._timer_due > deadline:
            self._arm(timeout)

    def _arm(self, delay: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer_due = self._deadline
        self._timer = asyncio.get_running_loop().call_later(max(delay, 0.001), self._expire)

    def _expire(self) -> None:
        self._timer = None
        if not self.waiting and self.on_timeout is None:
            return
        if (left := self._deadline - monotonic()) > 0:
            self._arm(left)
        elif not self._last_look:
            # After a stall the reply may lie unread, and uvloop runs timers before it reads.
            self._last_look = True
            self._arm(_LAST_LOOK)
        else:
            (self.on_timeout or self.fail)(NoReply("The board did not answer in time."))
