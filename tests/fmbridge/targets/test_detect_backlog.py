"""Replies that are late in any rhythm, with no clock: none may answer another request."""

import random
from collections import deque
from contextlib import suppress

import pytest

from fmbridge.errors import BridgeError, LinkError, NoReply
from fmbridge.links.base import Link
from fmbridge.protocol import commands as c
from fmbridge.protocol import serial_framing
from fmbridge.protocol.codes import Status
from fmbridge.protocol.messages import Reply
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import Receiver
from fmbridge.targets.detect import DetectingTarget

#: Plausible as brief information, so that a late read of it looks like a marker's answer.
DECOY = bytes.fromhex("03000102000b")


class Backlog(Link):
    """A serial line whose replies queue up. Each wait ends at a random place in the queue."""

    description = "a slow line"

    def __init__(self, board, rng):
        self.board, self.rng = board, rng
        self.stall_rate = 0.0
        self.checked = 0
        self._queue = deque()
        self._decoder = serial_framing.ReplyDecoder()

    async def open(self):
        pass

    async def close(self):
        pass

    async def exchange(self, exchange, timeout):
        this = object()
        for message in Receiver(self.board).feed(serial_framing.encode(exchange.message)):
            if self.rng.random() >= self.stall_rate / 8:  # or it is lost
                self._queue.append((this, self._answer(message)))
        self._decoder.expect(exchange)
        try:
            while self._queue and self.rng.random() >= self.stall_rate:
                asked, wire = self._queue.popleft()
                if (reply := self._decoder.feed(wire)) is not None:
                    # Any refusal of the information means other firmware, and a new connection.
                    swapped = exchange.command in (0xC0, 0xC8) and not reply.ok
                    if exchange.recognise is None and not swapped:
                        assert asked is this, "a late reply was taken for this request's"
                        self.checked += 1
                    return reply
        finally:
            self.unexpected = self._decoder.unexpected
        raise NoReply("late")

    def _answer(self, message):
        board, code = self.board, message[0]
        if board.check_byte(message[:-1]) == message[-1]:
            reply = board.handle(code, message[board.header_size(code) : -1])
        else:
            reply = Reply(Status.BAD_CHECKSUM)
        return serial_framing.encode(board.seal(reply))


@pytest.mark.parametrize("names", ["v4", "full", "brief", "full brief", "v4 full brief"])
async def test_no_late_reply_answers_another_request(names):
    """With several boards, they are swapped at random while replies are still queued."""
    rng = random.Random(names)
    known = {
        "v4": motor_board(frozen=True),
        "full": legacy_motor_board(frozen=True, without={"app_commands"}),
        "brief": legacy_motor_board("minimal", frozen=True),
    }
    boards = [known[name] for name in names.split()]
    scratch = boards[0].address_of("scratch")
    for board in boards:
        board.write(scratch, DECOY)
    link = Backlog(boards[0], rng)
    target = DetectingTarget(link, 1)
    steps = [
        target.heartbeat,
        lambda: target.request(c.ReadMemory(scratch, len(DECOY))),
        lambda: target.request(c.GetAppStatus()),  # on the legacy boards, an unknown command
    ]
    connected = False
    for _ in range(3000):
        link.stall_rate = rng.choice([0, 0.1, 0.3, 0.6])
        if rng.random() < 0.2:
            link.board = rng.choice(boards)
        with suppress(BridgeError):
            try:
                await (rng.choice(steps) if connected else target.connect)()
                connected = True
            except LinkError:
                connected = False
    assert link.checked > 1000
