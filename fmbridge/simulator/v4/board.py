"""A board that answers as driver 3.0.13 does."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from fmbridge.protocol.codes import Code, Feature, Level, Status
from fmbridge.protocol.crc import crc8
from fmbridge.protocol.leb128 import uleb
from fmbridge.protocol.messages import OK, Reply, long_reply
from fmbridge.simulator.board import Options, SimulatedBoard
from fmbridge.simulator.features import DriverPipe
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.memory import Crash
from fmbridge.simulator.request import Refusal, Request
from fmbridge.simulator.tables import version_3
from fmbridge.simulator.v4.access import DriverSession, Locks, Passwords, random_salt
from fmbridge.simulator.v4.reading import Ignored, read_unless_ignored
from fmbridge.simulator.v4.recorder import RecordedVariable, V4DriverRecorder
from fmbridge.simulator.v4.resources import use_resource
from fmbridge.simulator.v4.scope import DriverScope

Instance = TypeVar("Instance")

_FRAMING = 4  # start, command, length and CRC
_LEVELS: dict[int, int] = {
    Code.READMEM: Level.READ,
    Code.READMEM_BA: Level.READ,
    Code.FEATLOCK: Level.READ,
    Code.WRITEMEM: Level.WRITE,
}


#: What the driver reports unless a project says otherwise, so that all builds look alike.
DEFAULT_IDENTITY: dict[str, Any] = {
    "name": "Not defined",
    "description": "Not defined",
    "build_date": "Build date not specified",
}


@dataclass(kw_only=True)
class V4Options(Options):
    mtu: int = 240
    version: str = "3.0.13"
    description: str = "Simulated motor controller"
    build_date: str = "2026-01-15 10:00:00"
    #: The remote-access flag of F1.
    remote: bool = True
    base_address: int = 0x20000000
    scopes: int = 2
    #: The last symbol table was added at run time, so its size lingers past the end of the list.
    run_time_table: bool = True
    #: Network peers at once. Above 1, features must be locked before use.
    sessions: int = 1
    #: Level (1 read, 2 write, 3 flash) to password.
    passwords: Mapping[int, str] = field(default_factory=dict)
    new_salt: Callable[[], bytes] = random_salt
    #: Recorders that count in RC, but that the firmware never created.
    uncreated_recorders: Collection[int] = ()
    #: The variables and the number of points with which the firmware starts recorder 0 at boot.
    own_recording: tuple[Sequence[RecordedVariable], int] | None = None
    #: Bytes in the receive queue of FMSTR_SHORT_INTR. A slow main loop loses longer requests.
    receive_queue: int | None = None
    #: Reads that touch these addresses get no reply, and do no harm.
    ignored: range = range(0)
    #: The symbol tables have the flag of a 56800E.
    dsc: bool = False


class V4Board(SimulatedBoard[V4Options]):
    generation = "v4"
    features: ClassVar[dict[str, tuple[int, ...]]] = {
        "write": (Code.WRITEMEM,),
        "base_address": (Code.READMEM_BA,),
        "scope": (Code.SETOSC, Code.READOSC),
        "recorder": (Code.SETREC, Code.GETREC),
        "float_trigger": (),
        "pipes": (Code.PIPE, Code.GETPIPE),
        "tsa": (Code.GETTSAINFO, Code.GETSTRLEN),
        "resources": (Code.URESRWI,),
        "app_commands": (Code.SENDAPPCMD, Code.GETAPPCMDSTS, Code.GETAPPCMDDATA),
        "discovery": (),
    }
    _table_row = staticmethod(version_3)

    def __init__(self, firmware: Firmware, **options: Any) -> None:
        #: How many requests were lost in the receive queue, or ignored.
        self.unanswered = 0
        super().__init__(firmware, V4Options(**options))

    @property
    def buffer_size(self) -> int:
        return self.options.mtu

    @staticmethod
    def check_byte(message: bytes) -> int:
        return crc8(message)

    @staticmethod
    def header_size(code: int) -> int:
        return 2

    def request_size(self, start: bytes | bytearray) -> int:
        return start[1] + 3 if len(start) > 1 else 3

    def handle(self, code: int, payload: bytes = b"", session: Hashable = None) -> Reply | None:
        queue = self.options.receive_queue
        if queue is not None and len(payload) + payload.count(b"+") + _FRAMING >= queue:
            self.unanswered += 1
            return None
        try:
            return super().handle(code, payload, session)
        except Ignored:
            self.unanswered += 1
            return None

    def level(self, session: Hashable = None) -> int:
        """Return the access level that a session holds."""
        known = self._sessions.get(session)
        return self._passwords.starting_level if known is None else known.level

    def end_session(self, session: Hashable) -> None:
        """Forget a network peer's level, and free its locks."""
        with self.lock:
            if (ended := self._sessions.pop(session, None)) is not None:
                self._locks.free(ended)

    def _start_driver(self) -> None:
        options, without = self.options, self.options.without
        self._passwords = Passwords(options.passwords, options.new_salt)
        self._sessions: dict[Hashable, DriverSession] = {}
        self._locks = Locks()
        self._scopes = [
            DriverScope(self) for _ in range(0 if "scope" in without else options.scopes)
        ]
        buffers = [] if "recorder" in without else self.firmware.recorders
        self._samplers = self._recorders = [V4DriverRecorder(self, buffer) for buffer in buffers]
        if options.own_recording is not None:
            self._recorders[0].start_by_itself(*options.own_recording)
        self._pipes = [] if "pipes" in without else self.firmware.pipes
        self._handlers: dict[int, Callable[[Request, DriverSession], Reply]] = {
            Code.GETCONFIG: self._get_config,
            Code.READMEM: lambda request, _: self._read(request.uleb(), request.uleb()),
            Code.READMEM_BA: self._read_from_base,
            Code.WRITEMEM: self._write,
            Code.SETREC: lambda r, s: self._operate(self._recorder, Feature.RECORDER, r, s),
            Code.GETREC: lambda r, _: long_reply(self._recorder(r.u8()).query(r.u8())),
            Code.SETOSC: lambda r, s: self._operate(self._scope, Feature.SCOPE, r, s),
            Code.READOSC: self._read_scope,
            Code.PIPE: self._use_pipe,
            Code.GETPIPE: self._describe_pipe,
            Code.GETTSAINFO: self._describe_table,
            Code.GETSTRLEN: lambda r, _: long_reply(uleb(self.firmware.memory.text_size(r.uleb()))),
            Code.URESRWI: lambda r, _: long_reply(use_resource(self.firmware, r, options.mtu)),
            Code.SENDAPPCMD: self._send_command,
            Code.GETAPPCMDSTS: self._command_status,
            Code.GETAPPCMDDATA: self._command_data,
        }
        if options.passwords:
            self._handlers[Code.AUTH1] = self._passwords.challenge
            self._handlers[Code.AUTH2] = self._passwords.judge
        if options.sessions > 1:
            self._handlers[Code.FEATLOCK] = self._change_lock

    def _execute(self, code: int, request: Request, session: Hashable) -> Reply:
        if (handler := self._handlers.get(code)) is None:
            raise Refusal(Status.UNKNOWN_COMMAND)
        if (peer := self._sessions.get(session)) is None:
            peer = self._sessions[session] = DriverSession(self._passwords.starting_level)
        if peer.level < _LEVELS.get(code, 0):
            raise Refusal(Status.PASSWORD_NEEDED)
        reply = handler(request, peer)
        if len(reply.data) > self.options.mtu:
            raise Crash("the reply overruns the communication buffer")
        return reply

    def _configuration(self) -> dict[bytes, bytes | None]:
        options = self.options
        flags = (self.firmware.byte_order == "big") | options.remote << 1
        return {
            b"MTU": uleb(options.mtu),
            b"VS": options.version.encode() + b"\0",
            b"NM": options.name.encode() + b"\0",
            b"DS": options.description.encode() + b"\0",
            b"BD": options.build_date.encode() + b"\0",
            b"F1": bytes((flags | self._passwords.lowest << 4,)),
            b"BA": None if "base_address" in options.without else uleb(options.base_address),
            b"RC": bytes((len(self._recorders),)),
            b"SC": bytes((len(self._scopes),)),
            b"PV": b"\4",
            b"PC": bytes((len(self._pipes),)),
        }

    def _get_config(self, request: Request, session: DriverSession) -> Reply:
        items, index = self._configuration(), request.sleb()
        if index > len(items):
            raise Crash(f"configuration index {index} is past the end of the list")
        if index < 0:
            raise Refusal(Status.ACCESS_DENIED)
        name = list(items)[index - 1] if index else request.strz()[:3]
        if (value := items.get(name)) is None:
            raise Refusal(Status.ACCESS_DENIED)
        return long_reply(name + b"\0" + value)

    def _read(self, address: int, size: int) -> Reply:
        self.require_access(address, size)
        if self.options.safety and any(each.has_records_at(address) for each in self._recorders):
            raise Refusal(Status.ACCESS_DENIED)
        if size > self.options.mtu:
            raise Refusal(Status.REPLY_TOO_LONG)
        return Reply(0, read_unless_ignored(self, address, size))

    def _read_from_base(self, request: Request, session: DriverSession) -> Reply:
        return self._read((self.options.base_address + request.sleb()) & 0xFFFFFFFF, request.uleb())

    def _write(self, request: Request, session: DriverSession) -> Reply:
        flags, address, size = request.u8(), request.uleb(), request.uleb()
        self.require_access(address, size, write=True)
        data = request.take(size)
        self.firmware.memory.write(address, data, request.take(size) if flags & 1 else None)
        return OK

    def _require_lock(self, feature: int, instance: int, session: DriverSession) -> None:
        if self.options.sessions > 1:
            self._locks.require((feature, instance), session)

    def _change_lock(self, request: Request, session: DriverSession) -> Reply:
        feature, instance, take = request.take(3)
        instances: dict[int, Sequence[int]] = {
            Feature.SCOPE: range(len(self._scopes)),
            Feature.RECORDER: range(len(self._recorders)),
            Feature.APP_COMMANDS: () if "app_commands" in self.options.without else (0,),
            Feature.FLASH: (0,),
            Feature.PIPE: [pipe.port for pipe in self._pipes],
        }
        if instance not in instances.get(feature, ()):
            raise Refusal(Status.NO_SUCH_FEATURE)
        self._locks.change((feature, instance), session, bool(take))
        return OK

    def _scope(self, index: int) -> DriverScope:
        return _pick(self._scopes, index)

    def _recorder(self, index: int) -> V4DriverRecorder:
        if index in self.options.uncreated_recorders:
            raise Refusal(Status.NO_SUCH_INSTANCE)
        return _pick(self._recorders, index)

    def _operate(
        self,
        find: Callable[[int], DriverScope | V4DriverRecorder],
        feature: int,
        request: Request,
        session: DriverSession,
    ) -> Reply:
        if not request.size:
            raise Refusal(Status.BAD_SIZE)
        unit = find(index := request.u8())
        self._require_lock(feature, index, session)
        while request.remaining > 0:
            operation, length = request.take(2)
            if length > request.remaining:
                raise Refusal(Status.BAD_SIZE)
            unit.operate(operation, length, request)
        return OK

    def _read_scope(self, request: Request, session: DriverSession) -> Reply:
        scope = self._scope(index := request.u8())
        self._require_lock(Feature.SCOPE, index, session)
        return Reply(0, scope.read())

    def _pipe_at(self, port: int) -> DriverPipe:
        for pipe in self._pipes:
            if pipe.port == port:
                return pipe
        raise Refusal(Status.PIPE_ERROR)

    def _use_pipe(self, request: Request, session: DriverSession) -> Reply:
        if not 0 < request.size <= 255:
            raise Refusal(Status.PIPE_ERROR)
        first, acknowledged = request.take(2)
        self._require_lock(Feature.PIPE, first & 0x7F, session)
        pipe, most = self._pipe_at(first & 0x7F), min(self.options.mtu - 3, 252)
        return long_reply(pipe.exchange(first, acknowledged, request.rest(), most))

    def _describe_pipe(self, request: Request, session: DriverSession) -> Reply:
        flags, which, query = request.take(3)
        pipe = self._pipe_at(which) if flags & 1 else _pick(self._pipes, which)
        return long_reply(pipe.name.encode() if query == 0x81 else bytes((pipe.port, pipe.type, 1)))

    def _describe_table(self, request: Request, session: DriverSession) -> Reply:
        index, places = request.uleb(), self.tables.places
        end = 0, places[-1][1] if places and self.options.run_time_table else 0
        address, size = places[index] if index < len(places) else end
        flags = (0x13 if self.firmware.address_bits == 32 else 0x03) | self.options.dsc << 7
        return long_reply(bytes((flags,)) + uleb(size) + uleb(address))

    def _send_command(self, request: Request, session: DriverSession) -> Reply:
        self._require_lock(Feature.APP_COMMANDS, 0, session)
        if not request.size:
            raise Refusal(Status.BAD_SIZE)
        if self.slot.pending is not None:
            raise Refusal(Status.BUSY)
        if request.size - 1 > self.options.max_arguments:
            raise Refusal(Status.BAD_BUFFER)
        self.slot.send(request.u8(), request.rest())
        return OK

    def _command_status(self, request: Request, session: DriverSession) -> Reply:
        self._require_lock(Feature.APP_COMMANDS, 0, session)
        return Reply(0, bytes((self.slot.status(),)))

    def _command_data(self, request: Request, session: DriverSession) -> Reply:
        self._require_lock(Feature.APP_COMMANDS, 0, session)
        if self.slot.pending is not None:
            raise Refusal(Status.BUSY)
        length, offset = request.uleb(), request.uleb()
        if length > self.options.mtu:
            raise Refusal(Status.REPLY_TOO_LONG)
        if not length or offset + length > len(self.slot.data):
            raise Refusal(Status.BAD_SIZE)
        return long_reply(self.slot.data[offset : offset + length])


def _pick(instances: Sequence[Instance], index: int) -> Instance:
    if index >= len(instances):
        raise Refusal(Status.NO_SUCH_INSTANCE)
    return instances[index]
