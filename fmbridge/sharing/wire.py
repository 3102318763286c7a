"""The one way from the sharing layer to its target."""

from collections.abc import Awaitable, Callable

from fmbridge.errors import LinkError, NoReply, OutcomeUnknown
from fmbridge.links.base import Watcher
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import Command, FeatureLock
from fmbridge.protocol.messages import Reply
from fmbridge.sharing.deadline import Deadline
from fmbridge.sharing.usage import BoardUsage
from fmbridge.targets.base import Target

_PASSWORD_NEEDED = Status.PASSWORD_NEEDED.value


class Wire(Watcher):
    """Keeps the heartbeat going even inside a long job, and stays failed once it has failed."""

    def __init__(self, target: Target, usage: BoardUsage) -> None:
        self._target = target
        self._usage = usage
        target.watch(self)
        #: That of the client's change that is being carried out, if one is.
        self.deadline: Deadline | None = None
        self._command: Command | None = None
        self.failure: LinkError | None = None
        self.heartbeat_due = False
        #: Called when the board demands a password that it should have. True: ask again.
        self.on_locked_out: Callable[[], Awaitable[bool]] | None = None

    async def request(self, command: Command, client: int = 0, *, again: bool = True) -> Reply:
        if self.heartbeat_due:
            await self.heartbeat()
        self._usage.transfers += 1
        self._command = command
        try:
            reply = await self._target.request(command, client)
        except LinkError as error:
            self.failure, self.heartbeat_due = error, True
            raise
        except (NoReply, OutcomeUnknown):
            self.heartbeat_due = True
            raise
        locked_out = reply.status == _PASSWORD_NEEDED and again
        if locked_out and self.on_locked_out is not None and await self.on_locked_out():
            return await self.request(command, client, again=False)
        return reply

    def before_change(self) -> None:
        if self.deadline is not None:
            self.deadline.check()
            if not isinstance(self._command, FeatureLock):  # which only prepares the change
                self.deadline.is_met = True

    async def heartbeat(self) -> None:
        if self.failure is None:
            self.heartbeat_due = False
            try:
                await self._target.heartbeat()
            except NoReply as error:
                self.failure = LinkError("unreliable", f"{error} Check the wiring.")
            except LinkError as error:
                self.failure = error
        if self.failure is not None:
            self.heartbeat_due = True
            raise self.failure.with_traceback(None)
