"""Console text inside a reply never gives a wrong value."""

import asyncio
import random
import time
from collections import Counter

import pytest

from fmbridge.errors import DamagedReply, NoReply, OutcomeUnknown
from fmbridge.links.serial import link as serial_link
from fmbridge.links.serial.collisions import Collision, judge
from fmbridge.protocol.commands import ReadMemory, WriteMemory
from tests.support.bridge import until
from tests.support.colliding_line import CollidingLine, inserted, interleaved, overwritten
from tests.support.frames import crc8


def intact(message):
    return not crc8(message)


def test_text_inside_is_never_ruled_out_and_text_behind_mostly_is():
    rng, inside, behind = random.Random(1), 0, Counter()
    for number in range(30000):
        message = b"\0" + rng.randbytes(rng.choice([1, 2, 4, 8]))
        message += bytes([crc8(message)])
        text, at = b"adc %d\r\n" % number, rng.randrange(1, len(message))
        text = text[: rng.choice([1, 3, 99])]
        mixed = message[:at] + text + message[at:] + rng.choice([b"", b"and more\r\n"])
        frame, surplus = mixed[: len(message)], mixed[len(message) :]
        if intact(frame) and frame != message and b"++" not in surplus:
            inside += 1
            assert judge(frame, surplus, intact) is not Collision.RULED_OUT
        elif number % 20 == 0:
            behind[judge(message, text, intact)] += 1
    assert inside > 50
    assert behind[Collision.RULED_OUT] > 0.9 * behind.total()


@pytest.mark.parametrize("generation", ["v4", "legacy"])
@pytest.mark.parametrize("mix", [inserted, interleaved, overwritten])
async def test_a_collision_that_passes_the_check_gives_no_wrong_value(generation, mix, monkeypatch):
    """Only 1 collision in 256 is of this kind, so these 40 stand for 10,000."""
    monkeypatch.setattr(serial_link, "_QUIET", 0.001)
    async with CollidingLine(generation, mix) as line:
        line.faults.once("corrupt_reply")
        await line.target.request(ReadMemory(line.scratch, 4))
        answered = 0
        for _ in range(40):
            value = line.new_value()
            line.collide_once(passing=True)
            try:
                assert (await line.target.request(ReadMemory(line.scratch, 4))).data == value
                answered += 1
            except NoReply:
                pass
        assert line.collisions == 40
        assert answered > 30


async def test_a_register_that_text_has_met_is_an_error_and_is_read_once():
    async with CollidingLine("v4", inserted) as line:
        line.faults.once("noise")
        await line.target.request(ReadMemory(line.scratch, 4))
        line.new_value()
        line.collide_once(passing=True)
        with pytest.raises(DamagedReply):
            await line.target.request(ReadMemory(line.scratch, 4, volatile=True))
        assert line.board.counts[0x21] == 2


async def test_a_value_that_moves_is_still_read_on_a_damaged_line():
    async with CollidingLine("v4", inserted) as line:
        values = []
        line.board.on_request = lambda request: request.code and values.append(line.new_value())
        line.faults.once("corrupt_reply")
        assert (await line.target.request(ReadMemory(line.scratch, 4))).data in values[-2:]


async def test_a_value_that_was_confirmed_before_is_read_only_once():
    async with CollidingLine("v4", inserted) as line:
        line.faults.once("corrupt_reply")
        await line.target.request(ReadMemory(line.scratch, 4))
        for readings, value in ((1, bytes(4)), (2, b"\1\0\0\0"), (4, b"text"), (1, b"text")):
            line.board.write(line.scratch, value)
            line.board.counts.clear()
            assert (await line.target.request(ReadMemory(line.scratch, 4))).data == value
            assert line.board.counts[0x21] == readings


async def test_a_complaint_and_a_reply_that_text_has_hidden_do_not_repeat_a_write():
    async with CollidingLine("v4", inserted) as line:
        line.collide = lambda wire: (b"\x2b\x82\x87", inserted(wire, b"hot\n", 1))
        line.faults.once("collision", code=0x23)
        with pytest.raises(OutcomeUnknown):
            await line.target.request(WriteMemory(line.scratch, b"go"))
        assert line.board.counts[0x23] == 1


async def test_text_in_the_answer_to_a_marker_does_not_change_the_board_s_version():
    def spoil(wire):
        if b"VS\0" not in wire or line.collisions:
            return wire, b""
        line.collisions += 1
        message = wire[1:-4] + b"ok\0"
        return b"+" + message + bytes([crc8(message)]), b"\n" + wire[-4:]

    async with CollidingLine("v4", inserted) as line:
        version = (await line.target.connect()).text("VS")
        line.collide, line.rates = spoil, {"collision": 1}
        line.collisions = 1
        line.faults.once("noise")
        await line.target.heartbeat()
        line.collisions = 0
        assert (await line.target.connect()).text("VS") == version
        assert line.collisions == 1


async def test_two_spoilt_readings_and_a_good_one_are_no_moving_value():
    spoilt = iter([b"+\0\xad,adc", None, b"+\0\xadadc "])  # both pass the check
    async with CollidingLine("v4", overwritten) as line:
        line.faults.once("corrupt_reply")
        await line.target.request(ReadMemory(line.scratch, 4))
        line.board.write(line.scratch, b"\xad,G\xfe")
        line.collide = lambda wire: (next(spoilt) or wire, b"")
        for _ in range(3):
            line.collide_once()
        assert (await line.target.request(ReadMemory(line.scratch, 4))).data == b"\xad,G\xfe"


@pytest.mark.parametrize("generation", ["v4", "legacy"])
@pytest.mark.parametrize("text", [b"hot\r\n", b"speed +15\n", b"+1", "25 °C\n".encode()])
@pytest.mark.parametrize("pause", [False, True])
async def test_text_right_behind_the_start_mark_costs_no_timeout(generation, text, pause):
    async with CollidingLine(generation, inserted, timeout=60) as line:
        line.board.write(line.scratch, b"\0+\xffa")
        line.collide = lambda wire: (
            (b"+" + text, wire[1:]) if pause else (inserted(wire, text, 1), b"")
        )
        line.collide_once()
        reply = await asyncio.wait_for(line.target.request(ReadMemory(line.scratch, 4)), 10)
        assert reply.data == b"\0+\xffa"


@pytest.mark.parametrize("generation", ["v4", "legacy"])
async def test_a_banner_is_soon_forgotten_and_later_text_is_not(generation, monkeypatch):
    now = 0
    monkeypatch.setattr(serial_link, "monotonic", lambda: time.monotonic() + now)

    async def is_fenced():
        line.board.counts.clear()
        await line.target.request(ReadMemory(line.scratch, 4))
        return line.board.counts.total() > 1

    async def show(text):
        strays = line.link.strays
        line.simulator.send(text)
        await until(lambda: line.link.strays == strays + len(text))

    async with CollidingLine(generation, inserted) as line:
        now += 100
        await line.link.open()  # as at each attempt to reach a board that is offline
        now += 100
        await show(b"Motor 1.0\r\n")
        await line.target.connect()
        assert await is_fenced()
        now += 11
        await is_fenced()
        assert not await is_fenced()
        await show(b"hot\r\n")
        await line.link.open()
        await show(b"Motor 1.0\r\n")
        now += 3000
        assert await is_fenced()
