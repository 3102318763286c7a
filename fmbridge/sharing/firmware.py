"""Which firmware a board is running, and every reason to wonder whether it still is.

Resets and new firmware are not announced, and by default all builds report the same name and date.
A small image is flashed in under a second, so a reflash shows as a short silence at most.

- A *sign* is a lost or very late reply, an outage, or evidence of a reset.
- A *pause* is more than 0.1 s without a reply, as on any idle line.
- A *break* is either. While there is no break, the firmware cannot have changed.

So whatever was learnt from the firmware notes these counts, and `proofs.py` checks it again once
they have moved.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from fmbridge.protocol import rules
from fmbridge.protocol.commands import Command

PAUSE_S = 0.1
#: The bridge's own traffic keeps under a tenth of the line, and heartbeats under this much of it.
OWN_SHARE, HEARTBEAT_SHARE = 0.095, 0.08
#: A heartbeat has several transfers, with more bytes than this in all.
_HEARTBEAT_BYTES = 64
_LONG_REPLY_BYTES = 32
_RECONNECT_S = 2.0


class Firmware:
    def __init__(self) -> None:
        #: Counts the firmwares seen. No address survives a change of this.
        self.generation = 0
        #: Counts the ELF files that were believed, and then turned out not to be the firmware.
        self.wrong_files = 0
        self.signs = 0
        #: The signs that were evidence of a reset.
        self.resets = 0
        #: How long a heartbeat usually takes, which is our measure of the line.
        self.heartbeat_s = 0.0
        #: Why it is known to be new, until the board has been connected again.
        self.change: str | None = None
        #: If not, replies show nothing, and every 0.1 s counts as a pause.
        self.falls_silent = True
        self.on_change: Callable[[], None] = lambda: None
        #: Without a silence that is going on: see `breaks`.
        self.known_breaks = 0
        self.heard_at = 0.0
        self._sent_at = 0.0
        # Whether the present silence has been counted, as a pause and as a sign.
        self._is_paused = self._is_late = False
        self._is_sending = False
        self._command: Command | None = None
        self._is_known = asyncio.Event()

    def breaks(self) -> int:
        """Return the count of breaks, with a silence that is going on."""
        if (now := monotonic()) - self.heard_at > PAUSE_S:
            patience = PAUSE_S + self._usual_time()
            if not self._is_paused and now - self.heard_at > patience:
                self._is_paused = True
                self.known_breaks += 1
            if self._is_sending and not self._is_late and now - self._sent_at > patience:
                self._is_late = True
                self.note_sign()
        return self.known_breaks

    @property
    def layout(self) -> int:
        """Changes whenever an address that a client has got from a symbol may have become wrong."""
        return self.generation + self.wrong_files

    @property
    def is_slow(self) -> bool:
        """Whether the line is so slow that the bridge's own checks must come less often."""
        return self.heartbeat_s > HEARTBEAT_SHARE

    def note_pause(self) -> None:
        self.known_breaks += 1

    def note_sign(self) -> None:
        self.signs += 1
        self.known_breaks += 1

    def note_reset(self) -> None:
        self.resets += 1
        self.note_sign()

    def replace(self, reason: str) -> None:
        """Declare the firmware new, although it reports the same configuration."""
        if self.change is None:
            self.change = reason
            self.generation += 1
            self.note_sign()
            self._is_known.clear()
            self.on_change()

    async def wait_until_known(self) -> None:
        """After a change, wait for the board to be connected again, but not for long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_RECONNECT_S + 5 * self.heartbeat_s):
                await self._is_known.wait()

    # For the board and its wire

    def lost(self) -> None:
        self.note_sign()
        self._is_known.clear()

    def found(self) -> None:
        self._is_known.set()

    def sending(self, command: Command | None) -> None:
        """None stands for a heartbeat."""
        if (now := monotonic()) - self.heard_at > PAUSE_S:
            self.breaks()
        self._command, self._is_sending, self._sent_at = command, True, now

    def answered(self) -> None:
        if (now := monotonic()) - self.heard_at > PAUSE_S:
            self.breaks()
        if self.falls_silent or self._is_paused:
            self.heard_at = now
        self._is_sending = self._is_paused = self._is_late = False

    def answered_in_part(self) -> None:
        """For a request that takes the target several transfers."""
        is_sending = self._is_sending
        self.answered()
        self._is_sending, self._sent_at = is_sending, monotonic()

    def unanswered(self) -> None:
        self._is_sending = self._is_late = False

    def _usual_time(self) -> float:
        """Return a generous estimate, so that a slow line is not taken for a silent one."""
        if not self._is_sending:
            return 0
        if (command := self._command) is None:
            return 2 * self.heartbeat_s
        reply = rules.reply_size(command)
        size = len(command.payload()) + (reply if reply >= 0 else _LONG_REPLY_BYTES)
        return self.heartbeat_s * (0.5 + size / _HEARTBEAT_BYTES)
