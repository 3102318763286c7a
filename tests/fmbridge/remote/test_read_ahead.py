"""The promise of `connect --read-ahead`: against a model in virtual time, and on a real bridge."""

import asyncio
import heapq
import itertools
import random
import struct
from typing import NamedTuple

import pytest

from fmbridge.protocol import relay
from fmbridge.protocol.messages import Reply
from fmbridge.remote.read_ahead import ReadAhead
from fmbridge.simulator.motor import motor_board
from tests.support.connecting import connected
from tests.support.frames import read_payload, scope_payload

SCRATCH = motor_board().address_of("scratch")
READ, WRITE, SET_SCOPE, READ_SCOPE, PING = 0x21, 0x23, 0x26, 0x27, 0xC0
REGISTER = (READ, b"register")


class Reading(NamedTuple):
    request: tuple
    transfer: int
    time: float


class World:
    """A network, a session that runs its requests in order, and a client that checks each answer.

    A value is the number of its reading, so the client can look up where it came from.
    """

    def __init__(self, rng, round_trip, transfer_time, *, trouble=0.0):
        self.rng, self.round_trip, self.transfer_time = rng, round_trip, transfer_time
        self.trouble = trouble
        self.now = 0.0
        self.readings, self.used, self._in_rounds = [], set(), set()
        self.transfers = self.latest_transfer = self.streamed = 0
        self.sent_at = []
        self._events, self._order = [], itertools.count()
        self._line_free_at = self._arrives_at = self._returns_at = 0.0
        self._read_ahead = ReadAhead(self._ask, lambda: self.now)

    def at(self, time, action):
        heapq.heappush(self._events, (time, next(self._order), action))

    def run(self, script):
        """`script` yields a pause, and the requests that are then sent together."""
        self._script = iter(script)
        self._next_step()
        while self._events:
            self.now, _, action = heapq.heappop(self._events)
            action()
        assert next(self._script, None) is None, "a request was never answered"

    def _next_step(self):
        if (step := next(self._script, None)) is not None:
            self.at(self.now + step[0], lambda: self._send(step[1:]))

    def _send(self, requests):
        waiting = list(requests)
        for request in requests:
            self._read_ahead.request(*request, lambda r, q=request: self._check(q, r, waiting))

    def _check(self, request, reply, waiting):
        assert waiting.pop(0) == request
        if reply.ok:
            number = int.from_bytes(reply.data)
            reading = self.readings[number]
            assert reading.request == request
            assert number not in self.used, "a value was used twice"
            # Changes are transfers too, so this also keeps a value from predating one.
            assert reading.transfer >= self.latest_transfer, "an answer went back in time"
            if number in self._in_rounds:
                assert self.now - reading.time <= self.round_trip + 0.1, "a value is too old"
                self.streamed += 1
            self.used.add(number)
            self.latest_transfer = reading.transfer
        self.answered_at = self.now
        if not waiting:
            self._next_step()

    def _ask(self, code, payload, done):
        self.sent_at.append(self.now)
        self._arrives_at = max(self._arrives_at, self.now + self._one_way())
        self._line_free_at = max(self._line_free_at, self._arrives_at)
        if code == PING:
            reply = Reply(0)
        elif self.rng.random() < self.trouble:
            reply = Reply(0x88)
        elif code == relay.ROUND:
            reply = Reply(0x40, relay.encode_values(self._round(relay.decode_round(payload))))
        else:
            self._transfer()
            reply = Reply(0, self._read((code, payload)))
        self._returns_at = max(self._returns_at, self._line_free_at + self._one_way(code))
        self.at(self._returns_at, lambda: done(reply))

    def _one_way(self, code=None):
        is_stuck = code != PING and self.rng.random() < self.trouble
        return self.round_trip / 2 + is_stuck * self.rng.uniform(0, 0.3)

    def _round(self, requests):
        at_once, values = self.trouble and self.rng.random() < 0.5, []
        for request in requests:
            assert request.code in (READ, READ_SCOPE)
            if not (at_once and values):
                self._transfer()
            if request != REGISTER:
                self._in_rounds.add(len(self.readings))
            values.append(b"" if request == REGISTER else self._read(tuple(request)))
        return values

    def _transfer(self):
        self.transfers += 1
        is_crowded = self.rng.random() < self.trouble
        self._line_free_at += self.transfer_time + is_crowded * self.rng.uniform(0, 0.2)

    def _read(self, request):
        self.readings.append(Reading(request, self.transfers, self._line_free_at))
        return (len(self.readings) - 1).to_bytes(4)


def reads(count):
    return [(READ, bytes([n])) for n in range(count)]


def cycling(requests, count, pause=0.0001):
    return [(pause, request) for request in itertools.islice(itertools.cycle(requests), count)]


