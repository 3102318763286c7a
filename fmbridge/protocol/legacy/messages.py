"""Legacy messages. They are framed like v4's, but end in a sum, and short ones have no length."""

from enum import IntEnum

from fmbridge.errors import Malformed
from fmbridge.protocol.codes import Status
from fmbridge.protocol.messages import Generation

#: From this code on, the code itself says how long the payload is.
_FIRST_FAST = 0xC0
#: A board misreads the lengths 254 and 255.
LONGEST_PAYLOAD = 253

RECORDER_RUNNING = 0x01
RECORDER_STOPPED = 0x02


class Code(IntEnum):
    """The codes that the bridge sends. An EX command takes 32-bit addresses, the others 16."""

    UNDEFINED = 0x00  # in both generations
    READMEM = 0x01
    WRITEMEM = 0x02
    WRITEMEMMASK = 0x03
    READMEM_EX = 0x04
    WRITEMEM_EX = 0x05
    WRITEMEMMASK_EX = 0x06
    SETUPSCOPE = 0x08
    SETUPREC = 0x09
    SETUPSCOPE_EX = 0x0A
    SETUPREC_EX = 0x0B
    SENDAPPCMD = 0x10
    GETTSAINFO = 0x11
    GETTSAINFO_EX = 0x12
    PIPE = 0x15
    GETINFO = 0xC0
    STARTREC = 0xC1
    STOPREC = 0xC2
    GETRECSTS = 0xC3
    GETRECBUFF = 0xC4
    READSCOPE = 0xC5
    GETAPPCMDSTS = 0xC6
    GETINFOBRIEF = 0xC8
    GETRECBUFF_EX = 0xC9
    READVAR8 = 0xD0
    READVAR16 = 0xD1
    READVAR32 = 0xD2
    GETAPPCMDDATA = 0xD3
    GETSTRLEN = 0xD4
    READVAR8_EX = 0xE0
    READVAR16_EX = 0xE1
    READVAR32_EX = 0xE2
    GETSTRLEN_EX = 0xE6


def _seal(command: int, payload: bytes) -> bytes:
    if command >= _FIRST_FAST:
        header, fits = [command], len(payload) == 2 * (command >> 4 & 3)
    else:
        header, fits = [command, len(payload)], len(payload) <= LONGEST_PAYLOAD
    if not fits:
        raise Malformed(f"Legacy command 0x{command:02X} cannot carry {len(payload)} bytes.")
    message = bytes(header) + payload
    return message + bytes([-sum(message) & 0xFF])


LEGACY = Generation(
    "legacy",
    _seal,
    lambda message: not sum(message) & 0xFF,
    frozenset({Status.OK, RECORDER_RUNNING, RECORDER_STOPPED}),
)
