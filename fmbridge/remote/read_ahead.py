"""Hiding the distance from a client that asks for one thing at a time. It does no I/O.

The reads that the client is expected to make are sent ahead, in *rounds*, through its own session.
The bridge runs a session's requests in order, and the promise follows from that:

- Values wait in the order in which they were read. Taking one drops it and all before it. So each
  is used once, and none is from an earlier transfer than the answer before it.
- A request that goes the long way drops them all. So none predates the client's last change.
- A value was read after its round was sent. Its age is counted from then, on this machine's clock.
- A round is sent only when the client asks or is answered. So the stream ends when it stops asking.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf
from time import monotonic

from fmbridge.protocol import relay
from fmbridge.protocol.codes import WIDEST_VALUE, Code, Status
from fmbridge.protocol.messages import Reply
from fmbridge.remote.habits import Habit, Habits

Done = Callable[[Reply], None]

#: These three times come on top of a round trip. The promise is 0.1 s, at the client's socket.
_OLDEST_S = 0.09
#: As much is asked ahead as the client has used in this time, which keeps the line busy.
_LEAD_S = 0.025
#: Nothing is asked for that the client is expected to want later than this.
_HORIZON_S = 0.06
#: What a read costs on the board's line beside its data, in bytes.
_FRAMING = 14
#: Bytes that are asked ahead on top, so that a stream can start and grow.
_HEAD_START = 300
#: Fewer than a session's queue holds, so that a change is never stuck behind them unseen.
_MOST_ROUNDS = 56
_BARRED_S = 5.0
_PING_PERIOD_S = 1.0
#: Each value that is used earns a credit, up to this. Each that is passed over costs two.
_MOST_CREDIT = 32
#: Each late value halves the rounds, and then doubles a rest. So many timely ones undo a step.
_HALVINGS, _MOST_CAUTION, _VALUES_TO_RECOVER = 4, 8, 200


@dataclass(slots=True)
class _Value:
    habit: Habit
    sent_at: float
    cost: int
    pause: float
    #: None until it arrives. Empty if the bridge has not read it.
    data: bytes | None = None


class ReadAhead:
    def __init__(
        self, ask: Callable[[int, bytes, Done], None], clock: Callable[[], float] = monotonic
    ) -> None:
        """`ask` sends a request to the session, and calls back later."""
        self._ask = ask
        self._clock = clock
        self._habits = Habits()
        self._cycle: list[Habit | None] = []
        self._position = 0
        self._ahead: deque[_Value] = deque()
        self._cost_ahead = 0
        self._pauses_ahead = 0.0
        self._rounds = 0
        #: The client's request, if it waits for a value that is on its way.
        self._awaited: tuple[_Value, Done] | None = None
        self._on_long_way = 0
        self._answered_at = clock()
        #: When values were used lately, and their costs.
        self._used: deque[tuple[float, int]] = deque()
        self._cost_used = 0
        self._credit = 0
        self._caution = 0
        self._cautioned_at = -inf
        self._timely = 0
        self._rests_until = -inf
        #: How long the latest pings took, and the latest requests. Each can only overstate a trip.
        self._pings: deque[float] = deque(maxlen=8)
        self._long_ways: deque[float] = deque(maxlen=8)
        self._round_trip = 0.0
        self._pinged_at = -inf

    def request(self, code: int, payload: bytes, done: Done) -> None:
        now, request = self._clock(), relay.Request(code, payload)
        if self._awaited is not None:  # a client that pipelines hides the distance by itself
            (value, waiter), self._awaited = self._awaited, None
            self._go_long_way(value.habit.request, value.habit, waiter)
        habit = self._habits.note(request, 0.0 if self._on_long_way else now - self._answered_at)
        if self._on_long_way:
            self._go_long_way(request, habit, done)
        elif (found := self._find(habit, now)) is None:
            self._start_again(request, habit, done)
        elif found.data is None:
            self._awaited = found, done
        else:
            self._serve(found, found.data, done)

    def _find(self, habit: Habit | None, now: float) -> _Value | None:
        while self._ahead and self._credit >= 0:
            value = self._ahead.popleft()
            self._cost_ahead -= value.cost
            self._pauses_ahead -= value.pause
            if value.habit is habit and value.data != b"" and self._is_fresh(value, now):
                return value
            self._credit -= 2
        return None

    def _is_fresh(self, value: _Value, now: float) -> bool:
        return now - value.sent_at <= self._round_trip + _OLDEST_S

    def _serve(self, value: _Value, data: bytes, done: Done) -> None:
        self._answered_at = now = self._clock()
        self._used.append((now, value.cost))
        self._cost_used += value.cost
        self._credit = min(self._credit + 1, _MOST_CREDIT)
        self._timely += 1
        if self._timely >= _VALUES_TO_RECOVER:
            self._caution, self._timely = max(self._caution - 1, 0), 0
        self._fill(now)
        done(Reply(Status.OK, data))

    def _start_again(self, request: relay.Request, habit: Habit | None, done: Done) -> None:
        now, cycle = self._clock(), self._habits.cycle()
        is_quiet = not self._rounds and now - self._pinged_at >= _PING_PERIOD_S
        if is_quiet and habit is not None and habit.size:
            self._pinged_at = now
            self._ask(Code.PING, b"", partial(self._pinged, now))
        self._go_long_way(request, habit, done)
        self._cycle, self._position, self._credit = cycle, 0, max(self._credit, 0)
        self._fill(now)

    def _pinged(self, sent_at: float, reply: Reply) -> None:
        if reply.ok:
            self._pings.append(self._clock() - sent_at)
            self._round_trip = min(*self._pings, *self._long_ways, inf)

    def _go_long_way(self, request: relay.Request, habit: Habit | None, done: Done) -> None:
        self._ahead.clear()
        self._cycle, self._cost_ahead, self._pauses_ahead = [], 0, 0.0
        self._on_long_way += 1
        self._ask(*request, partial(self._came_long_way, habit, self._clock(), done))

    def _came_long_way(self, habit: Habit | None, sent_at: float, done: Done, reply: Reply) -> None:
        self._on_long_way -= 1
        self._answered_at = now = self._clock()
        if habit is not None:
            habit.size = len(reply.data) if reply.ok else 0
        if reply.ok:
            self._long_ways.append(now - sent_at)
            self._round_trip = min(self._round_trip, now - sent_at)
            self._fill(now)
        done(reply)

    def _fill(self, now: float) -> None:
        while self._used and now - self._used[0][0] > self._round_trip + _LEAD_S:
            self._cost_used -= self._used.popleft()[1]
        while self._cycle and self._rounds < _MOST_ROUNDS and now >= self._rests_until:
            values = self._next_round(now)
            cost = sum(value.cost for value in values)
            room = self._cost_used + (_HEAD_START >> self._halvings) - self._cost_ahead
            if not values or (cost > room and self._ahead):
                return
            self._position = (self._position + len(values)) % len(self._cycle)
            self._ahead += values
            self._cost_ahead += cost
            self._pauses_ahead += sum(value.pause for value in values)
            self._rounds += 1
            payload = relay.encode_round([value.habit.request for value in values])
            self._ask(relay.ROUND, payload, partial(self._arrived, values))

    @property
    def _halvings(self) -> int:
        """One late value may be chance."""
        return min(max(self._caution - 1, 0), _HALVINGS)

    def _next_round(self, now: float) -> list[_Value]:
        """Different small reads share a round, since the bridge may get them in one transfer."""
        most = max(relay.MOST_READS_IN_A_ROUND >> self._halvings, 1)
        left = _HORIZON_S - self._pauses_ahead + (0 if self._on_long_way else self._round_trip)
        values: list[_Value] = []
        for habit in self._cycle[self._position : self._position + most]:
            if habit is None or not habit.size or now < habit.barred_until:
                break
            is_small = habit.size <= WIDEST_VALUE and habit.request.code != Code.READOSC
            left -= habit.pause
            if left < 0 or (values and not is_small) or any(v.habit is habit for v in values):
                break
            values.append(_Value(habit, now, habit.size + _FRAMING, habit.pause))
            if not is_small:
                break
        return values

    def _arrived(self, values: list[_Value], reply: Reply) -> None:
        now, read = self._clock(), relay.decode_values(reply.data) if reply.ok else []
        self._rounds -= 1
        for index, value in enumerate(values):
            value.data = read[index] if index < len(read) else b""
            if index < len(read) and not value.data:
                value.habit.barred_until = now + _BARRED_S
        if not self._is_fresh(values[0], now) and values[0].sent_at >= self._cautioned_at:
            self._be_more_cautious(now)
        if self._awaited is None or (data := self._awaited[0].data) is None:
            return
        (value, done), self._awaited = self._awaited, None
        if data and self._is_fresh(value, now):
            self._serve(value, data, done)
        else:
            self._start_again(value.habit.request, value.habit, done)

    def _be_more_cautious(self, now: float) -> None:
        """The line is too slow or too busy for so much, and a late value costs a second trip."""
        self._caution, self._timely = min(self._caution + 1, _MOST_CAUTION), 0
        self._cautioned_at = now
        if self._caution > _HALVINGS:
            self._rests_until = now + 2 ** (self._caution - _HALVINGS - 1)
