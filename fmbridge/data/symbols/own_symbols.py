"""Loading one firmware's own symbol tables, and finding out whether they are still the same."""

import asyncio
from dataclasses import dataclass
from functools import cached_property
from time import monotonic

from fmbridge.data.symbols.board_tables import BoardTables, interpret
from fmbridge.data.symbols.table_facts import DIRECTORY, ENTRIES, TableFacts
from fmbridge.errors import (
    AddressForbidden,
    BoardRefused,
    BridgeError,
    LimitExceeded,
    Malformed,
    StaleName,
    Unsupported,
)
from fmbridge.protocol import tsa
from fmbridge.protocol.codes import Level, Status
from fmbridge.protocol.commands import Command
from fmbridge.protocol.messages import Reply
from fmbridge.sharing.firmware import Firmware
from fmbridge.sharing.proofs import Basis, Check, Fact, Proof, plan
from fmbridge.sharing.requester import drive
from fmbridge.sharing.session import Session
from fmbridge.sharing.sweeps import Sweep

#: Faults of the tables themselves: asking again, or as another client, would not help.
_LASTING_FAULTS = (Unsupported, LimitExceeded, Malformed, AddressForbidden)
#: Tables that take no more transfers than this are read back whole before they are listed.
_SMALL = 8
_SAMPLED_TRANSFERS = 3
_YIELD_EVERY = 256


@dataclass
class Loaded:
    entries: list[tsa.Entry]
    tables: BoardTables
    directory: list[tsa.Table]
    facts: TableFacts
    mtu: int
    #: The firmware's count of signs when the whole of it was last read, or a sweep of it began.
    signs: int
    error: BridgeError | None

    @cached_property
    def checks(self) -> list[Check]:
        """All of it. This takes a while for large tables."""
        return plan(self.facts.of_entries(self.entries), self.mtu)

    @cached_property
    def sample(self) -> Proof:
        checks = self.checks
        if len(checks) > _SMALL + len(self.directory):
            entries = [check for check in checks if check.facts[0].stage == ENTRIES]
            checks = [check for check in checks if check.facts[0].stage == DIRECTORY]
            checks += entries[:: -max(-(-len(entries) // _SAMPLED_TRANSFERS), 1)]
        return Proof(fact for check in checks for fact in check.facts)


class OwnSymbols:
    """Loading runs through the session of the client that asks. The next goes on from there."""

    def __init__(self, firmware: Firmware) -> None:
        self._firmware = firmware
        self.basis = Basis(firmware, self._refuted)
        self.loaded: Loaded | None = None
        self._walk: tsa.Walk | None = None
        self._lock = asyncio.Lock()
        #: What an unfinished load has been told, and the firmware's counts when it began.
        self._replies: dict[Command, Reply] = {}
        self._began = -1, -1
        self._looked = float("-inf"), -1

    @property
    def progress(self) -> float | None:
        """From 0 to 1 while they are loading."""
        return None if self._walk is None else self._walk.progress

    async def load(self, session: Session) -> Loaded:
        async with self._lock:
            known = self.loaded
            if known is None or (known.error and known.signs != self._firmware.signs):
                self.loaded = known = await self._read(session)
        if not self.basis.is_current:
            raise StaleName
        return known

    async def check_listing(self, session: Session) -> None:
        """Check a sample now. After a sign, the rest follows in the line's spare time."""
        loaded = await self.load(session)
        if self._is_fresh:
            return
        sample = await _built(loaded)
        await session.prove([sample])
        if loaded.signs != self._firmware.signs and not loaded.error:
            loaded.signs = self._firmware.signs
            if len(loaded.checks) > _SMALL + len(loaded.directory):
                session.sweep(Sweep(self.basis, loaded.checks))

    def may_look(self) -> bool:
        """Limit how often an unknown name prompts a look."""
        firmware, (looked_at, signs) = self._firmware, self._looked
        if signs == firmware.signs and monotonic() - looked_at < 1 + 10 * firmware.heartbeat_s:
            return False
        self._looked = monotonic(), firmware.signs
        return True

    async def look(self, session: Session, *, at_all_of_it: bool) -> None:
        """Load what the firmware has added. Raise StaleName if anything else has changed."""
        known = await self.load(session)
        if not self._is_fresh:
            sample = await _built(known)
            everything = (fact for check in known.checks for fact in check.facts)
            await session.check(list(everything) if at_all_of_it else sample.facts)
        if known.error:
            if self._is_fresh:
                return
        elif await drive(tsa.directory(), session.request) == known.directory:
            return
        async with self._lock:
            if self.loaded is known:
                self.loaded = await self._read(session)
                now = {entry[:4] for entry in self.loaded.entries}
                if not all(entry[:4] in now for entry in known.entries):
                    self._firmware.replace("its symbols have changed")
                    raise StaleName

    @property
    def _is_fresh(self) -> bool:
        return self._began[0] == self._firmware.breaks()

    def _refuted(self, fact: Fact) -> None:
        self._firmware.replace(fact.denial)

    async def _read(self, session: Session) -> Loaded:
        info, firmware = session.require(Level.READ), self._firmware
        if self._began[1] != firmware.signs or not self._replies:
            if self._replies:
                await self._check_directory(session)
            else:
                self._began = firmware.breaks(), firmware.signs
        self._walk = walk = tsa.Walk(session.may_join)
        entries, fault, asked = [], None, 0

        async def request(command: Command) -> Reply:
            nonlocal asked
            if not (asked := (asked + 1) % _YIELD_EVERY):
                await asyncio.sleep(0)
            if not self.basis.is_current:
                raise StaleName
            if (reply := self._replies.get(command)) is None:
                reply = await session.request(command)
                if reply.ok:
                    self._replies[command] = reply
            return reply

        try:
            entries = await drive(tsa.walk(info, state=walk), request)
        except (*_LASTING_FAULTS, BoardRefused) as error:
            if isinstance(error, BoardRefused) and error.status != Status.ACCESS_DENIED:
                raise  # a password may change it
            fault = error
        finally:
            self._walk = None
        tables = await asyncio.to_thread(interpret, entries)
        facts = await asyncio.to_thread(TableFacts, tables, walk, self.basis, info, self._began)
        self._replies = {}
        return Loaded(entries, tables, walk.tables, facts, info.mtu, self._began[1], fault)

    async def _check_directory(self, session: Session) -> None:
        """Begin again if the tables have moved. Any other change shows when a name is proven."""

        async def request(command: Command) -> Reply:
            reply = await session.request(command)
            if self._replies.get(command, reply) != reply:
                self._replies = {}
            return reply

        await drive(tsa.directory(), request)


async def _built(loaded: Loaded) -> Proof:
    if "sample" in vars(loaded):
        return loaded.sample
    return await asyncio.to_thread(lambda: loaded.sample)
