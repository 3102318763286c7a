"""Pipes of simulated legacy boards."""

import random

import pytest

from fmbridge.errors import NoReply
from fmbridge.protocol import commands as c
from fmbridge.protocol.parsing import parse
from fmbridge.simulator.legacy.variants import legacy_motor_board
from tests.support import recordings
from tests.support.legacy_rig import SHORT, data_of, insist, on_serial, status_of
from tests.support.recorded_boards import board_for

CONSOLE, ECHO = 1, 2
GREETING = b"motor ready\r\n"


async def echo(target, board, data, before_each=lambda: None):
    """Send `data` through the echo pipe as a v4 client does, and return what comes back."""
    unsent, received, toggle, ack = data, b"", False, 0
    while len(received) < len(data):
        before_each()
        reply = await insist(target, c.Pipe(ECHO, toggle, ack, unsent[:238]))
        first, accepted, *output = reply.require("echo")
        assert first == ECHO | toggle << 7
        assert len(reply.data) <= 240
        unsent, received = unsent[accepted:], received + bytes(output)
        toggle, ack = not toggle, len(output)
        board.tick()
    return received


@pytest.mark.parametrize(("variant", "size"), [("standard", 60), ("be16", 11), ("large", 255)])
async def test_a_stream_passes_whatever_the_buffer(variant, size):
    board, data = legacy_motor_board(variant, frozen=True, buffer_size=size), bytes(range(256)) * 3
    async with on_serial(board) as rig:
        assert await echo(rig.target, board, data) == data


async def test_a_stream_survives_lost_requests_and_replies():
    board, rng = legacy_motor_board(frozen=True), random.Random(4)
    data = rng.randbytes(300)
    script = [["drop_reply"], [], ["drop_request"], [], ["corrupt_reply"] * 4, ["corrupt_reply"]]

    def strike():
        for kind in script.pop(0) if script else ():
            rig.faults.once(kind, code=0x15)

    async with on_serial(board, timeout=SHORT) as rig:
        assert await echo(rig.target, board, data, strike) == data
        assert rig.faults.injected.total() == 7


async def test_bytes_whose_reply_was_lost_arrive_once():
    board = legacy_motor_board(frozen=True)
    async with on_serial(board) as rig:
        await data_of(rig.target, c.Pipe(ECHO, False))
        rig.faults.once("corrupt_reply", code=0x15)
        with pytest.raises(NoReply):
            await rig.target.request(c.Pipe(ECHO, True, 0, b"abc"))
        assert (await data_of(rig.target, c.Pipe(ECHO, True, 0, b"abc")))[1] == 3
        board.tick()
        assert await data_of(rig.target, c.Pipe(ECHO, False)) == b"\2\0abc"


@pytest.mark.parametrize("idle_polls", [0, 1])
@pytest.mark.parametrize("first_toggle", [0, 1])
async def test_an_acknowledgement_cannot_crash_a_board_that_was_reset(first_toggle, idle_polls):
    board = legacy_motor_board(frozen=True)
    steps = [(0, b"")] * first_toggle + [(0, b"abc")] + [(0, b"")] * idle_polls
    async with on_serial(board) as rig:
        for index, (ack, data) in enumerate(steps):
            output = await data_of(rig.target, c.Pipe(ECHO, bool(index % 2), ack, data))
        assert output[2:] == b"abc"
        board.reset()
        assert (await data_of(rig.target, c.Pipe(ECHO, bool(len(steps) % 2), 3)))[1:] == b"\0"


async def test_an_acknowledgement_cannot_crash_a_board_that_another_host_has_used():
    board = legacy_motor_board(frozen=True)
    async with on_serial(board) as rig:
        assert await data_of(rig.target, c.Pipe(CONSOLE, False)) == b"\1\0" + GREETING
        await rig.target.close()
        assert (
            board.handle(0x15, bytes([0x81, len(GREETING)])).ok and board.handle(0x15, b"\1\0").ok
        )
        await rig.target.connect()
        assert await data_of(rig.target, c.Pipe(CONSOLE, True, len(GREETING))) == b"\x81\0"


async def test_only_what_was_delivered_can_be_acknowledged():
    async with on_serial(legacy_motor_board(frozen=True)) as rig:
        assert await data_of(rig.target, c.Pipe(ECHO, False, 5)) == b"\2\0"
        assert await data_of(rig.target, c.Pipe(CONSOLE, False, 5)) == b"\1\0" + GREETING


async def test_a_port_that_is_not_open_is_a_pipe_error():
    async with on_serial(legacy_motor_board(frozen=True)) as rig:
        assert await status_of(rig.target, c.Pipe(99, False, 0, b"a")) == 0x8C


async def test_pipes_are_listed_from_the_settings():
    async with on_serial(legacy_motor_board(), pipes={"console": 1, "samples": 7}) as rig:
        assert rig.info.number("PC") == 2
        assert await rig.target.request(c.GetPipe(0, 1, 0x81)) == (0x40, b"samples")
        assert await rig.target.request(c.GetPipe(1, 7, 0x82)) == (0x40, b"\7\0\1")
        assert await status_of(rig.target, c.GetPipe(0, 2, 0x81)) == 0x94
        assert await status_of(rig.target, c.GetPipe(1, 2, 0x81)) == 0x8C


async def test_a_client_sees_what_the_recorded_host_saw():
    """The bridge's own frames differ from the recorded ones, so these go to the simulator."""
    lines = recordings.exchanges("legacy", "full-pipes")
    async with on_serial(board_for("legacy", "full-pipes")) as rig:
        for line in lines[:-1]:  # the last one is to port 0, which the bridge does not parse
            reply = await rig.target.request(parse(0x28, bytes.fromhex(line["payload"])))
            assert reply == (line["status"], bytes.fromhex(line["data"])), line["note"]
