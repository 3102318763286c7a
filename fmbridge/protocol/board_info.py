"""A board's configuration: the answers to GETCONFIG, and what the bridge learnt beside them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from fmbridge.protocol.codes import WIDEST_VALUE, Level
from fmbridge.protocol.leb128 import Reader, uleb
from fmbridge.protocol.spans import Span, Spans

#: In the order of their indexes, which start at 1.
CONFIG_NAMES = ("MTU", "VS", "NM", "DS", "BD", "F1", "BA", "RC", "SC", "PV", "PC")
_ULEB_ITEMS = ("MTU", "BA")
_TEXT_ITEMS = ("VS", "NM", "DS", "BD")

FLAG_BIG_ENDIAN = 0x01
FLAG_REMOTE_ACCESS = 0x02
SMALLEST_MTU = 32
#: The name that a bridge gives to memory behind a probe.
DIRECT_BDM_NAME = "Direct BDM"
#: On 32-bit Arm parts, peripherals start here.
DEFAULT_PLAIN_MEMORY = (Span(0, 0x40000000),)

ByteOrder = Literal["little", "big"]
ConfigValue = int | str


def decode_item(name: str, value: bytes) -> ConfigValue:
    """Decode what follows the name in a GETCONFIG reply. Raises Malformed."""
    if name in _TEXT_ITEMS:
        # Latin-1 gives back any firmware's bytes unchanged.
        return value.partition(b"\0")[0].decode("latin-1")
    return Reader(value).uleb() if name in _ULEB_ITEMS else Reader(value).u8()


def encode_item(name: str, value: ConfigValue) -> bytes:
    """Return the data of a GETCONFIG reply."""
    if isinstance(value, str):
        encoded = value.encode("latin-1", "replace") + b"\0"
    else:
        encoded = uleb(value) if name in _ULEB_ITEMS else bytes([value])
    return name.encode() + b"\0" + encoded


@dataclass(frozen=True)
class BoardInfo:
    """Two of these differ whenever the bridge can tell that the firmware does."""

    #: By name. "MTU" is the longest payload or reply that the target takes as one request.
    config: Mapping[str, ConfigValue]
    #: What the device itself speaks: "v4", "legacy", "bdm" or "mca".
    protocol: str = "v4"
    #: Memory that does not react to reads, unless the user's settings say otherwise.
    plain_memory: tuple[Span, ...] = DEFAULT_PLAIN_MEMORY
    #: Addresses that the target answers itself, which therefore cannot harm the device.
    virtual_memory: tuple[Span, ...] = ()
    #: Whether the board can have other sessions, and so may demand FEATLOCK.
    may_need_locks: bool = False
    #: The bytes at one address of the device. Clients see byte addresses all the same.
    bus_width: int = 1
    #: The data bytes in one plain write to the device, where the target cuts requests up.
    device_room: int | None = None
    #: Anything else that identifies the firmware.
    fingerprint: bytes = b""
    #: The ranges of each block, on a device that transfers only whole ones: see `blocks.py`.
    blocks: tuple[Spans, ...] = ()
    #: The target makes a masked write by reading first, as no firmware is there to do it.
    emulates_masks: bool = False
    #: False if the device answers even while it is being flashed, as memory behind a probe does.
    falls_silent: bool = True
    #: The target makes the symbols up from the device's identity, so they need no proof.
    has_fixed_symbols: bool = False
    #: What else the device says of itself, for the API's methods on that kind of device.
    details: object = None

    def number(self, name: str) -> int:
        """Return a numeric item, or 0 if the board lacks it."""
        return int(self.config.get(name, 0))

    def text(self, name: str) -> str:
        """Return a text item for people to read, or "" if the board lacks it."""
        text = str(self.config.get(name, ""))
        try:
            return text.encode("latin-1").decode()
        except UnicodeError:
            return text

    @cached_property
    def mtu(self) -> int:
        return self.number("MTU")

    @cached_property
    def base_address(self) -> int | None:
        return self.number("BA") if "BA" in self.config else None

    @cached_property
    def byte_order(self) -> ByteOrder:
        return "big" if self.number("F1") & FLAG_BIG_ENDIAN else "little"

    @cached_property
    def remote_access(self) -> bool:
        return bool(self.number("F1") & FLAG_REMOTE_ACCESS)

    @cached_property
    def starting_level(self) -> Level:
        """The level of a client that has given no password. FLASH if the board has none."""
        lowest_with_password = self.number("F1") >> 4 & 3
        return Level(lowest_with_password - 1) if lowest_with_password else Level.FLASH

    def block_of(self, span: Span) -> int | None:
        """Return the index of the block that has all of `span`."""
        for index, ranges in enumerate(self.blocks):
            if any(each.covers(span) for each in ranges):
                return index
        return None

    def reads_at_once(self, size: int) -> bool:
        """Say whether a read is sure to be one transfer. Other targets cut long reads up."""
        return self.protocol == "v4" or size <= WIDEST_VALUE
