"""What a legacy board says about itself: the data of GETINFO or GETINFOBRIEF."""

from dataclasses import dataclass

from fmbridge.protocol.board_info import ByteOrder

BRIEF_SIZE = 6
FULL_SIZE = 35
_DESCRIPTION_AT = 10
#: The least that holds a write of one byte with a 32-bit address.
_SMALLEST_BUFFER = 8

_BIG_ENDIAN = 0x01
_NO_FAST_READS = 0x02
_ONLY_EX = 0x08
_LARGE_RECORDER = 0x10
_LARGE_RECORDER_UNIT = 64
_NANOSECONDS = (10**9, 10**6, 10**3, 1)


@dataclass(frozen=True)
class LegacyInfo:
    """Fields that brief information lacks read as 0 or empty."""

    raw: bytes

    @property
    def plausible(self) -> bool:
        return (
            len(self.raw) in (BRIEF_SIZE, FULL_SIZE)
            and 1 <= self.protocol_version <= 3
            and self.bus_width in (1, 2, 4)
            and self.buffer_size >= _SMALLEST_BUFFER
        )

    @property
    def protocol_version(self) -> int:
        return self.raw[0]

    @property
    def byte_order(self) -> ByteOrder:
        return "big" if self.raw[1] & _BIG_ENDIAN else "little"

    @property
    def denies_fast_reads(self) -> bool:
        """False says nothing: boards leave this flag clear whatever they lack."""
        return bool(self.raw[1] & _NO_FAST_READS)

    @property
    def denies_short_addresses(self) -> bool:
        """False says nothing here either."""
        return bool(self.raw[1] & _ONLY_EX)

    @property
    def bus_width(self) -> int:
        """Bytes per address."""
        return self.raw[2]

    @property
    def driver_version(self) -> str:
        return f"{self.raw[3]}.{self.raw[4]}"

    @property
    def buffer_size(self) -> int:
        """Holds a request with its code and length byte, or this many bytes of a reply's data."""
        return self.raw[5]

    @property
    def recorder_bytes(self) -> int:
        unit = _LARGE_RECORDER_UNIT if self.raw[1] & _LARGE_RECORDER else 1
        return unit * int.from_bytes(self.raw[6:8], self.byte_order)

    @property
    def recorder_period_ns(self) -> int:
        time_base = int.from_bytes(self.raw[8:10], self.byte_order)
        return (time_base & 0x3FFF) * _NANOSECONDS[time_base >> 14]

    @property
    def description(self) -> str:
        text = self.raw[_DESCRIPTION_AT:].partition(b"\0")[0].decode("latin-1")
        return "".join(char if " " <= char <= "~" else "?" for char in text)

    def without_description(self) -> "LegacyInfo":
        return LegacyInfo(self.raw[:_DESCRIPTION_AT])
