"""Checking that what was learnt from a firmware still holds.

A *fact* is a request, and what the firmware answered or should answer: an entry of its symbol
table, the text of a name, a piece of its code. A *proof* is the facts that one name rests on. A
fact notes the firmware's count of breaks when it was last seen to hold, and all clients share it.
So it is asked for again only after a break, and only once.

A write needs every fact to be newer than the last break. A read needs that of the last sign. After
a mere pause it checks if the line can afford that, and otherwise within two seconds.
"""

from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

from fmbridge.errors import StaleName
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import Command, ReadMemory
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span
from fmbridge.sharing.firmware import OWN_SHARE, Firmware

#: A fact is trusted across pauses for this long, or on a slow line for longer.
_TRUSTED_S = 1.5
#: The line time that can be saved up for checks that are not yet due.
_MOST_CREDIT_S = 0.05
#: Reading this many bytes between two facts is cheaper than another transfer.
_LONGEST_GAP = 32
_DENIALS = (Status.ACCESS_DENIED, Status.UNKNOWN_COMMAND)


class Basis:
    """Where facts came from: one firmware's tables, or one comparison with an ELF file."""

    def __init__(self, firmware: Firmware, on_refuted: Callable[["Fact"], None]) -> None:
        self._firmware = firmware
        self._generation: int | None = firmware.generation
        self.on_refuted = on_refuted

    @property
    def is_current(self) -> bool:
        return self._generation == self._firmware.generation

    def withdraw(self) -> None:
        self._generation = None
        self._firmware.note_pause()  # so that every proof looks at its facts again


@dataclass(eq=False, slots=True)
class Fact:
    basis: Basis
    #: Completes "new firmware: ...", if it is refuted.
    denial: str
    request: Command
    #: The reply's data, or what judges it.
    expected: bytes | Callable[[bytes], bool]
    #: Earlier stages are checked first, since they show that the later addresses are safe to read.
    stage: int = 0
    #: Reads of one group may be joined into one transfer. None joins nothing.
    group: object = None
    #: It is no fault if the board refuses to show this, or has nothing there.
    optional: bool = False
    #: The firmware's counts when it last held; -1 if it has never been seen.
    breaks: int = -1
    signs: int = -1
    due_at: float = 0.0

    def note_seen(self, breaks: int, signs: int, when: float) -> None:
        self.breaks, self.signs = max(self.breaks, breaks), max(self.signs, signs)
        self.due_at = when + _TRUSTED_S

    def holds(self, data: bytes | None) -> bool:
        """None stands for a refusal."""
        if self.optional and (data is None or not data.strip(b"\0") or not data.strip(b"\xff")):
            return True
        if data is None:
            return False
        return self.expected(data) if callable(self.expected) else self.expected == data


class Check(NamedTuple):
    """One transfer, and the facts that it settles."""

    request: Command
    facts: list[Fact]

    def judge(self, reply: Reply) -> None:
        """Raise StaleName, after telling its basis, if a fact is refuted."""
        data = None if reply.status in _DENIALS else reply.require("show which firmware it runs")
        for fact in self.facts:
            part, whole = data, self.request
            if data and isinstance(whole, ReadMemory) and isinstance(fact.request, ReadMemory):
                part = data[fact.request.address - whole.address :][: fact.request.size]
            if not fact.holds(part):
                if fact.basis.is_current:
                    fact.basis.on_refuted(fact)
                raise StaleName


def plan(facts: Iterable[Fact], mtu: int) -> list[Check]:
    checks: list[Check] = []
    for fact in sorted(facts, key=lambda each: (each.stage, _span(each.request))):
        if checks and fact.group is not None and fact.group == checks[-1].facts[0].group:
            last, span = _span(checks[-1].request), _span(fact.request)
            size = max(last.end, span.end) - last.address
            if 0 <= span.address - last.address <= last.size + _LONGEST_GAP and size <= mtu:
                checks[-1] = Check(ReadMemory(last.address, size), [*checks[-1].facts, fact])
                continue
        checks.append(Check(fact.request, [fact]))
    return checks


def _span(request: Command) -> Span:
    return Span(request.address, request.size) if isinstance(request, ReadMemory) else Span(0, 0)


class Proof:
    """`for_write` gives further facts, which are too costly for reads."""

    __slots__ = ("breaks", "facts", "for_write", "signs")

    def __init__(
        self, facts: Iterable[Fact], for_write: Callable[[], Sequence[Fact]] = tuple
    ) -> None:
        self.facts = tuple(dict.fromkeys(facts))
        self.for_write = for_write
        #: The lowest among its facts when it was last looked at, so that most uses need not look.
        self.breaks = self.signs = -1

    @property
    def is_current(self) -> bool:
        return all(fact.basis.is_current for fact in self.facts)


Send = Callable[[Command], Awaitable[Reply]]


class Prover:
    """One board's. It asks through the session or the turn of the client that wants to know."""

    def __init__(self, firmware: Firmware) -> None:
        self._firmware = firmware
        #: Checks that are not yet due wait until then, which keeps them to their share of the line.
        self._affordable_at = 0.0

    async def for_read(self, proofs: Collection[Proof], send: Send, mtu: int) -> None:
        firmware, now = self._firmware, monotonic()
        facts = {fact for proof in proofs for fact in proof.facts}
        wanted = facts
        if now < self._affordable_at:
            wanted = {fact for fact in facts if fact.signs != firmware.signs or fact.due_at < now}
        if not all(fact.basis.is_current for fact in facts):
            raise StaleName
        await self.check(wanted, send, mtu)
        for proof in proofs:
            proof.breaks = min((fact.breaks for fact in proof.facts), default=firmware.breaks())
            proof.signs = min((fact.signs for fact in proof.facts), default=firmware.signs)

    async def check(self, facts: Collection[Fact], send: Send, mtu: int) -> int:
        """Check the facts that are older than the last break, and return that break's number."""
        firmware, started = self._firmware, monotonic()
        breaks, signs = firmware.breaks(), firmware.signs
        checked = []
        for check in plan((fact for fact in facts if fact.breaks < breaks), mtu):
            if not check.facts[0].basis.is_current:
                raise StaleName
            if any(fact.breaks < breaks for fact in check.facts):  # or another client was quicker
                check.judge(await send(check.request))
                for fact in check.facts:
                    fact.note_seen(breaks, signs, started)
                checked += check.facts
        if not all(fact.basis.is_current for fact in facts):
            raise StaleName
        if checked:
            now = monotonic()
            rest = (now - started) / OWN_SHARE
            self._affordable_at = max(self._affordable_at, now - _MOST_CREDIT_S / OWN_SHARE) + rest
            self._affordable_at = min(self._affordable_at, now + rest)
            for fact in checked if firmware.is_slow else ():
                fact.due_at = max(fact.due_at, now + rest)
        return breaks
