"""Finding CAN interfaces without opening them."""

import contextlib
from pathlib import Path
from typing import NamedTuple

_NETWORK_DEVICES = Path("/sys/class/net")
# From linux/if_arp.h, linux/if.h and linux/can.h.
_TYPE_CAN = 280
FLAG_UP = 0x01
FD_MTU = 72


class CanInterface(NamedTuple):
    channel: str
    up: bool
    fd: bool


def can_interfaces(devices: Path = _NETWORK_DEVICES) -> list[CanInterface]:
    """Return SocketCAN's. python-can's own search loads every vendor's driver and broadcasts."""
    found = []
    for device in sorted(devices.glob("*")):
        with contextlib.suppress(OSError, ValueError):  # no device, or gone meanwhile
            kind, flags, mtu = (int((device / n).read_text(), 0) for n in ("type", "flags", "mtu"))
            if kind == _TYPE_CAN:
                found.append(CanInterface(device.name, bool(flags & FLAG_UP), mtu >= FD_MTU))
    return found
