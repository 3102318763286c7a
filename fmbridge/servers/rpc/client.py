"""One JSON-RPC client: a WebSocket, or a single POST."""

from typing import TYPE_CHECKING

from fmbridge.data.streaming.recording import Recorders
from fmbridge.data.streaming.sampling import Scopes
from fmbridge.protocol.codes import Level
from fmbridge.servers.hub import Hub, ServedBoard
from fmbridge.servers.rpc.state.call_log import CallLog
from fmbridge.servers.rpc.state.desktop import DesktopViews
from fmbridge.servers.rpc.state.events import Events
from fmbridge.servers.rpc.state.files import Files
from fmbridge.servers.rpc.state.outbox import Outbox, Send
from fmbridge.servers.rpc.state.pipes import Pipes
from fmbridge.servers.rpc.state.subscriptions import Subscriptions
from fmbridge.servers.rpc.table import Needs
from fmbridge.sharing.access.policy import Peer

if TYPE_CHECKING:
    from fmbridge.servers.rpc.state.datasets import DatasetClient

_LEVELS = {Needs.ONLINE: Level.NONE, Needs.READ: Level.READ, Needs.WRITE: Level.WRITE}


class Client:
    """What it has set up ends when it leaves, and when it moves to another board."""

    def __init__(
        self,
        hub: Hub,
        served: ServedBoard,
        peer: Peer,
        send: Send | None = None,
        *,
        desktop: bool = False,
    ) -> None:
        self.hub = hub
        self.peer = peer
        #: It speaks the desktop tool's dialect.
        self.desktop = desktop
        self._send = send
        self._start_on(served)

    def _start_on(self, served: ServedBoard) -> None:
        self.served = served
        self.session = session = served.board.open_session(self.peer)
        self.variables = served.variables_for(session)
        self.outbox = Outbox(self._send)
        self.subscriptions = Subscriptions(self.hub, served, self.variables, self.outbox)
        self.events = Events(served, session, self.outbox)
        self.scopes = Scopes(self.variables)
        self.recorders = Recorders(self.variables)
        self.pipes = Pipes(session)
        self.files = Files(self.hub, served.board, session)
        self.call_log = CallLog(self.peer)
        self.desktop_views = DesktopViews(self.hub)
        #: It has called StopComm.
        self.comm_stopped = False
        self._datasets: DatasetClient | None = None

    @property
    def datasets(self) -> "DatasetClient":
        if self._datasets is None:
            from fmbridge.servers.rpc.state.datasets import DatasetClient

            self._datasets = DatasetClient(
                self.hub, self.served, self.variables, self.subscriptions
            )
        return self._datasets

    def select(self, served: ServedBoard) -> None:
        if served is not self.served:
            self.close()
            self._start_on(served)

    def check(self, needs: Needs) -> None:
        if needs in _LEVELS:
            self.session.require(_LEVELS[needs])
        elif needs is Needs.VISIBLE:
            self.served.require_visible(self.peer)

    def close(self) -> None:
        for part in (self.subscriptions, self.events, self.pipes, self.files, self.call_log):
            part.close()
        if self._datasets is not None:
            self._datasets.close()
        self.outbox.close()
        self.session.close()
