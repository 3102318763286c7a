"""A change runs now or never: a motor must not start because of what was asked long ago."""

from collections.abc import Callable
from time import monotonic
from typing import Protocol

from fmbridge.errors import Offline, TooLate

#: So that `send(stop); close()` works.
AFTER_HANG_UP_S = 0.25
#: The patience of a client whose leaving would not be seen, as over UDP.
UNSEEN_CLIENT_S = 2.0


class Sender(Protocol):
    """See `Access` and `Session`."""

    closed: bool
    hung_up: bool
    patience: float
    asked_at: float | None

    def require_control(self, asked_at: float) -> None: ...


def inherit_timing(session: Sender, origin: Sender) -> None:
    """For a session that a client opens on another board, in the middle of a call."""
    session.hung_up, session.patience = origin.hung_up, origin.patience
    session.asked_at = origin.asked_at


class Deadline:
    """Of one job. It is checked until the last moment before the job's first change is sent."""

    def __init__(self, client: Sender, asked_at: float) -> None:
        self._client = client
        self._asked_at = asked_at
        self.is_cancelled = False
        #: A change has gone out. The rest of the job follows it, however late.
        self.is_met = False
        #: The change needs level 2, and so needs control too.
        self.is_write = False
        #: Raises if what the job found out earlier may no longer hold. Every change must pass it.
        self.condition: Callable[[], None] | None = None

    def check_control(self) -> None:
        """A long job also does this between its parts, so that it cannot outlast a stop."""
        if self.is_write:
            self._client.require_control(self._asked_at)

    def check(self) -> None:
        if self.condition is not None:
            self.condition()
        if self.is_met:
            return
        client, waited = self._client, monotonic() - self._asked_at
        if client.closed:
            raise Offline("The connection has ended.")
        self.check_control()
        if self.is_cancelled:
            raise TooLate("The change was not sent, because its call was cancelled.")
        if client.hung_up and waited > AFTER_HANG_UP_S:
            raise TooLate("The change was not sent, because its client had left.")
        if waited > client.patience:
            raise TooLate(
                f"The change was not sent, because it had waited for {waited:.1f} s. "
                "Wait for the replies to earlier requests, and then send it again."
            )
