"""Who may use the recorders, the pipes and the command slot, of which a board has only one each."""

from dataclasses import dataclass
from time import monotonic

from fmbridge.errors import Busy
from fmbridge.sharing.access.access import Access
from fmbridge.sharing.board_locks import BoardLocks, FeatureKey, name_of


@dataclass
class _Lease:
    holder: Access
    used_at: float = 0.0
    #: FEATLOCKs not yet undone. While there are any, the lease does not yield for being idle.
    locks: int = 0


class Leases:
    def __init__(self, board_locks: BoardLocks) -> None:
        self._board_locks = board_locks
        self._leases: dict[FeatureKey, _Lease] = {}

    def holder(self, key: FeatureKey) -> Access | None:
        lease = self._leases.get(key)
        return None if lease is None else lease.holder

    def held_by(self, client: Access) -> list[str]:
        if client.is_silent:
            return []
        return [name_of(key) for key, lease in self._leases.items() if lease.holder is client]

    def yields(self, key: FeatureKey) -> bool:
        """The bridge itself holds a lease only while no client asks for it."""
        lease = self._leases.get(key)
        if lease is None or lease.holder.is_silent or lease.holder.peer.is_own:
            return True
        patience = lease.holder.limits.lease_idle
        return not lease.locks and monotonic() - lease.used_at >= patience

    def check(self, client: Access, key: FeatureKey) -> None:
        """Raise Busy unless `client` has the lease or could take it."""
        holder = self.holder(key)
        if holder is not None and holder is not client and not self.yields(key):
            raise busy(key, holder)

    async def take(self, client: Access, key: FeatureKey) -> bool:
        """Take or renew a lease. Return True if a stranger may have used the feature meanwhile."""
        self.check(client, key)
        disturbed = await self._board_locks.acquire(key)
        if self.holder(key) is not client:
            self._leases[key] = _Lease(client)
        self.renew(client, key)
        return disturbed

    def renew(self, client: Access, key: FeatureKey) -> None:
        if self.holder(key) is client:
            self._leases[key].used_at = monotonic()

    def lock(self, key: FeatureKey) -> None:
        """Count a FEATLOCK on a lease that was just taken."""
        self._leases[key].locks += 1

    def unlock(self, client: Access, key: FeatureKey) -> None:
        self.check(client, key)
        if self.holder(key) is client:
            lease = self._leases[key]
            lease.locks = max(0, lease.locks - 1)
            if self.end_unless_locked(client, key):
                self._board_locks.let_go(key)

    def end_unless_locked(self, client: Access, key: FeatureKey) -> bool:
        if ends := self.holder(key) is client and not self._leases[key].locks:
            del self._leases[key]
        return ends

    def depart(self, client: Access) -> None:
        for key in [key for key, lease in self._leases.items() if lease.holder is client]:
            del self._leases[key]
            self._board_locks.let_go(key)


def busy(key: FeatureKey, holder: Access) -> Busy:
    return Busy(f"{holder.peer} holds {name_of(key)}. Try again when it has finished.")
