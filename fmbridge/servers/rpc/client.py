"""One JSON-RPC client: a WebSocket, or a single POST."""

from collections.abc import Awaitable, Callable

from fmbridge.errors import RemoteForbidden, Unsupported
from fmbridge.protocol.codes import Level
from fmbridge.servers.hub import Hub, ServedBoard
from fmbridge.servers.parts import HasParts
from fmbridge.servers.rpc.table import Method, Needs
from fmbridge.sharing.access.policy import Peer

_LEVELS = {Needs.ONLINE: Level.NONE, Needs.READ: Level.READ, Needs.WRITE: Level.WRITE}


class Client(HasParts):
    """Its parts end when it leaves, and when it moves to another board."""

    def __init__(
        self,
        hub: Hub,
        served: ServedBoard,
        peer: Peer,
        send: Callable[[str], Awaitable[None]] | None = None,
        *,
        desktop: bool = False,
    ) -> None:
        super().__init__()
        self.hub = hub
        self.served = served
        self.peer = peer
        #: It speaks the desktop tool's dialect.
        self.desktop = desktop
        self.session = served.board.open_session(peer)
        #: Told of each call's method, parameters and result.
        self.on_call: Callable[[Method, object, str], None] | None = None
        self._send = send
        self._after_reply: list[Callable[[], object]] = []

    def select(self, served: ServedBoard) -> None:
        if served is not self.served:
            self.close()
            self.served, self.session = served, served.board.open_session(self.peer)

    def check(self, needs: Needs) -> None:
        if needs in _LEVELS:
            self.session.require(_LEVELS[needs])
        elif needs is Needs.VISIBLE and (closed := self.served.board.closed_to(self.peer)):
            raise RemoteForbidden(closed)

    def sender(self) -> Callable[[str], Awaitable[None]]:
        """Return the function that sends this client a message. It waits while the client lags."""
        if self._send is None:
            raise Unsupported("Notifications need a WebSocket; a POST ends with its reply.")
        return self._send

    def after_reply(self, callback: Callable[[], object]) -> None:
        """Call back once the current call is answered, so that no notification overtakes it."""
        self._after_reply.append(callback)

    def replied(self) -> None:
        while self._after_reply:
            self._after_reply.pop(0)()

    def close(self) -> None:
        self._after_reply.clear()
        super().close()
        self.session.close()
