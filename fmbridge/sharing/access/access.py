"""What one client may do right now, and why not more."""

from typing import TYPE_CHECKING

from fmbridge.errors import (
    BridgeError,
    Offline,
    PasswordNeeded,
    ReadOnly,
    RemoteForbidden,
)
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Level
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.policy import Peer

if TYPE_CHECKING:
    from fmbridge.sharing.board import Board

_NO_ACCESS = -1


class Access:
    """The access half of a session. The level is worked out at each change, not at each request."""

    def __init__(self, board: "Board", peer: Peer) -> None:
        self.board = board
        self.peer = peer
        #: The highest level that it may use right now; -1 if it may do nothing.
        self.level = _NO_ACCESS
        self._granted: Level | None = None
        self.review_access()

    @property
    def remote(self) -> bool:
        return self.board.policy.is_remote(self.peer)

    @property
    def highest_level(self) -> Level:
        """The most that any password can give this client."""
        return Level.READ if self.remote and self.board.policy.remote_read_only else Level.FLASH

    def require(self, level: Level, span: Span | None = None) -> BoardInfo:
        if level > self.level:
            raise self.refusal(level)
        features = self.board.features
        if span is not None:
            features.memory.check(span)
        return features.info

    def refusal(self, level: Level) -> BridgeError:
        """Say why this client cannot act at `level`."""
        if (closed := self.board.closed_to(self.peer)) is not None:
            return RemoteForbidden(closed)
        if (outage := self.board.outage) is not None:
            return Offline(f"The board is offline. {outage}")
        if level > self.highest_level:
            return ReadOnly('Remote clients may only read here, as `remote = "read-only"` is set.')
        verb = "Reading" if level <= Level.READ else "Writing"
        return PasswordNeeded(f"{verb} needs the board's password. Log in at level {level:d}.")

    def grant(self, level: Level | None) -> None:
        """Set the level that the board has granted. None: the level that any newcomer has."""
        self._granted = level
        self.review_access()

    def review_access(self) -> None:
        board = self.board
        if board.outage is not None or board.closed_to(self.peer) is not None:
            self.level = _NO_ACCESS
        else:
            granted = board.features.info.starting_level if self._granted is None else self._granted
            self.level = int(min(granted, self.highest_level))

    def audit(self, text: str) -> None:
        self.board.audit.record(self.peer, text)

    def note_error(self, error: BridgeError) -> None:
        self.board.note_error(self.peer, error)
