"""What all servers share: the boards, the access settings and the count of connections."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fmbridge.errors import LimitExceeded
from fmbridge.servers.parts import HasParts
from fmbridge.sharing.access.audit import Audit
from fmbridge.sharing.access.policy import AccessPolicy, Limits, Peer
from fmbridge.sharing.board import Board

#: Remote peers cannot take the last tenth of the connections, so the operator still gets in.
_REMOTE_SHARE = 0.9


@dataclass(frozen=True)
class Folder:
    """A place where the API's file calls may work."""

    path: Path
    #: Without the dot. Empty: any.
    extensions: tuple[str, ...]
    #: The open modes allowed, as Node.js spells them.
    modes: tuple[str, ...]


@dataclass(frozen=True)
class Project:
    """What the user's settings say of a board's firmware."""

    elf: Path | None = None
    #: In FreeMASTER Lite's form.
    variables: Sequence[Mapping[str, Any]] = ()
    description: str = ""
    #: What a page may pass to StartComm to choose this board, beside its name.
    connection_string: str = ""


class ServedBoard(HasParts):
    def __init__(self, board: Board, project: Project) -> None:
        super().__init__()
        self.board = board
        self.project = project


class Hub(HasParts):
    """The daemon changes these attributes at a reload."""

    def __init__(self) -> None:
        super().__init__()
        self.boards: dict[str, ServedBoard] = {}
        self.policy = AccessPolicy()
        self.limits = Limits()
        self.folders: tuple[Folder, ...] = ()
        self.audit = Audit("bridge")
        self._connections: Counter[bytes] = Counter()
        self._connection_count = 0

    def visible_to(self, peer: Peer) -> dict[str, ServedBoard]:
        boards = self.boards.items()
        return {name: served for name, served in boards if served.board.closed_to(peer) is None}

    def connect(self, peer: Peer) -> None:
        """Count a connection until `disconnect`, or raise LimitExceeded."""
        remote, limits = not peer.address.is_loopback, self.limits
        if self._connection_count >= limits.connections * (_REMOTE_SHARE if remote else 1):
            setting = "connections"
        elif remote and self._connections[peer.machine] >= limits.connections_per_address:
            setting = "connections_per_address"
        else:
            self._connections[peer.machine] += 1
            self._connection_count += 1
            return
        message = f"Too many connections. Close some, or raise `{setting}` under [limits]."
        self.audit.record(peer, f"refused (limit): {message}")
        raise LimitExceeded(message)

    def disconnect(self, peer: Peer) -> None:
        self._connection_count -= 1
        self._connections[peer.machine] -= 1
        if not self._connections[peer.machine]:
            del self._connections[peer.machine]
