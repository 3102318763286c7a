"""A board on a serial port, which is a pty."""

import math
import time
from functools import partial
from pathlib import Path
from typing import Any

from fmbridge.protocol.codes import Status
from fmbridge.protocol.messages import Reply
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.faults import Faults
from fmbridge.simulator.transports.messages import DEBUG_FRAME_PERIOD, answer, debug_frame
from fmbridge.simulator.transports.pty import Pty
from fmbridge.simulator.transports.quirks import Quirks
from fmbridge.simulator.transports.threaded import ThreadedTransport

LUMP_PERIOD = 0.016
#: A sleep can overshoot by about this much.
SPIN_TIME = 0.0003
#: From the first piece of a reply that text has met to the second.
_COLLISION_PAUSE = 0.001
#: Bytes as a receiver at four times the rate sees them: each bit has become a run of bits.
_AT_WRONG_RATE = bytes((0x00, 0x80, 0xF8, 0x78, 0xFE, 0x1E, 0xE0)[n % 7] for n in range(256))
#: The drivers count a request's bytes in eight bits, and never finish a longer one.
_LONGEST_REQUEST = {"v4": 257, "legacy": 256}


class Receiver:
    """The driver's byte-by-byte receiver. It has no timeout."""

    def __init__(self, board: AnyBoard) -> None:
        self.board = board
        self.resets = board.resets
        self._message = bytearray()
        self._saw_start = False

    def feed(self, data: bytes) -> list[bytes]:
        """Return the requests that `data` completes."""
        if len(data) > 2 and not data.rfind(b"+") and not self._saw_start:
            message = data[1:]
            if len(message) == self.board.request_size(message) < 256:
                self._message.clear()
                return [message]
        return [request for byte in data if (request := self._take(byte))]

    def _take(self, byte: int) -> bytes | None:
        saw_start, message = self._saw_start, self._message
        self._saw_start = byte == 0x2B and not saw_start
        if self._saw_start:
            return None
        if saw_start and byte != 0x2B:
            message[:] = (byte,)
        elif message:
            message.append(byte)
            size = self.board.request_size(message)
            if size > _LONGEST_REQUEST[self.board.generation]:
                message.clear()
            elif len(message) >= size:
                self._message = bytearray()
                return bytes(message)
        return None


def frame(message: bytes) -> bytes:
    return b"+" + message.replace(b"+", b"++")


