"""When a read may be sent relative to the board's base address, which saves bytes.

New firmware may have another base address. So after a break, reads are absolute until a heartbeat
has read it again.
"""

from fmbridge.sharing.firmware import HEARTBEAT_SHARE
from fmbridge.sharing.wire import Wire

_READS_WORTH_A_HEARTBEAT = 48


class BaseAddress:
    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._breaks = -1
        #: The reads since that break.
        self._reads = 0

    def is_confirmed(self) -> bool:
        return self._wire.confirmed_breaks == self._wire.firmware.breaks()

    def may_use(self) -> bool:
        """Ask once for each read. A busy line gets its heartbeat early."""
        wire = self._wire
        if wire.confirmed_breaks == (breaks := wire.firmware.breaks()):
            return True
        self._breaks, self._reads = breaks, self._reads + 1 if breaks == self._breaks else 1
        if self._reads >= _READS_WORTH_A_HEARTBEAT and wire.heartbeat_share < HEARTBEAT_SHARE:
            wire.heartbeat_due = True
        return False
