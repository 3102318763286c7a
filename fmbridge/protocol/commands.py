"""The v4 requests, a class for each. `parsing` builds them from bytes; `rules` classifies them."""

from dataclasses import dataclass
from typing import ClassVar

from fmbridge.protocol.codes import TRIGGER_TYPE_MASK, Code, Trigger
from fmbridge.protocol.leb128 import sleb, uleb
from fmbridge.protocol.spans import Span

WRITE_MASKED = 0x01
WRITE_FLASH = 0x80


class Command:
    __slots__ = ()
    code: ClassVar[Code]

    def payload(self) -> bytes:
        return b""


@dataclass(frozen=True, slots=True)
class Ping(Command):
    code = Code.PING


@dataclass(frozen=True, slots=True)
class Discover(Command):
    code = Code.DISCOVERY


@dataclass(frozen=True, slots=True)
class GetConfig(Command):
    """Always sent by name: an index past the last item can crash a board."""

    code = Code.GETCONFIG
    name: str

    def payload(self) -> bytes:
        return b"\0" + self.name.encode("latin-1") + b"\0"


@dataclass(frozen=True, slots=True)
class ReadMemory(Command):
    """`volatile` is not on the wire. It marks registers, which may react to a second read."""

    code = Code.READMEM
    address: int
    size: int
    volatile: bool = False

    def payload(self) -> bytes:
        return uleb(self.address) + uleb(self.size)


@dataclass(frozen=True, slots=True)
class ReadRelative(Command):
    code = Code.READMEM_BA
    offset: int
    size: int
    volatile: bool = False

    def payload(self) -> bytes:
        return sleb(self.offset) + uleb(self.size)


@dataclass(frozen=True, slots=True)
class WriteMemory(Command):
    code = Code.WRITEMEM
    address: int
    data: bytes
    mask: bytes | None = None
    flash: bool = False

    @property
    def span(self) -> Span:
        return Span(self.address, len(self.data))

    def payload(self) -> bytes:
        flags = (WRITE_MASKED if self.mask is not None else 0) | (WRITE_FLASH if self.flash else 0)
        header = bytes([flags]) + uleb(self.address) + uleb(len(self.data))
        return header + self.data + (self.mask or b"")


class Operation:
    """One step of a scope's or recorder's set-up."""

    __slots__ = ()
    op: ClassVar[int]

    def data(self) -> bytes:
        return b""

    def encode(self) -> bytes:
        data = self.data()
        return bytes([self.op, len(data)]) + data


@dataclass(frozen=True, slots=True)
class ScopeCount(Operation):
    op = 0x01
    count: int

    def data(self) -> bytes:
        return bytes([self.count])


@dataclass(frozen=True, slots=True)
class ScopeSlot(Operation):
    op = 0x02
    slot: int
    address: int
    size: int

    def data(self) -> bytes:
        return bytes([self.slot]) + uleb(self.address) + bytes([self.size])


@dataclass(frozen=True, slots=True)
class RecorderMemory(Operation):
    op = 0x01
    count: int
    points: int
    pre_trigger: int
    time_div: int

    def data(self) -> bytes:
        numbers = (self.points, self.pre_trigger, self.time_div)
        return bytes([self.count]) + b"".join(map(uleb, numbers))


@dataclass(frozen=True, slots=True)
class RecorderSlot(Operation):
    """`threshold` is a number, a float's bit pattern or an address, as `trigger` says."""

    op = 0x02
    slot: int
    address: int
    size: int
    trigger: int = 0
    threshold: int = 0

    def data(self) -> bytes:
        fields = bytes([self.slot]) + uleb(self.address) + bytes([self.size, self.trigger])
        if not threshold_is_signed(self.trigger):
            return fields + uleb(self.threshold)
        level = sleb(self.threshold)
        if self.threshold < 0 and len(level) > self.size:
            # Drivers before 3.0.5 extend this sign over the RAM that follows. Every driver reads
            # the two's complement as the same number.
            level = sleb(self.threshold % (1 << 8 * self.size))
        return fields + level


def threshold_is_signed(trigger: int) -> bool:
    return trigger & (TRIGGER_TYPE_MASK | Trigger.THRESHOLD_IS_ADDRESS) == Trigger.SIGNED


@dataclass(frozen=True, slots=True)
class RecorderStart(Operation):
    op = 0x03