class SerialSimulator(ThreadedTransport):
    """With `baud`, each byte in either direction takes the time of 10 bits."""

    def __init__(
        self,
        board: AnyBoard,
        symlink: str | Path | None = None,
        *,
        baud: int | None = None,
        faults: Faults | None = None,
        boot_text: bytes = b"",
        quirks: Quirks | None = None,
    ) -> None:
        super().__init__(board, faults)
        self.quirks = quirks or Quirks()
        self.lines_printed = 0
        self._print_at = self._deaf_until = self._polled_at = 0.0
        self._symlink = None if symlink is None else Path(symlink).absolute()
        self._baud = baud
        self._byte_time = 10 / baud if baud else 0.0
        self._spin_time = SPIN_TIME if baud else 0.0
        self._boot_text = boot_text
        self._receiver = Receiver(board)
        self._heard_until = self._sent_until = 0.0

    @property
    def address(self) -> str:
        """The pty itself, which a replug changes."""
        return self._pty.device

    @property
    def port(self) -> str:
        """What a host should open: the symbolic link if there is one."""
        return str(self._symlink or self.address)

    @property
    def link(self) -> dict[str, Any]:
        return {"kind": "serial", "port": self.port, "baud": self._baud or 115200}

    def send(self, data: bytes) -> None:
        """Put bytes on the line unasked, at once."""
        self._pty.write(data)

    def _open(self) -> None:
        self._pty = Pty(self._symlink, self._restart if self.quirks.deaf_after_open else None)
        self._heard_until = self._sent_until = 0.0
        self._pty.write(self._boot_text)

    def _close(self) -> None:
        self._pty.close()

    def _restart(self) -> None:
        self._deaf_until = time.monotonic() + self.quirks.deaf_after_open

    def _step(self) -> None:
        quirks = self.quirks
        announces = self.board.options.debug_frame or quirks.cut_tx
        patience = DEBUG_FRAME_PERIOD if announces else None
        if quirks.print_rate:
            patience = min(self._print(), DEBUG_FRAME_PERIOD)
        if self._wait((self._pty.descriptor,), patience):
            now = time.monotonic()
            self._hear(self._pty.read(), now)
        elif announces and not self._outbox and (message := self._debug_frame()):
            self._transmit(frame(message), time.monotonic())

    def _debug_frame(self) -> bytes | None:
        if self.quirks.cut_tx:
            return self.board.seal(Reply(Status.DEBUG_FRAME))
        return debug_frame(self.board, self.faults)

    def _print(self) -> float:
        """Print a line if one is due, and return the time until the next."""
        now, period = time.monotonic(), 1 / self.quirks.print_rate
        if now >= self._print_at:
            self._print_at = max(self._print_at + period, now)
            if self._sent_until < now + period:  # a firmware waits for its UART
                self.lines_printed += 1
                self._transmit(b"[%6d] speed +1500 rpm, ok\r\n" % self.lines_printed, now)
        return self._print_at - now

    def _hear(self, data: bytes, now: float) -> None:
        faults, board = self.faults, self.board
        self._heard_until = max(now, self._heard_until) + len(data) * self._byte_time
        if faults.echo:
            self._send_at(self._heard_until, partial(self._pty.write, data))
        if faults.mute or self.quirks.cut_tx or now < self._deaf_until:
            return
        if self.quirks.poll_period and data:
            if now < self._polled_at + self.quirks.poll_period:
                return
            data, self._polled_at = data[:1], now
        if self._receiver.board is not board or self._receiver.resets != board.resets:
            self._receiver = Receiver(board)
        for request in self._receiver.feed(data):
            struck = faults.draw(request[0])
            self._send_reply(answer(board, request, faults, struck), struck)

    def _send_reply(self, reply: bytes | None, struck: dict[str, float]) -> None:
        wire, rest = frame(reply) if reply else b"", b""
        if reply and "collision" in struck:
            wire, rest = self.faults.collide(wire)
        elif reply:
            wire += self.quirks.trailer
        if "noise" in struck:
            wire = self.faults.noise() + wire
        if wire:
            self._transmit(wire, self._heard_until + struck.get("late_reply", 0.0))
        if rest:
            self._transmit(rest + self.quirks.trailer, self._sent_until + _COLLISION_PAUSE)
        self._polled_at = 0.0  # it has taken the request's last byte
        if reply and self.quirks.deaf_after_reply:
            self._deaf_until = self._sent_until + self.quirks.deaf_after_reply

    def _transmit(self, wire: bytes, earliest: float) -> None:
        if self.quirks.wrong_rate:
            wire = wire.translate(_AT_WRONG_RATE)
        start = max(earliest, self._sent_until)
        self._sent_until = start + len(wire) * self._byte_time
        delay = self.quirks.round_trip
        if not self.faults.lumps:
            self._send_at(self._sent_until + delay, partial(self._pty.write, wire))
            return
        due = math.ceil(start / LUMP_PERIOD) * LUMP_PERIOD
        if self._baud:
            cut, lump = int((due - start) / self._byte_time), LUMP_PERIOD / self._byte_time
        else:  # an unpaced reply takes no time and would always fit one lump
            cut, lump = self.faults.random.randint(1, len(wire)), len(wire)
        while wire:
            self._send_at(due + delay, partial(self._pty.write, wire[:cut]))
            wire, cut, due = wire[cut:], math.ceil(lump), due + LUMP_PERIOD
