"""Two ways onto a CAN bus: any of python-can's interfaces, or a pty that plays an slcan adapter."""

import contextlib
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fmbridge.simulator.transports.pty import Pty

_SIZES = (*range(9), 12, 16, 20, 24, 32, 48, 64)  # by length code
_LONGEST_LINE = 150


class CanFrame(NamedTuple):
    identifier: int
    data: bytes
    extended: bool = False
    fd: bool = False


class SlcanPort:
    def __init__(self, symlink: Path | None) -> None:
        self._pty = Pty(symlink)
        self.opened_at = -math.inf
        self._unfinished = b""
        self.descriptor: int | None = self._pty.descriptor
        self.channel = self._pty.device

    def receive(self, timeout: float) -> list[CanFrame]:
        *lines, unfinished = (self._unfinished + self._pty.read()).split(b"\r")
        self._unfinished = unfinished[:_LONGEST_LINE]
        frames = []
        for line in (line.decode("latin-1") for line in lines):
            if line[:1].lower() in ("t", "d", "b"):
                end = 9 if line[0].isupper() else 4
                with contextlib.suppress(ValueError):
                    identifier, data = int(line[1:end], 16), bytes.fromhex(line[end + 1 :])
                    frames.append(CanFrame(identifier, data, end == 9, line[0] not in "tT"))
            elif line == "O":
                self.opened_at = time.monotonic()
        return frames

    def send(self, frames: list[CanFrame]) -> None:
        self._pty.write("".join(map(_slcan_line, frames)).encode())

    def close(self) -> None:
        self._pty.close()


def _slcan_line(frame: CanFrame) -> str:
    kind = "d" if frame.fd else "t"
    head = (
        f"{kind.upper()}{frame.identifier:08X}"
        if frame.extended
        else f"{kind}{frame.identifier:03X}"
    )
    return f"{head}{_SIZES.index(len(frame.data)):X}{frame.data.hex().upper()}\r"


class BusPort:
    descriptor: int | None = None
    opened_at = -math.inf  # on a real bus, nothing shows when a host joins

    def __init__(self, settings: Mapping[str, Any]) -> None:
        import can

        try:
            self._bus = can.Bus(ignore_config=True, **settings)
        except (can.CanError, NotImplementedError, ImportError) as error:
            raise OSError(f"the CAN bus did not open: {error}") from error
        self.channel = str(settings["channel"])

    def receive(self, timeout: float) -> list[CanFrame]:
        import can

        try:
            heard = self._bus.recv(timeout)
        except (can.CanError, OSError):
            time.sleep(timeout)  # an interface that is down fails at once, each time
            return []
        if heard is None or heard.is_error_frame or heard.is_remote_frame:
            return []
        return [
            CanFrame(heard.arbitration_id, bytes(heard.data), heard.is_extended_id, heard.is_fd)
        ]

    def send(self, frames: list[CanFrame]) -> None:
        import can

        deadline = time.monotonic() + 0.5
        for identifier, data, extended, fd in frames:
            message = can.Message(
                arbitration_id=identifier, data=data, is_extended_id=extended, is_fd=fd
            )
            while time.monotonic() < deadline:
                try:
                    self._bus.send(message, 0.5)
                    break
                except (can.CanError, OSError):
                    time.sleep(0.001)  # SocketCAN refuses at once when its queue is full

    def close(self) -> None:
        self._bus.shutdown()
