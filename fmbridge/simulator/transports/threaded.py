"""A transport that serves from a thread of its own, and sends what it owes in order."""

import os
import select
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Self

from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.faults import Faults
from fmbridge.simulator.transports.base import Transport

_MOST_WAITING = 4096


class ThreadedTransport(Transport):
    def __init__(self, board: AnyBoard, faults: Faults | None) -> None:
        super().__init__(board, faults)
        #: The last of a wait, in seconds, that is spent spinning because a sleep would overshoot.
        self._spin_time = 0.0
        self._outbox: deque[tuple[float, Callable[[], object]]] = deque()
        self._thread: threading.Thread | None = None
        self._stopping = False

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _step(self) -> None:
        """Wait for input with `_wait`, and serve it."""

    def start(self) -> Self:
        if self._thread is None:
            self._open()
            self._stopping = False
            self._wake_read, self._wake_write = os.pipe()
            self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
            self._thread.start()
        return self

    def stop(self) -> None:
        thread, self._thread = self._thread, None
        if thread is not None:
            self._stopping = True
            os.write(self._wake_write, b"\0")
            thread.join()
            os.close(self._wake_read)
            os.close(self._wake_write)
            self._outbox.clear()
            self._close()

    def _serve(self) -> None:
        while not self._stopping:
            self._step()
            self._send_due()

    def _pause(self, longest: float) -> float:
        """Return how long the thread may sleep."""
        if not self._outbox:
            return longest
        return max(0.0, min(longest, self._outbox[0][0] - time.monotonic() - self._spin_time))

    def _wait(self, descriptors: Sequence[int], longest: float | None = None) -> list[int]:
        """Return the readable ones, or none when there is something else to do."""
        if self._outbox:
            longest = self._pause(60.0 if longest is None else longest)
        watched = [self._wake_read, *descriptors]
        try:
            ready = select.select(watched, (), (), longest)[0]
        except ValueError:  # select ends at descriptor 1023, but poll counts only milliseconds
            poller = select.poll()
            for descriptor in watched:
                poller.register(descriptor, select.POLLIN)
            ready = [fd for fd, _ in poller.poll(None if longest is None else longest * 1000)]
        return [] if self._stopping else ready

    def _send_at(self, due: float, send: Callable[[], object]) -> None:
        """Send then, or after everything that is already waiting."""
        if len(self._outbox) < _MOST_WAITING:
            self._outbox.append((due, send))

    def _send_due(self) -> None:
        while self._outbox and self._outbox[0][0] - time.monotonic() <= self._spin_time:
            due, send = self._outbox.popleft()
            while time.monotonic() < due:
                pass
            send()
