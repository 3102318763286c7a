"""A serial port as a stream of bytes: opened exclusively, and never blocking the event loop."""

import asyncio
import contextlib
import errno
import fcntl
import grp
import os
import termios
from collections.abc import Callable
from pathlib import Path

import serial
from serial_asyncio import SerialTransport

from fmbridge.errors import LinkLost
from fmbridge.links.settings import SerialSettings
from fmbridge.links.threads import in_own_thread

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_READ_SIZE = 4096


class _Device(serial.Serial):
    """pyserial sets DTR and RTS on opening, which can reset a board. This sets them on request."""

    def __init__(self, settings: SerialSettings) -> None:
        self._wanted = settings
        super().__init__(
            baudrate=settings.baud,
            parity=_PARITIES[settings.parity],
            stopbits=settings.stop_bits,
            timeout=0,
            write_timeout=0,
            exclusive=True,
        )
        self.port = str(settings.port)

    def _update_dtr_state(self) -> None:
        if self._wanted.dtr is not None:
            self._dtr_state = self._wanted.dtr
            super()._update_dtr_state()  # type: ignore[misc]

    def _update_rts_state(self) -> None:
        if self._wanted.rts is not None:
            self._rts_state = self._wanted.rts
            super()._update_rts_state()  # type: ignore[misc]

    def _reconfigure_port(self, force_update: bool = False) -> None:
        # The transport sets the timeouts again, on the event loop, where a USB call could stall.
        if force_update:
            super()._reconfigure_port(force_update)  # type: ignore[misc]

    def take(self) -> None:
        self.open()
        try:
            attributes = termios.tcgetattr(self.fileno())
            attributes[2] &= ~termios.HUPCL  # or closing would drop DTR and RTS
            termios.tcsetattr(self.fileno(), termios.TCSANOW, attributes)
            fcntl.ioctl(self.fileno(), termios.TIOCEXCL)  # pyserial's lock is only advisory
        except BaseException:
            self.close()
            raise
        with contextlib.suppress(ValueError):  # USB-CDC and ptys have no such setting
            self.set_low_latency_mode(True)

    def release(self) -> None:
        with contextlib.suppress(OSError, termios.error):
            fcntl.ioctl(self.fileno(), termios.TIOCNXCL)
            termios.tcflush(self.fileno(), termios.TCOFLUSH)  # or close() waits for a dead line
        with contextlib.suppress(OSError):
            self.close()


class _Transport(SerialTransport):  # type: ignore[misc]
    """pyserial-asyncio defers each write by a loop turn, spins when full and drains on the loop."""

    _closing: bool

    def write(self, data: bytes) -> None:
        # One short request is out at a time, so a full buffer means that the port is stuck.
        try:
            if os.write(self._serial.fd, data) < len(data):
                raise BlockingIOError(errno.EAGAIN, "it takes no more data")
        except OSError as error:
            self.fail(error)

    def _read_ready(self) -> None:
        try:
            data = os.read(self._serial.fd, _READ_SIZE)
        except BlockingIOError:
            return
        except OSError as error:
            self.fail(error)
            return
        if data:
            self._protocol.data_received(data)
        else:
            self.fail(OSError(errno.ENODEV, "the device has hung up"))

    def fail(self, error: OSError | None) -> None:
        if not self._closing:
            self._closing = True
            self._remove_reader()
            self._protocol.connection_lost(error)


class SerialPort(asyncio.Protocol):
    """Calls `on_data` with what arrives, and `on_lost` once if the device fails."""

    def __init__(
        self,
        settings: SerialSettings,
        on_data: Callable[[bytes], None],
        on_lost: Callable[[LinkLost], None],
    ) -> None:
        self.settings = settings
        self.data_received = on_data  # type: ignore[method-assign, assignment]
        self._on_lost = on_lost
        self._transport: _Transport | None = None
        self._closed = LinkLost("port_closed", f"{settings.port} is not open.")
        self._lost: LinkLost | None = self._closed

    @property
    def is_open(self) -> bool:
        return self._lost is None

    async def open(self) -> None:
        if self.is_open:
            return
        await self.close()
        loop = asyncio.get_running_loop()
        device = _Device(self.settings)
        try:
            await in_own_thread(device.take, undo=device.release)
        except (OSError, ValueError, termios.error) as error:
            raise _explain(self.settings, error) from error
        self._transport, self._lost = _Transport(loop, self, device), None

    def write(self, data: bytes) -> None:
        """Send at once, or raise LinkLost."""
        if self._transport is not None and self._lost is None:
            self._transport.write(data)
        if self._lost is not None:
            raise self._lost.with_traceback(None)

    def check_identity(self) -> None:
        """Raise LinkLost if the port's name has passed to another device, as after a replug."""
        if self._transport is not None and self._lost is None:
            with contextlib.suppress(OSError):
                named = self.settings.port.stat()
                if os.path.samestat(named, os.fstat(self._transport.serial.fd)):
                    return
            self._transport.fail(OSError(errno.ENODEV, "the device is gone"))
        raise (self._lost or self._closed).with_traceback(None)

    async def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            transport.fail(None)
            await in_own_thread(transport.serial.release)

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = self._closed
        if isinstance(exc, OSError):
            message = f"{self.settings.port} has failed: {exc.strerror}. Check its cable."
            self._lost = LinkLost("port_lost", message)
        self._on_lost(self._lost)


def _explain(settings: SerialSettings, error: Exception) -> LinkLost:
    port = str(settings.port)
    number = error.errno if isinstance(error, OSError) else None
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        cure = "Plug the board in, or find its name with `fmbridge ports`."
        return LinkLost("port_missing", f"{port} does not exist. {cure}")
    if number in (errno.EBUSY, errno.EAGAIN):
        cure = f"Stop that program, often a terminal or ModemManager; `fuser -v {port}` names it."
        return LinkLost("port_busy", f"Another program has {port} open. {cure}")
    if number in (errno.EACCES, errno.EPERM):
        group = _group_of(port)
        cure = (
            f"Run `sudo usermod -aG {group} $USER` and log in again, "
            f"or add SupplementaryGroups={group} to the systemd unit."
        )
        return LinkLost("port_denied", f"No permission to open {port}. {cure}")
    cure = "Check that it is a serial port that supports this baud rate, parity and stop bits."
    return LinkLost("port_unusable", f"Cannot set up {settings}: {error}. {cure}")


def _group_of(port: str) -> str:
    with contextlib.suppress(OSError, KeyError):
        if group_id := Path(port).stat().st_gid:
            return grp.getgrgid(group_id).gr_name
    return "dialout"
