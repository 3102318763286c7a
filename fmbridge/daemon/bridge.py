"""The running bridge: boards and ports, kept as the settings say."""

import asyncio
import logging
import ssl
from collections.abc import Hashable
from dataclasses import dataclass, replace

from fmbridge.config.http import HttpSettings
from fmbridge.config.models import BoardSettings, Settings
from fmbridge.daemon.wiring import make_target
from fmbridge.errors import StartError
from fmbridge.servers.frames.server import FrameServer
from fmbridge.servers.http.guard import HttpRules
from fmbridge.servers.http.routes import Routes
from fmbridge.servers.http.server import HttpServer
from fmbridge.servers.hub import Folder, Hub, Project, ServedBoard
from fmbridge.servers.port import Port
from fmbridge.sharing.board import Board
from fmbridge.sharing.policy import BoardRules
from fmbridge.sharing.supervisor import Supervisor

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class _Entry:
    settings: BoardSettings
    served: ServedBoard
    supervisor: Supervisor | None = None

    async def stop(self) -> None:
        if self.supervisor is not None:
            await self.supervisor.stop()
        self.served.close()


class Bridge:
    """`apply` starts it, and changes it while it runs. Whatever has not changed is left alone."""

    def __init__(self) -> None:
        self.hub = Hub()
        self._routes = Routes(self.hub)
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._entries: dict[str, _Entry] = {}
        self._ports: dict[Hashable, Port] = {}

    async def apply(self, settings: Settings) -> None:
        """Raises StartError if a port cannot be had, and has then changed nothing."""
        hub, limits_before = self.hub, self.hub.limits
        entries = {name: self._entry(name, settings) for name in settings.boards}
        hub.limits = settings.limits.limits()
        ports = self._plan_ports(settings.http, entries)
        old_entries = [entry for entry in self._entries.values() if entry not in entries.values()]
        old_ports = [port for key, port in self._ports.items() if key not in ports]
        new_ports = [port for key, port in ports.items() if key not in self._ports]
        try:
            _move_ports(old_ports, new_ports)
        except StartError:
            hub.limits = limits_before
            await asyncio.gather(*(port.listen() for port in old_ports))
            raise
        self._entries, self._ports = entries, ports
        self._configure(settings)
        await self._routes.set_rules(_http_rules(settings.http))
        await asyncio.gather(*(port.close() for port in old_ports))
        await asyncio.gather(*(entry.stop() for entry in old_entries))  # frees their devices
        for entry in entries.values():
            entry.supervisor = entry.supervisor or Supervisor(entry.served.board)
        await asyncio.gather(*(port.listen() for port in new_ports))
        for warning in settings.warnings():
            logger.warning("%s", warning)

    async def stop(self) -> None:
        for port in self._ports.values():
            port.stop_listening()
        # Boards first, so that each waiting request is still answered.
        await asyncio.gather(*(entry.stop() for entry in self._entries.values()))
        await self._routes.close()
        await asyncio.gather(*(port.close() for port in self._ports.values()))
        self._entries, self._ports = {}, {}
        self.hub.close()

    def _entry(self, name: str, settings: Settings) -> _Entry:
        wanted = settings.boards[name]
        if name in self._entries and self._entries[name].settings == wanted:
            return self._entries[name]
        rules = BoardRules(
            wanted.local_only,
            None if wanted.address_ranges is None else tuple(wanted.address_ranges),
            None if wanted.plain_memory is None else tuple(wanted.plain_memory),
        )
        board = Board(name, make_target(wanted), rules, settings.access.policy())
        project = Project(
            wanted.elf, wanted.variables, wanted.description, wanted.connection_string
        )
        return _Entry(wanted, ServedBoard(board, project))

    def _plan_ports(self, http: HttpSettings, entries: dict[str, _Entry]) -> dict[Hashable, Port]:
        hub, ports = self.hub, dict[Hashable, Port]()
        key: Hashable
        for entry in entries.values():
            if (endpoint := entry.settings.listen) is not None:
                ports[entry] = self._ports.get(entry) or FrameServer(
                    hub, entry.served.board, endpoint
                )
        tls = self._tls if http.tls else None
        for endpoint, desktop in ((http.listen, False), (http.desktop_listen, True)):
            if endpoint is not None:
                key = (endpoint, desktop, tls)
                ports[key] = self._ports.get(key) or HttpServer(
                    hub, self._routes, endpoint, tls, desktop=desktop
                )
        return ports

    def _configure(self, settings: Settings) -> None:
        hub, http = self.hub, settings.http
        hub.policy = settings.access.policy()
        hub.boards = {name: entry.served for name, entry in self._entries.items()}
        hub.folders = tuple(
            Folder(folder.path, tuple(e.lstrip(".") for e in folder.exts), tuple(folder.opts))
            for folder in http.dirs
        )
        if http.tls is not None:
            http.tls.load_into(self._tls)  # a renewed certificate serves from the next connection
        for served in hub.boards.values():
            served.board.rules = replace(served.board.rules, limits=hub.limits)
            served.board.set_policy(hub.policy)


def _move_ports(old: list[Port], new: list[Port]) -> None:
    """Bind all of the new ports or none. The old ones go first: a number may be in both."""
    for port in old:
        port.stop_listening()
    try:
        for port in new:
            port.bind()
    except StartError:
        for port in new:
            port.stop_listening()
        for port in old:
            port.bind()
        raise


def _http_rules(http: HttpSettings) -> HttpRules:
    ports = tuple(endpoint.port for endpoint in (http.listen, http.desktop_listen) if endpoint)
    return HttpRules(tuple(http.origins), tuple(http.hosts), http.token, http.web_root, ports)
