"""A board that answers as the V2.0 driver does."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from fmbridge.protocol.codes import Status
from fmbridge.protocol.messages import OK, Reply, long_reply
from fmbridge.simulator.board import Options, SimulatedBoard
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.legacy.recorder import LegacyDriverRecorder
from fmbridge.simulator.legacy.request import Fields
from fmbridge.simulator.memory import Crash
from fmbridge.simulator.request import Refusal, Request
from fmbridge.simulator.tables import version_2

Handler = Callable[[Fields], Reply]
FAST = 0xC0


@dataclass(kw_only=True)
class LegacyOptions(Options):
    buffer_size: int = 60
    protocol_version: int = 3
    version: tuple[int, int] = (2, 0)
    #: A 32-bit board has the commands with 16-bit addresses too.
    plain_commands: bool = False
    #: The recorder's size is reported in units of 64 bytes.
    large_recorder: bool = False


class LegacyBoard(SimulatedBoard[LegacyOptions]):
    """Its address width, word size and byte order are those of its firmware."""

    generation = "legacy"
    features: ClassVar[dict[str, tuple[int, ...]]] = {
        "write": (0x02, 0x05),
        "masked_write": (0x03, 0x06),
        "fast_read": (0xD0, 0xD1, 0xD2, 0xE0, 0xE1, 0xE2),
        "fast_write": (0xE3, 0xE4, 0xE5, 0xF0, 0xF1),
        "scope": (0x08, 0x0A, 0xC5),
        "recorder": (0x09, 0x0B, 0xC1, 0xC2, 0xC3, 0xC4, 0xC9),
        "float_trigger": (),
        "app_commands": (0x10, 0xC6, 0xD3),
        "app_command_data": (0xD3,),
        "tsa": (0x11, 0x12, 0xD4, 0xE6),
        "pipes": (0x15,),
    }
    _table_row = staticmethod(version_2)

    def __init__(self, firmware: Firmware, **options: Any) -> None:
        super().__init__(firmware, LegacyOptions(**options))

    @property
    def buffer_size(self) -> int:
        return self.options.buffer_size

    @staticmethod
    def check_byte(message: bytes) -> int:
        return -sum(message) & 0xFF

    @staticmethod
    def header_size(code: int) -> int:
        return 1 if code >= FAST else 2

    def request_size(self, start: bytes | bytearray) -> int:
        if start[0] >= FAST:
            return 2 + 2 * (start[0] >> 4 & 3)
        # The driver's count wraps at length 255, which then passes for the sum.
        return 2 if len(start) < 2 or start[1] == 255 else start[1] + 3

    def _start_driver(self) -> None:
        self._scope: list[tuple[int, int]] = []
        self._recorder = None
        if self.firmware.recorders and "recorder" not in self.options.without:
            self._recorder = LegacyDriverRecorder(self, self.firmware.recorders[0])
        self._samplers = [self._recorder] if self._recorder else []
        wide = self.firmware.address_bits == 32
        narrow = not wide or self.options.plain_commands
        self._handlers: dict[int, tuple[Handler, int]] = {}
        for plain, extended, handler in self._commands():
            if plain is not None and (narrow or plain == extended):
                self._handlers[plain] = handler, 2
            if extended is not None and wide:
                self._handlers[extended] = handler, 4
        if wide:  # these two would have to answer with half an address
            self._handlers.pop(0x11, None)
            self._handlers.pop(0xC4, None)

    def _commands(self) -> list[tuple[int | None, int | None, Handler]]:
        """Return each command's code with 16-bit addresses, its code with 32, and its handler."""
        commands: list[tuple[int | None, int | None, Handler]] = [
            (0x01, 0x04, lambda fields: self._read(fields.number(), fields)),
            (0x02, 0x05, lambda fields: self._write(fields.number(), False, fields)),
            (0x03, 0x06, lambda fields: self._write(fields.number(), True, fields)),
            (0xD0, 0xE0, partial(self._read, 1)),
            (0xD1, 0xE1, partial(self._read, 2)),
            (0xD2, 0xE2, partial(self._read, 4)),
            (0xE3, None, partial(self._write, 1, False)),
            (0xE4, None, partial(self._write, 2, False)),
            (0xF0, None, partial(self._write, 4, False)),
            (0xE5, None, partial(self._write, 1, True)),
            (0xF1, None, partial(self._write, 2, True)),
            (0x08, 0x0A, self._set_up_scope),
            (0xC5, 0xC5, self._read_scope),
            (0x10, 0x10, self._send_command),
            (0xC6, 0xC6, lambda _: Reply(0, bytes((self.slot.status(),)))),
            (0xD3, 0xD3, self._command_data),
            (0x11, 0x12, self._describe_table),
            (0xD4, 0xE6, self._text_size),
            (0x15, 0x15, self._use_pipe),
        ]
        if (recorder := self._recorder) is None:
            return [*commands, (0xC8, 0xC8, self._info)]
        return [
            *commands,
            (0xC0, 0xC0, self._info),
            (0x09, 0x0B, recorder.set_up),
            (0xC1, 0xC1, recorder.start),
            (0xC2, 0xC2, recorder.stop),
            (0xC3, 0xC3, recorder.status),
            (0xC4, 0xC9, recorder.locate),
        ]

    def _execute(self, code: int, request: Request, session: Hashable) -> Reply:
        if code not in self._handlers:
            raise Refusal(Status.UNKNOWN_COMMAND)
        handler, address_size = self._handlers[code]
        reply = handler(Fields(self, request, address_size))
        if len(reply.data) > max(self.buffer_size, 35):
            raise Crash("the reply overruns the communication buffer")
        return reply

    def _info(self, fields: Fields) -> Reply:
        options, firmware = self.options, self.firmware
        flags = (firmware.byte_order == "big") | options.large_recorder << 4
        brief = (options.protocol_version, flags, firmware.bus_width, *options.version)
        info = bytes((*brief, options.buffer_size))
        if self._recorder is not None:
            buffer = self._recorder.buffer
            info += fields.pack(buffer.size // 64 if options.large_recorder else buffer.size, 2)
            info += fields.pack(_time_base(buffer.period_ns), 2)
            info += options.name.encode()[:25].ljust(25, b"\0")
        return Reply(0, info)

    def _read(self, size: int, fields: Fields) -> Reply:
        address = fields.address()
        if address or size:
            self.require_access(address, size)
        if size > self.buffer_size:
            raise Refusal(Status.REPLY_TOO_LONG)
        self._require_whole_words(size)
        return Reply(0, self.firmware.memory.read(address, size))

    def _write(self, size: int, masked: bool, fields: Fields) -> Reply:
        address, take = fields.address(), fields.request.take
        self.require_access(address, size, write=True)
        self._require_whole_words(size)
        self.firmware.memory.write(address, take(size), take(size) if masked else None)
        return OK

    def _require_whole_words(self, size: int) -> None:
        if size % self.firmware.bus_width:
            self.note_hazard(f"{size} bytes were accessed on a word-addressed board")

    def _set_up_scope(self, fields: Fields) -> Reply:
        self._scope = []
        self._scope = fields.variables()
        if sum(size for _, size in self._scope) > self.buffer_size:
            self.note_hazard("a scope larger than the communication buffer was accepted")
        return OK

    def _read_scope(self, fields: Fields) -> Reply:
        if not self._scope:
            raise Refusal(Status.NOT_SET_UP)
        return Reply(0, b"".join([self.firmware.memory.read(*place) for place in self._scope]))

    def _send_command(self, fields: Fields) -> Reply:
        if self.slot.pending is not None:
            raise Refusal(Status.BUSY)
        if not 0 < fields.request.size <= self.options.max_arguments + 1:
            raise Refusal(Status.BAD_BUFFER)
        self.slot.send(fields.number(), fields.request.rest())
        return OK

    def _command_data(self, fields: Fields) -> Reply:
        length, offset = fields.request.take(2)
        if self.slot.pending is not None:
            raise Refusal(Status.BUSY)
        if length > self.buffer_size:
            raise Refusal(Status.REPLY_TOO_LONG)
        if offset + length > len(self.slot.data):
            raise Refusal(Status.BAD_SIZE)
        return Reply(0, self.slot.data[:length])  # the driver checks the offset, then forgets it

    def _describe_table(self, fields: Fields) -> Reply:
        index, places = fields.number(2), self.tables.places
        address, size = places[index] if index < len(places) else (0, 0)
        flags = 0x0102 if self.firmware.address_bits == 32 else 0x0002
        return Reply(0, fields.pack(flags, 2) + fields.pack(size, 2) + fields.pack_address(address))

    def _text_size(self, fields: Fields) -> Reply:
        size = self.firmware.memory.text_size(fields.address(), self.firmware.bus_width)
        return Reply(0, fields.pack(size & 0xFFFF, 2))

    def _use_pipe(self, fields: Fields) -> Reply:
        if not fields.request.size:
            raise Refusal(Status.PIPE_ERROR)
        (first, acknowledged), data = fields.request.take(2), fields.request.rest()
        if not first & 0x7F:  # port 0 matches an unused slot
            return long_reply(bytes((first, 0)))
        for pipe in self.firmware.pipes:
            if pipe.port == first & 0x7F:
                if acknowledged and not pipe.output and pipe.expects(first):
                    raise Crash("bytes were acknowledged on a pipe with no output")
                return long_reply(pipe.exchange(first, acknowledged, data, self.buffer_size - 3))
        raise Refusal(Status.PIPE_ERROR)


def _time_base(nanoseconds: int) -> int:
    """Return 14 bits of value below 2 bits of unit, or 0 for a period that has no such form."""
    for unit, scale in enumerate((10**9, 10**6, 10**3, 1)):
        if not nanoseconds % scale and nanoseconds // scale < 1 << 14:
            return unit << 14 | nanoseconds // scale
    return 0
