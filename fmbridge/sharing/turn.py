"""A client's exclusive use of the wire, for requests that belong together."""

from typing import TYPE_CHECKING

from fmbridge.errors import BridgeError
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Level
from fmbridge.protocol.commands import Command
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.spans import Span
from fmbridge.sharing.requester import Requester

if TYPE_CHECKING:
    from fmbridge.sharing.session import Session


class Turn(Requester):
    """Valid only inside `Session.hold`. Each request is checked as any other of that client's."""

    def __init__(self, session: "Session") -> None:
        self._session = session
        self.transfer_limit = session.transfer_limit

    async def request(self, command: Command) -> Reply:
        session = self._session
        return session.admit(command) or await session.board.worker.run_command(session, command)

    async def read_many(self, spans: list[Span]) -> list[bytes | BridgeError]:
        """Read ranges of at most one MTU each, in as few transfers as the planner can."""
        session = self._session
        shareable = filter(session.board.features.memory.is_shareable, spans)
        return await session.board.worker.read_spans(session, spans, tuple(shareable))

    def require(self, level: Level, span: Span | None = None) -> BoardInfo:
        return self._session.require(level, span)

    async def let_others_pass(self, guarded: Span) -> None:
        """Serve other clients' waiting reads, and their writes outside `guarded`."""
        await self._session.board.worker.serve_harmless(guarded)
