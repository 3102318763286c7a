"""What a frame client keeps asking for, in which order, and how quickly. Pure."""

from collections import deque
from dataclasses import dataclass
from math import inf

from fmbridge.protocol.relay import READ_CODES, Request

_LONGEST_HISTORY = 512
#: How many of the latest requests must agree with earlier ones to settle what comes next.
_CONTEXT = 16
#: Requests other than reads belong to the cycle if they are at most this many reads apart.
_REGULAR = 64


@dataclass(slots=True)
class Habit:
    """One read that the client has made."""

    request: Request
    #: From the answer before it to this request, the last time.
    pause: float = 0.0
    #: Of its last answer. 0: there was none, or an error.
    size: int = 0
    #: The bridge would not read it ahead, and is not asked again until then.
    barred_until: float = -inf


class Habits:
    def __init__(self) -> None:
        self._habits: dict[Request, Habit] = {}
        #: None stands for any request that is no read.
        self._history: deque[Habit | None] = deque(maxlen=_LONGEST_HISTORY)
        self._reads_in_a_row = _REGULAR

    def note(self, request: Request, pause: float) -> Habit | None:
        if request.code not in READ_CODES:
            if self._reads_in_a_row < _REGULAR:
                self._history.append(None)
            self._reads_in_a_row = 0
            return None
        if (habit := self._habits.get(request)) is None:
            if len(self._habits) >= 2 * _LONGEST_HISTORY:
                self._habits = {kept.request: kept for kept in self._history if kept}
            habit = self._habits[request] = Habit(request)
        habit.pause = pause
        self._history.append(habit)
        self._reads_in_a_row += 1
        return habit

    def cycle(self) -> list[Habit | None]:
        """Return what has followed since the client last did what it has just done."""
        history = list(self._history)
        last = len(history) - 1
        best, start = 0, len(history)
        for end in reversed([n for n in range(last) if history[n] is history[last]]):
            length = 1
            while (
                length <= min(end, _CONTEXT - 1) and history[end - length] is history[-1 - length]
            ):
                length += 1
            if length > best:
                best, start = length, end + 1
                if best == _CONTEXT:
                    break
        return history[start:]