def erratic(rng):
    others = [(WRITE, b"w"), REGISTER, (READ_SCOPE, b"\0"), (SET_SCOPE, b"\0")]
    for _ in range(8):
        cycle = rng.choices(reads(12) + others, k=rng.choice([1, 2, 3, 8, 20]))
        for pause, request in cycling(cycle, rng.randrange(200), rng.choice([0, 0.001, 0.02])):
            chance = rng.random()
            if chance < 0.02:
                yield rng.uniform(0, 0.4), request
            elif chance < 0.04:
                yield pause, rng.choice(reads(12) + others)
            elif chance < 0.06:
                yield pause, request, rng.choice(others), rng.choice(cycle)
            else:
                yield pause, request


def test_the_promise_holds_for_erratic_clients_on_bad_networks():
    streamed = 0
    for seed in range(25):
        rng = random.Random(seed)
        round_trip, transfer_time = (
            rng.choice([0.001, 0.05, 0.3]),
            rng.choice([0.0002, 0.002, 0.03]),
        )
        world = World(rng, round_trip, transfer_time, trouble=rng.choice([0.002, 0.03]))
        world.run(erratic(rng))
        assert world.sent_at[-1] <= world.answered_at, "it went on after the client had stopped"
        streamed += world.streamed
    assert streamed > 2000


@pytest.mark.parametrize(("round_trip", "count"), [(0.05, 1), (0.05, 8), (0.05, 30), (0.15, 8)])
def test_a_cycle_keeps_the_line_busy_and_wastes_little(round_trip, count):
    world = World(random.Random(1), round_trip, 0.0017)
    world.run(cycling(reads(count), 5000))
    learning = (count + 12) * round_trip
    assert world.answered_at < 5000 * 0.0017 + learning
    assert world.transfers < 5150


@pytest.mark.parametrize(("transfer_time", "pause"), [(0.018, 0), (0.15, 0), (0.0017, 0.5)])
def test_a_slow_line_or_client_is_served_little_worse_than_the_long_way(transfer_time, pause):
    world = World(random.Random(1), 0.05, transfer_time)
    world.run(cycling(reads(8), 1000, pause))
    assert world.answered_at < 1000 * (0.05 + transfer_time + pause) * 1.15
    assert world.transfers < 1150


def test_a_burst_after_a_sleep_takes_one_trip():
    world = World(random.Random(1), 0.05, 0.0017)
    world.run([(0.5 if n == 0 else 0, read) for _ in range(50) for n, read in enumerate(reads(8))])
    assert world.answered_at < 50 * (0.5 + 2 * 0.05)
    assert world.transfers < 420


@pytest.mark.parametrize("without", [(), ("scope", "base_address")], ids=["scopes", "bare"])
async def test_the_promise_holds_through_a_real_bridge(share, without):
    """After each transfer, the board puts the number of the next one at every address."""
    board, rng = motor_board(frozen=True, without=set(without)), random.Random(3)
    addresses = [SCRATCH + 64 * n for n in (5, 1, 7, 0, 3, 9, 2, 8, 4, 6)]
    register, flag, numbers = SCRATCH + 2048, SCRATCH + 1020, itertools.count(1)
    register_reads, written_in = [], []

    def number_the_next(request):
        number = next(numbers)
        for address in (*addresses, register):
            board.write(address, struct.pack("<I", number))
        if request.code == WRITE:
            written_in.append(number)
        if request.payload == read_payload(register, 4):
            register_reads.append(number)

    bridge = await share(board, plain_memory=[[SCRATCH, 1024]])
    board.on_request = number_the_next
    async with connected(bridge, 0.02, read_ahead=True) as local:
        client, seen, latest, asked_register = await local.frames(), set(), 0, 0
        assert await client.status(SET_SCOPE, scope_payload([(addresses[0], 4)])) == 0
        for cycle in (addresses[:8], addresses, ["scope"], [*addresses[:3], register]):
            for address in itertools.islice(
                itertools.cycle(cycle), 40 if register in cycle else 200
            ):
                if rng.random() < 0.01:
                    assert await client.write(flag, b"x") == 0
                    latest = written_in[-1]
                asking = client.request(READ_SCOPE, b"\0") if address == "scope" else None
                status, data = await (asking or client.read(address, 4))
                (number,) = struct.unpack("<I", data)
                assert (status, (address, number) in seen, number >= latest) == (0, False, True)
                seen.add((address, latest := number))
                asked_register += address == register
        assert len(register_reads) == asked_register
        if not without:
            assert len({number for _, number in seen}) < len(seen) - 50, "none were gathered"
        await asyncio.sleep(0.3)
        requests = bridge.board.usage.requests
        await asyncio.sleep(0.2)
        assert bridge.board.usage.requests == requests
