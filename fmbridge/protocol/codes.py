"""The numbers of FreeMASTER protocol v4, as board driver 3.0.13 uses them."""

from enum import IntEnum


class Code(IntEnum):
    GETCONFIG = 0x20
    READMEM = 0x21
    READMEM_BA = 0x22
    WRITEMEM = 0x23
    SETREC = 0x24
    GETREC = 0x25
    SETOSC = 0x26
    READOSC = 0x27
    PIPE = 0x28
    GETTSAINFO = 0x29
    GETSTRLEN = 0x2A
    AUTH1 = 0x2C
    AUTH2 = 0x2D
    URESRWI = 0x2E
    GETPIPE = 0x2F
    SENDAPPCMD = 0x30
    GETAPPCMDSTS = 0x31
    GETAPPCMDDATA = 0x32
    FEATLOCK = 0x33
    # These two belong to the network transport. A legacy board reads 0xC1 as "start recorder".
    PING = 0xC0
    DISCOVERY = 0xC1


STATUS_ERROR = 0x80
STATUS_LONG = 0x40


class Status(IntEnum):
    OK = 0x00
    OK_LONG = 0x40
    UNKNOWN_COMMAND = 0x81
    BAD_CHECKSUM = 0x82
    REQUEST_TOO_LONG = 0x83
    REPLY_TOO_LONG = 0x84
    BAD_BUFFER = 0x85
    BAD_SIZE = 0x86
    BUSY = 0x87
    NOT_SET_UP = 0x88
    ACCESS_DENIED = 0x89
    PIPE_ERROR = 0x8C
    CAN_TOGGLE_ERROR = 0x8E
    CAN_FRAME_ERROR = 0x8F
    NO_FLOAT_TRIGGERS = 0x90
    PASSWORD_NEEDED = 0x91
    WRONG_PASSWORD = 0x92
    RESOURCE_ERROR = 0x93
    NO_SUCH_INSTANCE = 0x94
    UNKNOWN_OPERATION = 0x95
    NO_SUCH_FEATURE = 0x96
    BAD_CONFIGURATION = 0x97
    OUTCOME_UNKNOWN = 0x9F  # ours: no board sends it
    DEBUG_FRAME = 0xA9


#: What the board got was damaged, and it did not run it. The bridge sends nothing too long.
NOT_RECEIVED = frozenset(
    {Status.BAD_CHECKSUM, Status.REQUEST_TOO_LONG, Status.CAN_TOGGLE_ERROR, Status.CAN_FRAME_ERROR}
)


def describe_status(status: int) -> str:
    """Return text such as "0x89 (access denied)"."""
    try:
        return f"0x{status:02X} ({Status(status).name.lower().replace('_', ' ')})"
    except ValueError:
        return f"0x{status:02X}"


class Level(IntEnum):
    NONE = 0
    READ = 1
    WRITE = 2
    FLASH = 3


class Feature(IntEnum):
    """What FEATLOCK can lock."""

    SCOPE = 1
    RECORDER = 2
    APP_COMMANDS = 3
    FLASH = 4
    PIPE = 6


class RecorderQuery(IntEnum):
    NAME = 0x81
    LIMITS = 0x82
    INFO = 0x83
    STATUS = 0x84


class RecorderStatus(IntEnum):
    NOT_SET_UP = 0
    NO_DATA = 1
    RUNNING = 2
    STOPPED_EARLY = 3
    DATA_READY = 4


class Trigger(IntEnum):
    """Bits of a recorder variable's trigger byte."""

    UNSIGNED = 0x01
    SIGNED = 0x02
    FLOAT = 0x03
    NOT_RECORDED = 0x04
    RISING = 0x10
    FALLING = 0x20
    LEVEL = 0x40
    THRESHOLD_IS_ADDRESS = 0x80


TRIGGER_TYPE_MASK = 0x03
APP_COMMAND_NONE = 0xFF
APP_COMMAND_RUNNING = 0xFE
ADDRESS_SPACE = 1 << 32
#: The sizes that a scope or recorder variable can have.
VALUE_SIZES = (1, 2, 4, 8)
WIDEST_VALUE = max(VALUE_SIZES)
