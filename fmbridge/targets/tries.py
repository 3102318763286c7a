"""When to ask a board again, and when to believe it or give up."""

from fmbridge.errors import NoReply
from fmbridge.links.base import UnconfirmedReply
from fmbridge.protocol.messages import Exchange, Reply

#: Requests that got no reply, or that the board did not get.
_MOST_LOST = 3
#: Damage shows that the board is there, and costs no timeout.
_MOST_DAMAGED = 6
_MOST_READINGS = 10
#: At least so many different readings, each with a right check, are of a value that moves.
_MOVING = 3
_MOST_REMEMBERED = 256
#: By command and payload, the reply that equal readings last confirmed.
Confirmed = dict[tuple[int, bytes], Reply]


class Tries:
    """What has gone wrong with one request so far. `confirmed` lasts as long as the line."""

    def __init__(self, exchange: Exchange, confirmed: Confirmed) -> None:
        self._request = exchange.command, exchange.payload
        self._confirmed = confirmed
        self._lost = self._damaged = self._doubts = 0
        self._readings: list[Reply] = []

    def fail(self, error: NoReply, *, lost: bool) -> None:
        """Count a failure, and raise it if it is one too many."""
        self._lost += lost
        self._damaged += not lost
        if self._lost == _MOST_LOST or self._damaged == _MOST_DAMAGED:
            raise error

    def confirms(self, doubt: UnconfirmedReply) -> bool:
        """Say whether this reading can now be believed. Raise it if no more should be tried."""
        if doubt.readings is not None:
            self._readings.append(doubt.reply)
            if self._confirmed.get(self._request) == doubt.reply:
                return True
            if self._readings.count(doubt.reply) >= doubt.readings:
                if len(self._confirmed) >= _MOST_REMEMBERED:
                    self._confirmed.clear()
                self._confirmed[self._request] = doubt.reply
                return True
            if doubt.is_whole and len(set(self._readings)) >= max(_MOVING, doubt.readings):
                return True
        self._doubts += 1
        if self._doubts == _MOST_READINGS:
            raise doubt
        return False
