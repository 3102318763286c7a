"""Every client's own scopes. They live here, and so outlive a reset of the board."""

from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import ReadScope, ScopeCount, ScopeSlot, SetScope
from fmbridge.protocol.messages import OK, Reply
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.access.access import Access
from fmbridge.sharing.reads.board_scopes import MOST_SLOTS
from fmbridge.sharing.reads.scope_packer import ScopePacker

_Slots = list[Span | None]


class ClientScopes:
    def __init__(self, count: int, mtu: int, packer: ScopePacker) -> None:
        self._count = count
        self._mtu = mtu
        self._packer = packer
        self._scopes: dict[Access, dict[int, _Slots]] = {}

    def has_any(self, client: Access) -> bool:
        return client in self._scopes

    def set_up(self, client: Access, command: SetScope) -> Reply:
        if command.index >= self._count:
            return Reply(Status.NO_SUCH_INSTANCE)
        scopes = self._scopes.setdefault(client, {})
        if command.index in scopes:
            self._packer.remove(_variables(scopes[command.index]))
        slots = scopes.setdefault(command.index, [])
        try:
            return _apply(command, slots)
        finally:
            self._packer.add(_variables(slots))

    def slots(self, client: Access, command: ReadScope) -> Spans | Reply:
        """Return the variables in slot order, or the answer if there is nothing to read."""
        if command.index >= self._count:
            return Reply(Status.NO_SUCH_INSTANCE)
        slots = self._scopes.get(client, {}).get(command.index)
        if not slots:
            return Reply(Status.NOT_SET_UP)
        filled = tuple([slot for slot in slots if slot is not None])
        if sum(slot.size for slot in filled) > self._mtu:
            return Reply(Status.BAD_SIZE)
        return filled or OK

    def depart(self, client: Access) -> None:
        for slots in self._scopes.pop(client, {}).values():
            self._packer.remove(_variables(slots))


def _apply(command: SetScope, slots: _Slots) -> Reply:
    for operation in command.operations:
        match operation:
            case ScopeCount(count) if count > MOST_SLOTS:
                return Reply(Status.BAD_SIZE)
            case ScopeCount(count):
                slots[:] = [None] * count
            case ScopeSlot(slot) if slot >= len(slots):
                return Reply(Status.BAD_BUFFER)
            case ScopeSlot(slot, address, size):
                slots[slot] = Span(address, size)
    return OK


def _variables(slots: _Slots) -> Spans:
    return tuple(sorted({slot for slot in slots if slot is not None}))
