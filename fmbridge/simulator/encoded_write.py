"""The firmware's side of a dataset's encoded write."""

import struct
from typing import Literal

from fmbridge.simulator.memory import BoardMemory, Crash

DONE, BAD_RECORD, BAD_ADDRESS = 0, 1, 2
_HEADER = struct.Struct("<HHIB")  # job, conversion code, address, size
#: A conversion code's high byte to the bits of a field that lives in a container.
_FIELD_BITS = {0x01: 1, 0x03: 4, 0x04: 8, 0x05: 8}


def carry_out(record: bytes, memory: BoardMemory, byte_order: Literal["big", "little"]) -> int:
    """Write the record's field, and return the command's result.

    A record does not say what order a container's bytes have: firmware knows its own data.
    """
    value = record[_HEADER.size :]
    if not value or len(value) != record[_HEADER.size - 1]:
        return BAD_RECORD
    _, conversion, address, size = _HEADER.unpack_from(record)
    mask = None
    if bits := _FIELD_BITS.get(conversion >> 8):
        number, shift = int.from_bytes(value, byte_order), conversion & 0xFF
        ones = (1 << bits) - 1
        sign_extended = conversion >> 8 == 0x04 and number | 0x7F == (1 << 8 * size) - 1
        if (number > ones and not sign_extended) or shift + bits > 8 * size:
            return BAD_RECORD
        value = ((number & ones) << shift).to_bytes(size, byte_order)
        mask = (ones << shift).to_bytes(size, byte_order)
    try:
        if not memory.region(address, size).writable:
            return BAD_ADDRESS
    except Crash:
        return BAD_ADDRESS
    memory.write(address, value, mask)
    return DONE
