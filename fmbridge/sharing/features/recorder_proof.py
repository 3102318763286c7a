"""Proving that a recorder still holds the set-up that a client gave it.

Firmware may set a recorder up and start it at boot, so after a reset the recorder's status proves
nothing, and its point size may be the same by chance. Silence proves nothing either: the core may
only have been halted. The proof is the first of these that the board allows:

1. A scope that was set up before the recorder still is. No firmware sets up a scope.
2. The driver's records, which lie just before the samples, name the client's addresses.
3. There has been no sign of a reset at all.
"""

from time import monotonic

from fmbridge.protocol import commands as c
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import RecorderQuery
from fmbridge.protocol.replies import RecorderInfo, RecorderLimits
from fmbridge.protocol.spans import Span
from fmbridge.sharing.reads.board_scopes import BoardScopes
from fmbridge.sharing.wire import Wire

#: A reset can be too quick to leave a sign. A client that waits learns of it within this time.
_LASTS_S = 1.0
_MOST_PADDING = 7
_POINTER_SIZE = 4


class RecorderProof:
    """Make one just before the set-up's first operation is sent."""

    def __init__(
        self, wire: Wire, scopes: BoardScopes, info: BoardInfo, index: int, limits: RecorderLimits
    ) -> None:
        self._wire = wire
        self._scopes = scopes
        self._info = info
        self._index = index
        self._record_size = limits.per_variable_size
        self._addresses: dict[int, int] = {}
        self._has_witness = self._has_records = False
        self._firmware = firmware = wire.firmware
        self._signs, self._resets = firmware.signs, firmware.resets
        self._proven_at = float("-inf")

    @property
    def is_due(self) -> bool:
        return self._signs != self._firmware.signs or monotonic() - self._proven_at > _LASTS_S

    async def expect(self, command: c.SetRecorder) -> None:
        """Note a part of the set-up that is about to be sent."""
        slots = [op for op in command.operations if isinstance(op, c.RecorderSlot)]
        if slots and not self._addresses and self._info.protocol == "v4":
            self._has_witness = await self._scopes.post_witness(
                Span(slots[0].address, slots[0].size)
            )
            self._signs, self._resets = self._firmware.signs, self._firmware.resets
        self._addresses |= {slot.slot: slot.address for slot in slots}

    async def holds(self) -> bool:
        if self._info.protocol != "v4" or not self._addresses:
            return True  # a legacy target keeps track by itself
        firmware, signs = self._firmware, self._firmware.signs
        holds = self._has_witness and await self._scopes.ask_witness()
        if firmware.resets != self._resets:
            return False
        if not holds and await self._records_match():
            holds = self._has_records = True
        if holds or (not self._has_records and firmware.signs == self._signs):
            self._signs, self._proven_at = signs, monotonic()
            return True
        return False

    async def _records_match(self) -> bool:
        reply = await self._wire.request(c.GetRecorder(self._index, RecorderQuery.INFO))
        samples = RecorderInfo.decode(reply.data).address if reply.ok else 0
        size = (max(self._addresses) + 1) * self._record_size + _MOST_PADDING
        if samples < size:
            return False
        records = b""
        for piece in Span(samples - size, size).pieces(self._info.mtu):
            if not (reply := await self._wire.request(c.ReadMemory(*piece))).ok:
                return False  # as under TSA safety
            records += reply.data
        pointers = {
            slot * self._record_size: address.to_bytes(_POINTER_SIZE, self._info.byte_order)
            for slot, address in self._addresses.items()
        }
        return any(
            all(records.startswith(pointer, start + at) for at, pointer in pointers.items())
            for start in range(_MOST_PADDING + 1)
        )
