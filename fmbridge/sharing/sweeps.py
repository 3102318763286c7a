"""Checking many facts in the line's spare time, as when a whole image is compared."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic

from fmbridge.errors import BoardRefused, Malformed, NoReply, StaleName
from fmbridge.sharing.firmware import HEARTBEAT_SHARE, OWN_SHARE, Firmware
from fmbridge.sharing.proofs import Basis, Check
from fmbridge.sharing.usage import BoardUsage
from fmbridge.sharing.wire import Wire

#: The line counts as idle once no client has been served for this long.
_IDLE_S = 0.5
#: In a row. A read that the board never survives must not be tried for ever.
_MOST_FAILURES = 3
_REST_BETWEEN_LAPS_S = 10.0


class Sweep:
    """Goes once through its checks. After a sign it begins again."""

    def __init__(self, basis: Basis, checks: Sequence[Check]) -> None:
        self.basis = basis
        self.checks = checks
        self.position = 0
        self.left = 0
        #: It may have an idle line to itself.
        self.is_urgent = True
        self.laps = 0
        #: Some of it could not be read.
        self.has_gaps = False
        self.failures = 0
        self.signs = self.breaks = -1
        self.ended_at = 0.0

    @property
    def is_over(self) -> bool:
        return self.laps > 0 or self.failures >= _MOST_FAILURES

    def review(self, firmware: Firmware) -> None:
        if self.signs != firmware.signs:
            self.position = 0
            self.begin(firmware, urgent=True)

    def begin(self, firmware: Firmware, *, urgent: bool) -> None:
        self.breaks, self.signs = firmware.breaks(), firmware.signs
        self.left, self.is_urgent = len(self.checks), urgent


class StandingSweep(Sweep):
    """Goes round again after each sign, and now and then after pauses, while its names are used.

    It goes on from where it is, or on a noisy line it would never reach the end.
    """

    def __init__(self, basis: Basis, checks: Sequence[Check], last_use: Callable[[], int]) -> None:
        super().__init__(basis, checks)
        self._last_use = last_use

    @property
    def is_over(self) -> bool:
        return self.failures >= _MOST_FAILURES

    def review(self, firmware: Firmware) -> None:
        has_rested = not self.left and monotonic() - self.ended_at > _REST_BETWEEN_LAPS_S
        if self.signs != firmware.signs:
            self.begin(firmware, urgent=True)
        elif has_rested and self._last_use() > self.breaks:
            self.begin(firmware, urgent=False)


class Sweeper:
    """The worker calls `step` whenever `is_due`, and `review` at every heartbeat."""

    def __init__(
        self, wire: Wire, usage: BoardUsage, may_read: Callable[[], bool], wake: Callable[[], None]
    ) -> None:
        self._wire = wire
        self._usage = usage
        self._may_read = may_read
        self._wake = wake
        self._sweeps: list[Sweep] = []
        self.is_due = False
        self._timer: asyncio.TimerHandle | None = None
        self._requests, self._served_at = 0, 0.0

    def add(self, sweep: Sweep) -> None:
        if sweep not in self._sweeps:
            self._sweeps.append(sweep)
        self.review()

    def review(self) -> None:
        if self._timer is None and self._next() is not None:
            self._rest(0)

    async def step(self) -> None:
        self.is_due = False
        if (sweep := self._next()) is None:
            return
        check, started = sweep.checks[sweep.position], monotonic()
        sweep.failures += 1
        with suppress(NoReply, StaleName, BoardRefused, Malformed):
            reply = await self._wire.request(check.request)
            check.judge(reply)
            sweep.failures, sweep.has_gaps = 0, sweep.has_gaps or not reply.ok
            sweep.position, sweep.left = (sweep.position + 1) % len(sweep.checks), sweep.left - 1
            if not sweep.left:
                sweep.laps, sweep.ended_at = sweep.laps + 1, monotonic()
        now = monotonic()
        if self._requests != self._usage.requests:
            self._requests, self._served_at = self._usage.requests, now
        share = OWN_SHARE - min(self._wire.firmware.heartbeat_s, HEARTBEAT_SHARE)
        is_idle = now - self._served_at > _IDLE_S + self._wire.firmware.heartbeat_s
        rest = (now - started) * (1 / share - 1)
        self._rest(0 if is_idle and sweep.is_urgent and not sweep.failures else rest)

    def _next(self) -> Sweep | None:
        self._sweeps = [s for s in self._sweeps if s.basis.is_current and not s.is_over]
        for sweep in self._sweeps:
            sweep.review(self._wire.firmware)
        sweep_due = next((sweep for sweep in self._sweeps if sweep.left), None)
        return sweep_due if sweep_due is not None and self._may_read() else None

    def _rest(self, seconds: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, self._become_due)

    def _become_due(self) -> None:
        self._timer, self.is_due = None, True
        self._wake()
