"""What tells one instrument, and one firmware, from another."""

import struct
from typing import NamedTuple, Self

_VERSION_BLOCK = struct.Struct("<I4x16s4xII")


class Identity(NamedTuple):
    mca_id: int
    #: The processor's unique serial number, as 32 hexadecimal digits.
    serial: str
    software: str
    build: int

    @classmethod
    def decode(cls, arm_version: bytes) -> Self:
        mca_id, serial, software, build = _VERSION_BLOCK.unpack_from(arm_version)
        return cls(mca_id, serial.hex().upper(), f"{software >> 8}.{software & 0xFF}", build)
