"""A board's frame port: TCP and UDP on one number."""

import asyncio
import socket

from fmbridge.servers.frames.tcp import TcpConnection
from fmbridge.servers.frames.udp import UdpServer
from fmbridge.servers.hub import Hub
from fmbridge.servers.port import Closable, Port
from fmbridge.servers.sockets import BACKLOG, Endpoint
from fmbridge.sharing.board import Board


class FrameServer(Port):
    kinds = (socket.SOCK_STREAM, socket.SOCK_DGRAM)

    def __init__(self, hub: Hub, board: Board, endpoint: Endpoint) -> None:
        super().__init__(hub, endpoint)
        self._board = board
        self._connections: set[TcpConnection] = set()

    async def serve(self, bound: socket.socket) -> Closable:
        if bound.type == socket.SOCK_DGRAM:
            return UdpServer(self.hub, self._board, bound)
        return await asyncio.get_running_loop().create_server(
            lambda: TcpConnection(self.hub, self._board, self._connections),
            sock=bound,
            backlog=BACKLOG,
        )

    async def close(self) -> None:
        self.stop_listening()
        for connection in list(self._connections):
            connection.abort()
