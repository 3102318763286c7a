"""What every kind of device looks like from above."""

from typing import Protocol, runtime_checkable

from fmbridge.links.base import PreparedExchange, Watcher
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.commands import Command
from fmbridge.protocol.messages import Reply


class Target(Protocol):
    """A device that answers v4 requests. One call runs at a time, and only a stop cancels one.

    Any call may raise a LinkError, after which `connect` comes next. The caller runs `close` first
    after a LinkLost, and now and then while the board stays silent.
    """

    @property
    def description(self) -> str:
        """Where the device is, for people."""

    def watch(self, watcher: Watcher) -> None:
        """Tell `watcher` of each lost reply, and ask it at the last moment before each change."""

    async def connect(self) -> BoardInfo:
        """Open the link if it is closed, and learn what is there without changing it."""

    async def heartbeat(self) -> None:
        """Check that the same firmware still answers, or raise BoardChanged."""

    async def request(self, command: Command, client: int = 0) -> Reply:
        """Run a well-formed request that fits the MTU, on behalf of `client` (0: the bridge).

        A reply is exact. Otherwise this raises OutcomeUnknown if a request that is unsafe to
        repeat may have run, and else NoReply. GETCONFIG, PING and DISCOVERY never come here.
        """

    async def close(self) -> None:
        """Close the link. Safe twice."""


@runtime_checkable
class ExpressTarget(Protocol):
    """A target that can also repeat a read with no task in between. That is optional."""

    def prepare_read(self, command: Command) -> PreparedExchange | None:
        """For plain memory. It is good until the next call of a method of `Target`."""