@dataclass(frozen=True, slots=True)
class RecorderStop(Operation):
    op = 0x04


@dataclass(frozen=True, slots=True)
class SetUp(Command):
    """Operations run in order and stop at the first error; those before it stay applied."""

    index: int
    operations: tuple[Operation, ...]

    def payload(self) -> bytes:
        return bytes([self.index]) + b"".join(operation.encode() for operation in self.operations)


@dataclass(frozen=True, slots=True)
class SetScope(SetUp):
    """`once` is not on the wire. The sender has a better plan than to try again."""

    code = Code.SETOSC
    once: bool = False


@dataclass(frozen=True, slots=True)
class SetRecorder(SetUp):
    code = Code.SETREC


@dataclass(frozen=True, slots=True)
class ReadScope(Command):
    """`size` is not on the wire: only whoever set the scope up knows how long the reply is."""

    code = Code.READOSC
    index: int
    size: int = 0
    volatile: bool = False

    def payload(self) -> bytes:
        return bytes([self.index])


@dataclass(frozen=True, slots=True)
class GetRecorder(Command):
    code = Code.GETREC
    index: int
    query: int

    def payload(self) -> bytes:
        return bytes([self.index, self.query])


@dataclass(frozen=True, slots=True)
class Pipe(Command):
    code = Code.PIPE
    port: int
    toggle: bool
    ack: int = 0
    data: bytes = b""

    def payload(self) -> bytes:
        return bytes([self.port | self.toggle << 7, self.ack]) + self.data


@dataclass(frozen=True, slots=True)
class GetPipe(Command):
    """`pipe` is a port if bit 0 of `flags` is set, else an index."""

    code = Code.GETPIPE
    flags: int
    pipe: int
    query: int

    def payload(self) -> bytes:
        return bytes([self.flags, self.pipe, self.query])


@dataclass(frozen=True, slots=True)
class GetTsaInfo(Command):
    code = Code.GETTSAINFO
    table: int

    def payload(self) -> bytes:
        return uleb(self.table)


@dataclass(frozen=True, slots=True)
class GetStringLength(Command):
    code = Code.GETSTRLEN
    address: int

    def payload(self) -> bytes:
        return uleb(self.address)


@dataclass(frozen=True, slots=True)
class Auth1(Command):
    code = Code.AUTH1
    level: int

    def payload(self) -> bytes:
        return bytes([self.level])


@dataclass(frozen=True, slots=True, repr=False)  # no repr, so that a key cannot reach a log
class Auth2(Command):
    code = Code.AUTH2
    level: int
    key: bytes

    def payload(self) -> bytes:
        return bytes([self.level]) + self.key


@dataclass(frozen=True, slots=True)
class ResourceCommand(Command):
    code = Code.URESRWI
    resource: int


@dataclass(frozen=True, slots=True)
class ReadResource(ResourceCommand):
    offset: int
    size: int

    def payload(self) -> bytes:
        return b"\0" + uleb(self.resource) + uleb(self.offset) + uleb(self.size)


@dataclass(frozen=True, slots=True)
class WriteResource(ResourceCommand):
    offset: int
    data: bytes

    def payload(self) -> bytes:
        return b"\1" + uleb(self.resource) + uleb(self.offset) + uleb(len(self.data)) + self.data


@dataclass(frozen=True, slots=True)
class ControlResource(ResourceCommand):
    ioctl: int
    data: bytes = b""

    def payload(self) -> bytes:
        return b"\2" + uleb(self.resource) + uleb(self.ioctl) + self.data


@dataclass(frozen=True, slots=True)
class SendAppCommand(Command):
    code = Code.SENDAPPCMD
    number: int
    arguments: bytes = b""

    def payload(self) -> bytes:
        return bytes([self.number]) + self.arguments


@dataclass(frozen=True, slots=True)
class GetAppStatus(Command):
    code = Code.GETAPPCMDSTS


@dataclass(frozen=True, slots=True)
class GetAppData(Command):
    code = Code.GETAPPCMDDATA
    size: int
    offset: int

    def payload(self) -> bytes:
        return uleb(self.size) + uleb(self.offset)


@dataclass(frozen=True, slots=True)
class FeatureLock(Command):
    code = Code.FEATLOCK
    feature: int
    instance: int
    lock: bool

    def payload(self) -> bytes:
        return bytes([self.feature, self.instance, self.lock])
