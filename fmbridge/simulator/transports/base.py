"""What all transports share: a thread, a board that can be swapped, and a plug."""

import os
import select
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self

from fmbridge.protocol.codes import STATUS_LONG, Status
from fmbridge.protocol.messages import Reply
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.faults import Faults

#: A sleep can overshoot by about this much, so the last of a paced wait is spent spinning.
SPIN_TIME = 0.0003
DEBUG_FRAME_PERIOD = 0.02
LONGEST_SERIAL_REPLY = 252
_MOST_WAITING = 4096


class Transport(ABC):
    """A board on a wire. Use it in a `with` block, or call `start` and `stop`."""

    def __init__(self, board: AnyBoard, faults: Faults | None) -> None:
        #: Assign to it to swap the board while the wire stays up.
        self.board = board
        self.faults = faults or Faults()
        self._spin_time = 0.0
        self._outbox: deque[tuple[float, Callable[[], object]]] = deque()
        self._thread: threading.Thread | None = None
        self._stopping = False

    @property
    @abstractmethod
    def link(self) -> dict[str, Any]:
        """The `link` table of a bridge configuration that reaches this board."""

    @property
    @abstractmethod
    def address(self) -> str:
        """Where a host finds the board, in one word."""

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

    def unplug(self) -> None:
        """Take the wire away. The board runs on."""
        self.stop()

    def replug(self, *, reset: bool = False) -> None:
        """Bring the wire back under the same name, unplugging it first if need be."""
        self.unplug()
        if reset:
            self.board.reset()
        self.start()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _serve(self) -> None:
        while not self._stopping:
            self._step()
            self._send_due()

    def _wait(self, descriptors: Sequence[int], longest: float | None = None) -> list[int]:
        """Return the readable ones, or none when there is something else to do."""
        if self._outbox:
            pause = max(0.0, self._outbox[0][0] - time.monotonic() - self._spin_time)
            longest = pause if longest is None else min(pause, longest)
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

    def _debug_frame(self) -> bytes | None:
        """Return what a debug build repeats until its first command."""
        board = self.board
        if not board.options.debug_frame or board.heard_a_command or self.faults.mute:
            return None
        return board.seal(Reply(Status.DEBUG_FRAME))

    def _answer(
        self,
        message: bytes,
        struck: dict[str, float],
        serve: Callable[[AnyBoard, bytes], Reply | None],
    ) -> bytes | None:
        """Pass a serial or CAN message to the board and back, through the faults that struck."""
        board = self.board
        if "drop_request" in struck:
            return None
        if "corrupt_request" in struck:
            message = self.faults.corrupt(message, board.header_size(message[0]))
        reply = serve(board, message)
        if reply is None or "drop_reply" in struck:
            return None
        sealed = board.seal(reply)
        if "corrupt_reply" in struck:
            return self.faults.corrupt(sealed, 2 if reply.status == STATUS_LONG else 1)
        return sealed


def serve_message(board: AnyBoard, message: bytes) -> Reply | None:
    """Check and run a whole serial or CAN request."""
    if len(message) > board.buffer_size + 1:
        return Reply(Status.REQUEST_TOO_LONG) if board.alive() else None
    if board.check_byte(message[:-1]) != message[-1]:
        return Reply(Status.BAD_CHECKSUM) if board.alive() else None
    reply = board.handle(message[0], message[board.header_size(message[0]) : -1])
    if reply is not None and len(reply.data) > LONGEST_SERIAL_REPLY and board.generation == "v4":
        return Reply(Status.REPLY_TOO_LONG)
    return reply
