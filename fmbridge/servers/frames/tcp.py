"""One TCP client."""

import asyncio
from collections import deque
from typing import cast

from fmbridge.errors import BridgeError, LimitExceeded, Malformed
from fmbridge.protocol import net_framing
from fmbridge.protocol.messages import Reply
from fmbridge.servers.frames.wire_format import LONGEST_PAYLOAD, encode_answer
from fmbridge.servers.hub import Hub
from fmbridge.sharing.access.policy import Peer
from fmbridge.sharing.board import Board
from fmbridge.sharing.session import Session

_UNSENT_BYTES = 16 << 10
_UNREAD_BYTES = 64 << 10


class TcpConnection(asyncio.Protocol):
    """Reads no more while the client's queue is full or its replies go unread.

    So a client can pipeline any number of requests, and still costs bounded memory.
    """

    _transport: asyncio.Transport
    _session: Session

    def __init__(self, hub: Hub, board: Board, connections: set["TcpConnection"]) -> None:
        self._hub = hub
        self._board = board
        self._connections = connections
        self._decoder = net_framing.FrameDecoder(LONGEST_PAYLOAD)
        self._sequences: deque[int] = deque()
        self._window = board.rules.limits.queued_requests
        self._client_is_slow = False
        self._reading = True
        self._ending = False
        self._half_sent: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        name = transport.get_extra_info("peername")
        if name is None:  # it has gone already
            self.abort()
            return
        peer = Peer.from_socket("tcp", name)
        try:
            self._hub.connect(peer)
        except LimitExceeded:
            self.abort()
            return
        self._transport.set_write_buffer_limits(_UNSENT_BYTES)
        self._session = self._board.open_session(peer)
        self._connections.add(self)

    def data_received(self, data: bytes) -> None:
        if not self._ending:
            self._decoder.feed(data)
            self._take_frames()

    def eof_received(self) -> bool:
        """This may be a half-close, so answer the reads. No change outlives its client."""
        self._session.hung_up = True
        self._take_frames()
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self._ending = True
        self._stop_timer()
        if self in self._connections:
            self._connections.remove(self)
            self._hub.disconnect(self._session.peer)
            self._session.close()

    def pause_writing(self) -> None:
        self._client_is_slow = True

    def resume_writing(self) -> None:
        self._client_is_slow = False
        self._take_frames()

    def abort(self) -> None:
        self._ending = True
        self._transport.abort()

    def _take_frames(self) -> None:
        decoder, sequences = self._decoder, self._sequences
        while decoder.buffered and not self._ending:
            if len(sequences) >= self._window or self._client_is_slow:
                self._set_reading(decoder.buffered < _UNREAD_BYTES)
                return
            try:
                frame = decoder.next_frame()
            except Malformed as error:
                self._session.note_error(error)
                self._end()  # as a board does: the next frame's start cannot be found
                return
            if frame is None:
                self._await_rest()
                break
            if self._half_sent is not None:
                self._stop_timer()
            sequences.append(frame.sequence)
            self._session.submit(frame.code, frame.payload, self._answer)
        if self._session.hung_up:
            self._end()
        elif not self._reading:
            self._set_reading(True)

    def _answer(self, result: Reply | BridgeError) -> None:
        sequence = self._sequences.popleft()
        if self._transport.is_closing():
            return
        self._transport.write(encode_answer(sequence, result))
        if self._ending:
            self._end()
        elif self._decoder.buffered:
            self._take_frames()

    def _set_reading(self, reading: bool) -> None:
        if reading != self._reading and not (self._session.hung_up or self._transport.is_closing()):
            self._reading = reading
            if reading:
                self._transport.resume_reading()
            else:
                self._transport.pause_reading()

    def _await_rest(self) -> None:
        if self._half_sent is None:
            patience = self._hub.limits.request_time
            self._half_sent = asyncio.get_running_loop().call_later(patience, self._give_up)

    def _give_up(self) -> None:
        self._session.note_error(Malformed("The rest of a frame did not arrive in time."))
        self._end()

    def _stop_timer(self) -> None:
        if self._half_sent is not None:
            self._half_sent.cancel()
            self._half_sent = None

    def _end(self) -> None:
        self._ending = True
        if not self._sequences:
            self._transport.close()
