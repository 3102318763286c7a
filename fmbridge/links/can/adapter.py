"""An open python-can bus, kept off the event loop.

Most interfaces block in `send`, and only some can be polled, so one thread receives and one sends.
"""

import contextlib
import queue
import select
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from time import monotonic

import can

from fmbridge.links.can import faults

_RECEIVE_SLICE = 0.1  # how soon the receiver notices that it must stop
_SEND_TIMEOUT = 1.0
_FULL_QUEUE_PAUSE = 0.002
_MOST_GARBLED_IN_A_ROW = 8


class Transmission:
    """Frames on their way out, `gap` seconds apart. Once `withdrawn` is set, no more are sent."""

    def __init__(self, messages: Sequence[can.Message], gap: float) -> None:
        self.unsent = deque(messages)
        self.can_id = messages[0].arbitration_id, messages[0].is_extended_id
        self.gap = gap
        self.next_due = 0.0
        self.withdrawn = False
        self.complete = False
        self.moved_at = monotonic()


class Adapter:
    """One opening of a bus. The callbacks run on its threads."""

    def __init__(
        self,
        bus: can.BusABC,
        on_message: Callable[[can.Message], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        self.bus = bus
        self.outbox: queue.SimpleQueue[Transmission | None] = queue.SimpleQueue()
        self._on_message = on_message
        self._on_error = on_error
        self._stopping = False
        self._threads = [
            threading.Thread(target=self._guard, args=(work,), daemon=True)
            for work in (self._receive, self._send)
        ]
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stopping = True
        self.outbox.put(None)

    def release(self) -> None:
        for thread in self._threads:
            thread.join(2 * _RECEIVE_SLICE)
        shut_down(self.bus)

    def _guard(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:  # each interface has errors of its own
            if not self._stopping:
                self._on_error(error)

    def _receive(self) -> None:
        readable = _poller(self.bus)  # slcan's own wait wakes a thousand times a second
        garbled = 0
        while not self._stopping:
            try:
                message = self.bus.recv(0 if readable else _RECEIVE_SLICE)
            except (ValueError, IndexError):  # a text adapter's line, cut short or damaged
                garbled += 1
                if garbled > _MOST_GARBLED_IN_A_ROW:
                    raise
                continue
            if message is not None:
                garbled = 0
                self._on_message(message)
            elif readable:
                readable.poll(_RECEIVE_SLICE * 1000)

    def _send(self) -> None:
        """One board's gaps are there for the other boards to use."""
        begun: list[Transmission] = []
        while True:
            first_of_each_id = {each.can_id: each for each in reversed(begun)}.values()
            soonest = min(first_of_each_id, key=lambda each: each.next_due, default=None)
            now = monotonic()
            if soonest is not None and soonest.next_due <= now:
                self._advance(soonest)
                if soonest.complete:
                    begun.remove(soonest)
                continue
            pause = None if soonest is None else soonest.next_due - now
            with contextlib.suppress(queue.Empty):
                if (transmission := self.outbox.get(timeout=pause)) is None:
                    return
                begun.append(transmission)

    def _advance(self, transmission: Transmission) -> None:
        """Send up to the next gap, or to the end."""
        while transmission.unsent:
            message = transmission.unsent.popleft()
            while not (transmission.withdrawn or self._stopping or self._offer(message)):
                time.sleep(_FULL_QUEUE_PAUSE)
            transmission.moved_at = monotonic()
            if transmission.gap and transmission.unsent and not transmission.withdrawn:
                transmission.next_due = transmission.moved_at + transmission.gap
                return
        transmission.complete = True

    def _offer(self, message: can.Message) -> bool:
        try:
            self.bus.send(message, _SEND_TIMEOUT)
        except can.CanError as error:
            if faults.is_full_queue(error):
                return False
            raise
        return True


def _poller(bus: can.BusABC) -> "select.poll | None":
    with contextlib.suppress(NotImplementedError):
        if (descriptor := bus.fileno()) >= 0:
            poller = select.poll()
            poller.register(descriptor, select.POLLIN)
            return poller
    return None


def shut_down(bus: can.BusABC) -> None:
    with contextlib.suppress(Exception):
        bus.shutdown()
    # slcan says goodbye before it closes its port, and so never closes a vanished one.
    if (port := getattr(bus, "serialPortOrig", None)) is not None:
        with contextlib.suppress(OSError):
            port.close()
