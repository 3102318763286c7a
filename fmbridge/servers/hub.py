"""What all servers share: the boards, the access settings and the count of connections."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from fmbridge.data.projects.current import CurrentProject
from fmbridge.data.safe_state import SafeState
from fmbridge.data.streaming.polling import Poller
from fmbridge.data.streaming.stimuli import Stimuli
from fmbridge.data.symbols.catalog import Catalog
from fmbridge.data.uploads.uploads import Uploads
from fmbridge.data.variables.definitions import VariableDefinition
from fmbridge.data.variables.namespaces import SharedNames
from fmbridge.data.variables.variables import Variables
from fmbridge.errors import BadArgument, RemoteForbidden
from fmbridge.servers.broker_state import BrokerState
from fmbridge.servers.connections import Connections
from fmbridge.servers.files import Folder
from fmbridge.servers.text_file import TextFile
from fmbridge.sharing.access.audit import Audit
from fmbridge.sharing.access.policy import AccessPolicy, Limits, Peer
from fmbridge.sharing.board import Board
from fmbridge.sharing.session import Session

if TYPE_CHECKING:
    from fmbridge.data.datasets.jobs import Jobs
    from fmbridge.data.datasets.registry import Registry
    from fmbridge.history.history import History
    from fmbridge.history.plan import Plan

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class BoardSetup:
    """What the user's settings say of a board's firmware."""

    elf: Path | None = None
    #: In FreeMASTER Lite's form.
    variables: Sequence[Mapping[str, Any]] = ()
    description: str = ""
    #: What a page may pass to StartComm to choose this board, beside its name.
    connection_string: str = ""
    #: False: believe `elf`, and do not compare it with the firmware.
    elf_check: bool = True
    #: A project file of the desktop tool.
    project: Path | None = None
    #: Names and values, in the order in which they are written.
    safe_state: Sequence[tuple[str, object]] = ()


class ServedBoard:
    """A board, and what its clients share above their sessions."""

    def __init__(self, board: Board, setup: BoardSetup) -> None:
        self.board = board
        self.setup = setup
        self.project = CurrentProject(board.name, setup.project)
        self.catalog = Catalog(board, setup.elf, elf_check=setup.elf_check)
        self.uploads = Uploads(board.name, self.catalog, self.project)
        self.names = SharedNames(_configured(board.name, setup))
        self.project.listeners.append(self._follow_project)
        self.poller = Poller()
        self.stimuli = Stimuli()
        self.history: History | None = None
        self.safe_state = SafeState(board, dict(setup.safe_state), self._own_variables)
        self.safe_state.on_enter.append(lambda: self.stop_stimuli("the safe state was entered"))
        #: Held by a dataset's encoded write until its result. Other commands wait for it.
        self.encoded_write = asyncio.Lock()
        self.custom_event_listeners: list[Callable[[str], None]] = []

    @cached_property
    def dataset_jobs(self) -> "Jobs":
        from fmbridge.data.datasets.jobs import Jobs

        return Jobs(self.encoded_write)

    def variables_for(self, session: Session) -> Variables:
        return Variables(self.catalog, self.names, session)

    def _own_variables(self, session: Session) -> Variables:
        """No client's definition can give these names another meaning."""
        names = SharedNames(self.names.configured.values())
        names.set_project(self.names.project.values())
        return Variables(self.catalog, names, session)

    def _follow_project(self) -> None:
        self.names.set_project(self.project.recipes)
        if self.setup.elf is None:
            self.catalog.use_file(self.project.symbol_file)
            self.board.rules = replace(self.board.rules, elf=self.project.symbol_file)

    def stop_stimuli(self, reason: str) -> None:
        """Stop every client's, and drop their waiting writes. `reason` is a clause, for them."""
        self.stimuli.stop_all(reason)

    async def keep_history(self, plan: "Plan | None") -> None:
        """Start, change or end the history. The board itself goes on."""
        if self.history is not None and self.history.plan != plan:
            await self.history.close()
            self.history = None
        if self.history is None and plan is not None:
            from fmbridge.history.history import History

            self.history = History(self.board, plan, self.poller, self.variables_for)

    def require_visible(self, peer: Peer) -> None:
        if closed := self.board.closed_to(peer):
            raise RemoteForbidden(closed)

    def close(self) -> None:
        self.project.close()
        self.catalog.close()


def _configured(board: str, setup: BoardSetup) -> Iterator[VariableDefinition]:
    for given in setup.variables:
        try:
            yield VariableDefinition.parse(dict(given))
        except BadArgument as error:
            logger.warning("%s: variable %r: %s", board, given.get("name"), error)


class Hub:
    """The daemon changes these attributes at a reload."""

    def __init__(self) -> None:
        self.boards: dict[str, ServedBoard] = {}
        self.policy = AccessPolicy()
        self.limits = Limits()
        self.folders: tuple[Folder, ...] = ()
        self.audit = Audit("bridge")
        #: The `.local` names that mDNS gives out for this bridge now.
        self.announced_names: set[str] = set()
        #: None without [mqtt].
        self.broker: BrokerState | None = None
        self.open_files: WeakSet[TextFile] = WeakSet()
        self.connections = Connections(self.audit, lambda: self.limits)

    @cached_property
    def datasets(self) -> "Registry":
        """Made at first use, so that a bridge without datasets starts no slower for them."""
        from fmbridge.data.datasets.registry import Registry, Site

        def site_of(name: str) -> Site | None:
            served = self.boards.get(name)
            return None if served is None else Site(served.board, served.names)

        return Registry(site_of)

    def visible_to(self, peer: Peer) -> dict[str, ServedBoard]:
        boards = self.boards.items()
        return {name: served for name, served in boards if served.board.closed_to(peer) is None}
