"""An Ethernet board, on TCP or UDP."""

import contextlib
import socket
import struct
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

from fmbridge.protocol.codes import Code, Status
from fmbridge.protocol.crc import crc8
from fmbridge.protocol.messages import Reply
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.faults import Faults
from fmbridge.simulator.transports.threaded import ThreadedTransport
from fmbridge.simulator.v4.board import V4Board

_HEADER = struct.Struct(">HBBH")  # total, sequence, command or status, payload size
_OVERHEAD = _HEADER.size + 1
_PORT_ATTEMPTS = 20


@dataclass(eq=False)
class _Peer:
    address: Any
    connection: socket.socket | None = None
    unfinished: bytes = b""


class NetSimulator(ThreadedTransport):
    """Serves as many peers as the board has `sessions`. Port 0 takes a free one and keeps it."""

    board: V4Board

    def __init__(
        self,
        board: AnyBoard,
        transport: str = "tcp",
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        faults: Faults | None = None,
    ) -> None:
        if not isinstance(board, V4Board) or transport not in ("tcp", "udp"):
            raise ValueError("Only v4 boards have a network transport, which is tcp or udp.")
        super().__init__(board, faults)
        self.transport, self.host, self.port = transport, host, port
        self._peers: list[_Peer] = []  # the one heard from longest ago comes first
        self._listener: socket.socket | None = None
        self._life = board, board.resets

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def link(self) -> dict[str, Any]:
        return {"kind": "net", "host": self.host, "port": self.port, "transport": self.transport}

    def _open(self) -> None:
        for _ in range(0 if self.port else _PORT_ATTEMPTS):
            with contextlib.suppress(OSError):  # the free TCP port may be taken on UDP
                return self._bind()
        return self._bind()

    def _bind(self) -> None:
        family, port = socket.AF_INET6 if ":" in self.host else socket.AF_INET, self.port
        with contextlib.ExitStack() as opened:
            if self.transport == "tcp":
                listener = socket.create_server((self.host, port), family=family)
                self._listener, port = opened.enter_context(listener), listener.getsockname()[1]
                listener.setblocking(False)
            self._datagrams = opened.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            self._datagrams.bind((self.host, port))
            self._datagrams.setblocking(False)
            self.port = self._datagrams.getsockname()[1]
            self._sockets = opened.pop_all()

    def _close(self) -> None:
        for peer in self._peers[:]:
            self._drop(peer)
        self._sockets.close()

    def _step(self) -> None:
        watched = {
            p.connection.fileno(): partial(self._read, p) for p in self._peers if p.connection
        }
        watched[self._datagrams.fileno()] = partial(self._read_datagram)
        if self._listener is not None and len(self._peers) < self.board.options.sessions:
            watched[self._listener.fileno()] = partial(self._accept, self._listener)
        ready = self._wait(list(watched))
        if self._life != (self.board, self.board.resets):
            self._life = self.board, self.board.resets
            for peer in self._peers[:]:
                self._drop(peer)
            return
        for descriptor in ready:
            with contextlib.suppress(OSError):
                watched[descriptor]()

    def _accept(self, listener: socket.socket) -> None:
        connection, address = listener.accept()
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peers.append(_Peer(address, connection))

    def _read(self, peer: _Peer) -> None:
        data = b""
        with contextlib.suppress(OSError):
            data = peer.connection.recv(0x10000) if peer.connection else b""
        if data:
            self._hear(peer, data)
        else:
            self._drop(peer)

    def _read_datagram(self) -> None:
        data, address = self._datagrams.recvfrom(0x10000)
        known = [p for p in self._peers if p.address == address and p.connection is None]
        peer = known[0] if known else _Peer(address)
        # A TCP board answers these two without a session. Anything else costs it one, for good.
        if self.transport == "udp" or data[3:4] not in (b"\xc0", b"\xc1"):
            if known:
                self._peers.remove(peer)
            elif len(self._peers) >= self.board.options.sessions:
                self._drop(self._peers[0])
            self._peers.append(peer)
        self._hear(peer, data)

    def _drop(self, peer: _Peer) -> None:
        self.board.end_session(peer)
        if peer in self._peers:
            self._peers.remove(peer)
        if peer.connection is not None:
            peer.connection.close()

    def _hear(self, peer: _Peer, data: bytes) -> None:
        if self.faults.mute or not self.board.alive():
            return
        peer.unfinished = frame = peer.unfinished + data
        if len(frame) < _HEADER.size:
            return
        total, sequence, code, size = _HEADER.unpack_from(frame)
        if total != size + _OVERHEAD or size > self.board.options.mtu:
            self._drop(peer)
        elif len(frame) >= total:
            peer.unfinished = b""  # and with it a second request that came in the same read
            struck = self.faults.draw(code)
            if "corrupt_request" in struck or crc8(frame[3:total]):
                self._drop(peer)
            elif "drop_request" not in struck:
                reply = self._run(peer, code, frame[_HEADER.size : total - 1])
                if reply is not None and "drop_reply" not in struck:
                    self._transmit(peer, sequence, reply, struck)

    def _run(self, peer: _Peer, code: int, payload: bytes) -> Reply | None:
        options = self.board.options
        if code == Code.PING:
            return Reply(Status.OK)
        if code == Code.DISCOVERY and "discovery" not in options.without:
            name = (options.name.encode() + b"\0")[: min(options.mtu - 4, 255)]
            return Reply(
                Status.OK, bytes((1, 1 if self.transport == "udp" else 2, len(name))) + name
            )
        return self.board.handle(code, payload, peer)

    def _transmit(self, peer: _Peer, sequence: int, reply: Reply, struck: dict[str, float]) -> None:
        size = len(reply.data)
        frame = _HEADER.pack(size + _OVERHEAD, sequence, reply.status, size) + reply.data
        frame += bytes((crc8(frame[3:]),))
        if "corrupt_reply" in struck:
            frame = self.faults.corrupt(frame, _HEADER.size)
        due = time.monotonic() + struck.get("late_reply", 0.0)
        self._send_at(due, partial(self._send, peer, frame))

    def _send(self, peer: _Peer, frame: bytes) -> None:
        try:
            if peer.connection is None:
                self._datagrams.sendto(frame, peer.address)
            else:
                peer.connection.sendall(frame)
        except OSError:
            self._drop(peer)
