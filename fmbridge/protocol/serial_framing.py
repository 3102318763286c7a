"""Serial framing, alike in both generations: 0x2B starts a message, and is doubled inside one."""

from fmbridge.errors import DamagedReply
from fmbridge.protocol.codes import STATUS_ERROR, Status
from fmbridge.protocol.messages import Exchange, Reply

START = 0x2B
#: Ends whatever a board has half received. Code 0 is undefined in both generations.
CLEAR_LINE = b"\x2b\x00"


def encode(message: bytes) -> bytes:
    return b"+" + message.replace(b"+", b"++")


class ReplyDecoder:
    """Finds the awaited reply in a byte stream. No length is on the wire: the request supplies it.

    It lives as long as the port, because a 0x2B in the tail of a late reply must not be taken for
    a start mark. `unexpected` counts what belonged to no awaited reply.
    """

    def __init__(self) -> None:
        self.unexpected = 0
        self._awaited: Exchange | None = None
        self._frame = bytearray()  # the awaited reply so far; noise is never stored
        self._in_foreign_frame = False
        self._debug_check_byte_due = False
        self._saw_start = False

    def expect(self, exchange: Exchange | None) -> None:
        if self._frame:
            self._frame.clear()
            self._in_foreign_frame = True
        self._awaited = exchange

    def feed(self, data: bytes) -> Reply | None:
        """Return the reply once it is whole. Raise DamagedReply if it cannot be believed."""
        awaited = self._awaited
        if awaited is not None and (reply := self._whole_reply(awaited, data)) is not None:
            self._awaited = None
            self._in_foreign_frame = False
            return reply
        outcome: Reply | DamagedReply | None = None
        strays_at_outcome = 0
        for byte in data:
            if (result := self._take(byte)) is not None:
                outcome, strays_at_outcome = result, self.unexpected
                self._awaited = None
        if isinstance(outcome, DamagedReply):
            raise outcome
        # A byte inserted by noise ends a frame early, and 1 such frame in 256 passes the check.
        trailed = outcome is not None and outcome.data and self.unexpected != strays_at_outcome
        if trailed and awaited is not None and awaited.recognise is None:
            raise DamagedReply("Stray bytes follow the reply.")
        return outcome

    def _whole_reply(self, awaited: Exchange, data: bytes) -> Reply | None:
        """Take the usual case, one clean reply in one piece, without a loop over its bytes."""
        if data.rfind(b"+") or self._frame or self._saw_start or awaited.recognise:
            return None
        if len(data) < 3 or len(data) - 1 != awaited.message_size(message := data[1:]):
            return None
        try:
            return awaited.open(message)
        except DamagedReply:
            return None

    def _take(self, byte: int) -> Reply | DamagedReply | None:
        saw_start, self._saw_start = self._saw_start, False
        if byte != START:
            return self._begin(byte) if saw_start else self._extend(byte)
        if saw_start and (self._frame or self._in_foreign_frame):
            return self._extend(byte)
        self.unexpected += saw_start
        self._saw_start = True  # a start mark or half of a doubled 0x2B: the next byte tells
        return None

    def _begin(self, status: int) -> DamagedReply | None:
        broken_off = bool(self._frame)
        self._frame.clear()
        self._debug_check_byte_due = status == Status.DEBUG_FRAME
        self._in_foreign_frame = False
        if self._awaited is not None and self._awaited.allows(status):
            self._frame.append(status)
        elif not self._debug_check_byte_due:
            self._in_foreign_frame = True
            self.unexpected += 1
        return self._reject(DamagedReply("The reply broke off.")) if broken_off else None

    def _extend(self, byte: int) -> Reply | DamagedReply | None:
        awaited, frame = self._awaited, self._frame
        if awaited is None or not frame:
            self.unexpected += not self._debug_check_byte_due
            self._debug_check_byte_due = False
            return None
        frame.append(byte)
        if len(frame) < awaited.message_size(frame):
            return None
        message = bytes(frame)
        frame.clear()
        try:
            reply = awaited.open(message)
        except DamagedReply as damage:
            self._in_foreign_frame = message[0] < STATUS_ERROR  # the true end may be yet to come
            return self._reject(damage)
        if awaited.recognise is None or awaited.recognise(reply):
            return reply
        self.unexpected += 1
        return None

    def _reject(self, damage: DamagedReply) -> DamagedReply | None:
        self.unexpected += 1
        return damage if self._awaited is not None and self._awaited.recognise is None else None


class EchoFilter:
    """Removes our own bytes from what an adapter that hears itself sends back.

    No reply starts like its request, so this is safe on a line without an echo too.
    """

    def __init__(self) -> None:
        self._sent = b""
        self._matched = 0
        #: Whether the last request has come back whole.
        self.heard = False

    def expect(self, sent: bytes) -> None:
        self._sent, self._matched, self.heard = sent, 0, False

    def feed(self, data: bytes) -> bytes:
        sent = self._sent
        if not sent:
            return data
        data = sent[: self._matched] + data
        if len(data) < len(sent) and sent.startswith(data):
            self._matched = len(data)
            return b""
        self._sent = b""
        self.heard = data.startswith(sent)
        return data[len(sent) :] if self.heard else data
