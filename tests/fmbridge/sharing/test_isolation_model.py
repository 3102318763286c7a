"""Random clients share one board. Each has a private twin, and must see what it shows, or "busy".

Each client uses its own part of memory, since memory itself is rightly common to all.
"""

import asyncio
import random
from collections import Counter

import pytest

from fmbridge.simulator.motor import PING, REVERSE_BYTES, motor_board
from tests.support import frames
from tests.support.bridge import until

SCRATCH = motor_board().address_of("scratch")
PASSWORDS = {1: "look", 2: "touch"}
CLIENTS, PART = 5, 64


class Twin(frames.Requests):
    """A private board, with the levels that the real driver forgets to check."""

    def __init__(self):
        self.board = motor_board(frozen=True, passwords=PASSWORDS)

    async def request(self, code, payload=b""):
        changes = code in (0x23, 0x30) or (code == 0x28 and len(payload) > 2)
        if code not in (0x2C, 0x2D) and self.board.level() < 1 + changes:
            return 0x91, b""
        return tuple(self.board.handle(code, payload))


class User:
    def __init__(self, client, number, rng, seen):
        self.client, self.twin, self.rng, self.seen = client, Twin(), rng, seen
        self.base = SCRATCH + number * PART
        self.toggle = 0

    def variables(self, most):
        sizes = self.rng.choices([1, 2, 4], k=self.rng.randint(1, most))
        return [(self.base + self.rng.randrange(0, PART, 4), size) for size in sizes]

    async def compare(self, code, payload=b""):
        answer = await self.client.request(code, payload)
        self.seen[code, answer[0]] += 1
        if answer[0] == 0x87:
            assert code in (0x24, 0x25, 0x28, 0x30, 0x32), "only a leased feature can be busy"
        else:
            assert answer == await self.twin.request(code, payload), (hex(code), payload.hex())
        return answer

    async def memory(self):
        ((address, size),) = self.variables(1)
        if self.rng.random() < 0.4:
            await self.compare(0x23, frames.write_payload(address, self.rng.randbytes(size)))
        await self.compare(0x21, frames.read_payload(address, size))

    async def scope(self):
        index = self.rng.randrange(2)
        if self.rng.random() < 0.3:
            await self.compare(0x26, frames.scope_payload(self.variables(8), index))
        await self.compare(0x27, bytes([index]))

    async def recorder(self):
        set_up = frames.recorder_payload(self.variables(3), 5, start=False)
        await self.compare(0x24, self.rng.choice([set_up, b"\0\3\0", b"\0\4\0"]))
        await self.compare(0x25, self.rng.choice([b"\0\x83", b"\0\x84"]))

    async def pipe(self):
        """Acknowledges all that it gets, so that nothing is rightly left for the next owner."""
        data, ack = self.rng.randbytes(self.rng.randint(0, 9)), 0
        for _ in range(2):
            request = bytes([2 | self.toggle, ack]) + data
            status, answer = await self.compare(0x28, request)
            if status != 0x40:
                return
            if self.rng.random() < 0.3:
                await self.compare(0x28, request)
            self.toggle ^= 0x80
            data, ack = b"", len(answer) - 2

    async def command(self):
        if self.rng.random() < 0.6:
            await self.compare(
                0x30, bytes([self.rng.choice([REVERSE_BYTES, PING]), *self.rng.randbytes(3)])
            )
        await self.compare(0x31)
        await self.compare(0x32, b"\3\0")

    async def log_in(self):
        level, password = self.rng.choice([(2, "touch")] * 6 + [(2, "look"), (1, "touch"), (0, "")])
        if level == 0:
            await self.compare(0x2C, b"\0")
        else:
            assert await self.client.log_in(level, password) == await self.twin.log_in(
                level, password
            )

    async def unlock(self):
        await self.client.request(0x33, self.rng.choice([b"\2\0\0", b"\6\2\0"]))

    async def act(self):
        actions = [self.memory, self.scope, self.recorder, self.pipe, self.command, self.log_in]
        await self.rng.choice([*actions, self.memory, self.scope, self.unlock])()


@pytest.mark.parametrize("seed", range(3))
async def test_each_client_sees_a_private_board_or_busy(share, seed):
    board = motor_board(frozen=True, passwords=PASSWORDS)
    bridge = await share(board, timeout=5)
    rng, seen = random.Random(seed), Counter()

    async def newcomer(number):
        board.write(SCRATCH + number * PART, bytes(PART))
        client = await (bridge.rpc() if rng.random() < 0.3 else bridge.frames())
        return User(client, number, random.Random(rng.random()), seen)

    users = [await newcomer(number) for number in range(CLIENTS)]
    for _ in range(500):
        await asyncio.gather(*(user.act() for user in users))
        if rng.random() < 0.3:
            for each in (board, *(user.twin.board for user in users)):
                each.tick(1)
        if rng.random() < 0.05:
            number = rng.randrange(CLIENTS)
            if closing := users[number].client.close():
                await closing
            await until(lambda: len(bridge.board.sessions) < CLIENTS)
            users[number] = await newcomer(number)
    assert board.crashes == []
    for code in (0x24, 0x28, 0x30):  # the run has met each outcome often
        assert min(seen[code, 0x87], seen[code, 0x91], seen[code, 0] + seen[code, 0x40]) >= 5
