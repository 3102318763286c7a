"""Telling one client that its board's project has changed."""

from contextlib import suppress

from fmbridge.data.projects.current import CurrentProject
from fmbridge.errors import Unsupported
from fmbridge.servers.rpc.state.outbox import Outbox


class ProjectNotices:
    def __init__(self, current: CurrentProject, outbox: Outbox) -> None:
        self._current = current
        self._outbox = outbox

    def start(self) -> None:
        if self._notify not in self._current.listeners:
            self._current.listeners.append(self._notify)

    def close(self) -> None:
        if self._notify in self._current.listeners:
            self._current.listeners.remove(self._notify)

    def _notify(self) -> None:
        self._outbox.withdraw(self)
        with suppress(Unsupported):  # a POST gets no notifications
            self._outbox.post("OnProjectChanged", [self._current.revision], self, even_if_full=True)
