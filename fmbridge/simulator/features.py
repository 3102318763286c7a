"""What a firmware offers besides memory. Both generations of driver treat these alike."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from fmbridge.protocol.codes import APP_COMMAND_NONE, APP_COMMAND_RUNNING


class AppCommand(NamedTuple):
    #: Arguments to result and data.
    run: Callable[[bytes], tuple[int, bytes]]
    #: Arguments to the ticks that pass before it runs.
    duration: Callable[[bytes], int] = lambda arguments: 1
    #: It runs during the first status query, however long that takes to come.
    callback: bool = False


UNKNOWN_APP_COMMAND = AppCommand(lambda arguments: (0x7F, b""))


class CommandSlot:
    """The one application command that a board can hold."""

    def __init__(self, commands: dict[int, AppCommand]) -> None:
        self._commands = commands
        self._arguments = b""
        self._result = APP_COMMAND_NONE
        self.pending: AppCommand | None = None
        self.data = b""
        #: 0 unless the main loop is working on a command.
        self.ticks_left = 0

    def send(self, code: int, arguments: bytes) -> None:
        self._result, self._arguments, self.data = APP_COMMAND_RUNNING, arguments, b""
        if code != APP_COMMAND_NONE:  # which is the driver's own mark for an empty slot
            self.pending = command = self._commands.get(code, UNKNOWN_APP_COMMAND)
            self.ticks_left = 0 if command.callback else max(1, command.duration(arguments))

    def status(self) -> int:
        if self.pending is not None and self.pending.callback:
            self._finish()
        return self._result

    def elapse(self, ticks: int) -> None:
        if self.ticks_left:
            self.ticks_left -= ticks
            if not self.ticks_left:
                self._finish()

    def _finish(self) -> None:
        command, self.pending = self.pending, None
        if command is not None:
            self._result, self.data = command.run(self._arguments)


@dataclass
class DriverPipe:
    port: int
    name: str
    #: Element size and kind, as GETPIPE reports them. 0 is text.
    type: int = 0
    input_size: int = 256
    output_size: int = 1024
    #: Called during each exchange, once the host's bytes are in `input`.
    serve: Callable[["DriverPipe"], None] | None = None
    input: bytearray = field(default_factory=bytearray)
    output: bytearray = field(default_factory=bytearray)
    _toggle: int = 0
    _accepted: int = 0

    def reset(self) -> None:
        self.input.clear()
        self.output.clear()
        self._toggle = self._accepted = 0

    def write(self, data: bytes | bytearray) -> int:
        """Queue as much for the host as fits, and return how much that was."""
        data = data[: self.output_size - len(self.output)]
        self.output += data
        return len(data)

    def expects(self, first_byte: int) -> bool:
        """Say whether a request is new, and no repeat."""
        return first_byte & 0x80 == self._toggle

    def exchange(self, first_byte: int, acknowledged: int, data: bytes, most: int) -> bytes:
        if self.expects(first_byte):
            self._toggle ^= 0x80
            del self.output[:acknowledged]
            data = data[: self.input_size - len(self.input)]
            self.input += data
            self._accepted = len(data)
        if self.serve is not None:
            self.serve(self)
        return bytes((first_byte, self._accepted)) + self.output[:most]


def echo(pipe: DriverPipe) -> None:
    del pipe.input[: pipe.write(pipe.input)]


class RecorderMemory(NamedTuple):
    name: str
    address: int
    size: int
    period_ns: int


@dataclass
class EepromResource:
    """A user resource that behaves like an EEPROM: a reset leaves its content alone."""

    content: bytearray
    #: IOCTL code to a function from input to output.
    controls: dict[int, Callable[[bytes], bytes]] = field(default_factory=dict)

    def write(self, offset: int, data: bytes) -> int:
        data = data[: max(0, len(self.content) - offset)]
        self.content[offset : offset + len(data)] = data
        return len(data)
