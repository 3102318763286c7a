"""One TCP client of the local frame port."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

from fmbridge.errors import Malformed
from fmbridge.protocol import net_framing
from fmbridge.protocol.messages import Reply
from fmbridge.remote.frame_session import FrameSession
from fmbridge.remote.uplink import MOST_TUNNELS

logger = logging.getLogger(__name__)

#: Requests under way. More wait here, and past the second size in the client's socket.
_WINDOW, _UNREAD_BYTES = 512, 1 << 20


@dataclass(slots=True)
class _Place:
    sequence: int
    reply: Reply | None = None


class TcpClient(asyncio.Protocol):
    """Unless it had a lease, it stays connected through an outage, and gets 0x88 meanwhile."""

    _transport: asyncio.Transport
    _session: FrameSession

    def __init__(self, new_session: Callable[[], FrameSession], clients: set["TcpClient"]) -> None:
        self._new_session = new_session
        self._clients = clients
        self._decoder = net_framing.FrameDecoder(net_framing.LONGEST_REQUEST)
        self._places: deque[_Place] = deque()
        self._is_slow = False
        self._is_serving = False
        self._at_end = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if len(self._clients) >= MOST_TUNNELS:
            self.abort()
            return
        self._clients.add(self)
        self._session = self._new_session()
        self._session.on_lost = self._send_away

    def data_received(self, data: bytes) -> None:
        if not self._at_end:
            self._decoder.feed(data)
            self._serve()

    def eof_received(self) -> bool:
        """This may be a half-close, so the reads are still answered."""
        self._at_end = True
        self._session.hang_up()
        self._serve()
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        if self in self._clients:
            self._clients.remove(self)
            self._session.close(orderly=self._at_end or isinstance(exc, BrokenPipeError))

    def pause_writing(self) -> None:
        self._is_slow = True

    def resume_writing(self) -> None:
        self._is_slow = False
        self._serve()

    def abort(self) -> None:
        self._transport.abort()

    def _send_away(self) -> None:
        logger.warning("A frame client has lost its pipe, recorder or lock, and is disconnected.")
        self._take_no_more()
        self._serve()

    def _take_no_more(self) -> None:
        """The connection is closed once all that has been taken is answered."""
        self._decoder, self._at_end = net_framing.FrameDecoder(0), True

    def _answer(self, place: _Place, reply: Reply) -> None:
        place.reply = reply
        self._serve()

    def _serve(self) -> None:
        """An answer can come from within `request`, so this must not call itself."""
        if self._is_serving or self._transport.is_closing():
            return
        self._is_serving = True
        try:
            self._write_answers()
            while len(self._places) < _WINDOW and not self._is_slow and self._take_frame():
                self._write_answers()
        finally:
            self._is_serving = False
        if self._at_end:
            if not self._places and not self._is_slow:
                self._transport.close()
        elif self._decoder.buffered > _UNREAD_BYTES:
            self._transport.pause_reading()
        else:
            self._transport.resume_reading()

    def _take_frame(self) -> bool:
        try:
            frame = self._decoder.next_frame()
        except Malformed:  # as a board does: the next frame's start cannot be found
            self._take_no_more()
            return False
        if frame is None or self._transport.is_closing():
            return False
        self._places.append(place := _Place(frame.sequence))
        self._session.request(frame.code, frame.payload, partial(self._answer, place))
        return True

    def _write_answers(self) -> None:
        places = self._places
        while (
            places and (reply := places[0].reply) is not None and not self._transport.is_closing()
        ):
            self._transport.write(net_framing.encode(places.popleft().sequence, *reply))
