"""The 64-byte command, and the pings and chunks around it.

Whoever is about to send a piece first sends a ping and awaits an answer, one byte each. There is
no start mark and no checksum, so counting bytes is the only check that a host has.
"""

from enum import IntEnum
from typing import NamedTuple

COMMAND_SIZE = 64
CHUNK_SIZE = 256
#: The host's ping and its answer. The instrument's can have any value.
PING = b"\xff"
#: An instrument drops an unfinished exchange this many seconds after its first ping.
PATIENCE = 5.0


class Kind(IntEnum):
    FPGA_WRITE = 1
    FPGA_READ = 2
    ARM_WRITE = 3
    ARM_READ = 4


class Memory(IntEnum):
    RAM = 0
    FLASH = 1
    #: A read of this restores the block's factory values, in flash too.
    FACTORY_RESET = 2


class Header(NamedTuple):
    kind: Kind
    block: int
    memory: Memory
    size: int

    def command(self) -> bytes:
        word = self.kind | self.block << 4 | self.memory << 12 | self.size << 16
        return word.to_bytes(4, "little").ljust(COMMAND_SIZE, b"\0")


class Step(NamedTuple):
    """Send these bytes, if any, and then receive `expect` bytes."""

    send: bytes
    expect: int
    #: What is received is data, and no ping or answer.
    is_data: bool = False


def steps(header: Header, data: bytes | None = None) -> list[Step]:
    """Return a whole exchange: a write of `data`, or else a read. The second step commits it."""
    result = [Step(PING, 1)]
    piece = header.command()
    for start in range(0, header.size, CHUNK_SIZE):
        if data is None:
            size = min(CHUNK_SIZE, header.size - start)
            result += [Step(piece, 1), Step(PING, size, is_data=True)]
            piece = b""
        else:
            result.append(Step(piece + PING, 1))
            piece = data[start : start + CHUNK_SIZE]
    return [*result, Step(piece, 0)] if piece else result
