"""CRC-8 with polynomial 0x07, start 0, no reflection and no final XOR."""

from collections.abc import Callable

import crcmod

#: Over a message followed by its own CRC, the result is 0.
crc8: Callable[[bytes | bytearray], int] = crcmod.mkCrcFun(0x107, initCrc=0, rev=False, xorOut=0)
