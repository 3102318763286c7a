"""The link of a board that has none on this machine."""

from fmbridge.errors import LinkLost
from fmbridge.links.base import Link
from fmbridge.links.settings import NoLinkSettings
from fmbridge.protocol.messages import Exchange, Reply


class AbsentLink(Link):
    description = "no link"

    def __init__(self, settings: NoLinkSettings) -> None:
        self._reason = settings.reason

    async def open(self) -> None:
        raise LinkLost("port_missing", self._reason)

    async def exchange(self, exchange: Exchange, timeout: float) -> Reply:
        raise LinkLost("port_missing", self._reason)

    async def close(self) -> None:
        pass
