"""The one way from the sharing layer to its target."""

from collections import deque
from collections.abc import Awaitable, Callable
from statistics import median_low
from time import monotonic

from fmbridge.errors import BridgeError, LinkError, NoReply, OutcomeUnknown
from fmbridge.links.base import LineFault, Watcher
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import Command, FeatureLock
from fmbridge.protocol.messages import Reply
from fmbridge.sharing.console import Console
from fmbridge.sharing.deadline import Deadline
from fmbridge.sharing.firmware import Firmware
from fmbridge.sharing.usage import BoardUsage
from fmbridge.targets.base import ExpressTarget, Target

_PASSWORD_NEEDED = Status.PASSWORD_NEEDED.value


class Wire(Watcher):
    """Keeps the heartbeat going even inside a long job, and stays failed once it has failed."""

    def __init__(
        self, target: Target, usage: BoardUsage, firmware: Firmware, console: Console
    ) -> None:
        self._target = target
        self.express = target if isinstance(target, ExpressTarget) else None
        self.usage = usage
        self.firmware = firmware
        self._console = console
        self.failure: LinkError | None = None
        self.heartbeat_due = False
        #: Called when the board demands a password that it should have. True: ask again.
        self.on_locked_out: Callable[[], Awaitable[bool]] | None = None
        #: That of the client's change that is being carried out, if one is.
        self.deadline: Deadline | None = None
        #: The firmware's count of breaks when its configuration was last seen to be the same.
        self.confirmed_breaks = -1
        self._command: Command | None = None
        self._heartbeat_times = deque[float](maxlen=3)
        self._beat_at = monotonic()
        target.watch(self)

    async def request(self, command: Command, client: int = 0, *, again: bool = True) -> Reply:
        if self.heartbeat_due:
            await self.heartbeat()
        self.usage.transfers += 1
        self._command = command
        self.firmware.sending(command)
        try:
            reply = await self._target.request(command, client)
        except BridgeError as error:
            self.firmware.unanswered()
            if isinstance(error, LinkError):
                self.fail(error)
            self.heartbeat_due |= isinstance(error, NoReply | OutcomeUnknown)
            raise
        self.firmware.answered()
        locked_out = reply.status == _PASSWORD_NEEDED and again
        if locked_out and self.on_locked_out is not None and await self.on_locked_out():
            return await self.request(command, client, again=False)
        return reply

    def fail(self, error: LinkError) -> None:
        """Make the next request, or the worker, give the board back to its supervisor."""
        self.failure, self.heartbeat_due = error, True

    def before_change(self) -> None:
        if self.deadline is not None:
            self.deadline.check()
            if not isinstance(self._command, FeatureLock):  # which only prepares the change
                self.deadline.is_met = True

    def replied(self) -> None:
        self.firmware.answered_in_part()

    def reply_lost(self) -> None:
        self.firmware.note_sign()

    def count(self, fault: LineFault, times: int = 1) -> None:
        self.usage.line_faults[fault] += times

    def printed(self, text: bytes) -> None:
        self._console.add(text)

    @property
    def heartbeat_share(self) -> float:
        """The part of the line that a heartbeat would take if it were sent now."""
        return self.firmware.heartbeat_s / (monotonic() - self._beat_at)

    async def heartbeat(self) -> None:
        if self.failure is None:
            self.heartbeat_due = False
            try:
                await self._timed_heartbeat()
            except NoReply as error:
                self.failure = LinkError("unreliable", f"{error} Check the wiring.")
            except LinkError as error:
                self.failure = error
        if self.failure is not None:
            self.heartbeat_due = True
            raise self.failure.with_traceback(None)

    async def _timed_heartbeat(self) -> None:
        firmware, self._beat_at = self.firmware, monotonic()
        firmware.sending(None)
        breaks = firmware.breaks()
        try:
            await self._target.heartbeat()
        except BridgeError:
            firmware.unanswered()
            raise
        firmware.answered()
        self.confirmed_breaks = breaks
        self._heartbeat_times.append(monotonic() - self._beat_at)
        firmware.heartbeat_s = median_low(self._heartbeat_times)
