"""The bridge against a script of literal bytes, which shares nothing with it or the simulator."""

import asyncio
import os
import struct
import tty
from time import monotonic

import pytest

from tests.support.bridge import running_bridge, until

RESET_TIME, PATIENT = 0.4, 20.0
VERSION = struct.pack("<16I", 0x101, *range(1, 16))
CTRL = struct.pack("<64f", *range(100, 107), 33, *[0] * 56)
READ_VERSION, READ_CTRL, WRITE_CTRL = "04 00 40 00", "24 00 00 01", "23 00 00 01"


class Script:
    """The instrument's end of a pty, step by step. Its pings and answers are not 0xFF."""

    def __init__(self, descriptor):
        self._descriptor = descriptor
        self.input = asyncio.StreamReader()
        #: A moment before the bridge sent its latest bytes.
        self.spoke_at = monotonic()
        self.board = None

    def set_timeout(self, seconds):
        """It is short only where no answer will come, so that a busy machine fails no test."""
        self.board.target._link._timeout = seconds

    def take_input(self):
        self.input.feed_data(os.read(self._descriptor, 4096))

    def say(self, data):
        self.spoke_at = monotonic()
        os.write(self._descriptor, data)

    async def expect(self, data):
        async with asyncio.timeout(20):
            assert await self.input.readexactly(len(data)) == data

    async def command(self, header, *, after_silence=False, breaks_off=False):
        await self.expect(b"\xff")
        assert not after_silence or monotonic() - self.spoke_at >= RESET_TIME
        self.set_timeout(0.05 if breaks_off else PATIENT)
        self.say(b"\0")
        await self.expect(bytes.fromhex(header) + bytes(60))

    async def send(self, data):
        for start in range(0, len(data), 256):
            self.say(b"\xa5")
            await self.expect(b"\xff")
            os.write(self._descriptor, data[start : start + 256])

    async def identify(self):
        self.set_timeout(PATIENT)
        await self.command(READ_VERSION, after_silence=True)
        await self.send(VERSION)
        await until(lambda: self.board.online)


@pytest.fixture
async def wire():
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    script, loop = Script(ours), asyncio.get_running_loop()
    loop.add_reader(ours, script.take_input)
    board = {
        "link": {"kind": "serial", "port": os.ttyname(theirs)},
        "protocol": "mca",
        "timeout": PATIENT,
        "mca": {"reset_time": RESET_TIME, "check_period": 3600.0, "allow_flash": True},
    }
    try:
        async with running_bridge({"boards": {"detector": board}}, online=False) as doors:
            script.board = doors.board
            await script.identify()
            yield script, await doors.rpc()
    finally:
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)


async def test_a_histogram_and_a_change_of_voltage(wire):
    script, client = wire
    call = asyncio.create_task(client.call("ReadVariable", "spectrum"))
    await script.command("44 00 40 10")
    await script.send(struct.pack("<1040I", *range(1040)))
    assert await call == list(range(16, 1040))
    fields = {"cal_ov": 34.5, "clear_histogram": 1}
    call = asyncio.create_task(client.call("McaModify", "arm_ctrl", fields))
    await script.command(READ_CTRL)
    await script.send(CTRL)
    await script.command(WRITE_CTRL)
    await script.expect(b"\xff")
    script.say(b"\x01")
    await script.expect(CTRL[:28] + b"\0\0\x0a\x42" + bytes(20) + b"\0\0\0\x40" + bytes(200))
    assert await call == {"fields": fields}


async def test_a_read_that_breaks_off_is_followed_by_silence_and_not_repeated(wire):
    script, client = wire
    call = asyncio.create_task(client.error("McaModify", "arm_ctrl", {"cal_ov": 30}))
    await script.command(READ_CTRL)
    script.set_timeout(0.05)
    await script.send(CTRL[:255])
    assert (await call)["kind"] == "timeout"
    await script.identify()


async def test_a_write_that_breaks_off_is_neither_filled_up_nor_repeated(wire):
    script, client = wire
    call = asyncio.create_task(client.error("McaWrite", "arm_ctrl", [1] * 64))
    await script.command(WRITE_CTRL, breaks_off=True)
    await script.expect(b"\xff")
    assert (await call)["kind"] == "outcome_unknown"
    await script.identify()


async def test_a_lost_factory_reset_has_an_unknown_outcome(wire):
    script, client = wire
    call = asyncio.create_task(client.error("McaFactoryReset", "arm_ctrl"))
    await script.command("24 20 00 01", breaks_off=True)
    assert (await call)["kind"] == "outcome_unknown"


async def test_a_write_whose_command_never_went_out_is_a_plain_failure(wire):
    script, client = wire
    script.spoke_at = monotonic()
    script.set_timeout(0.05)
    assert (await client.error("McaWrite", "arm_ctrl", [1] * 64))["kind"] == "timeout"
    await script.expect(b"\xff")
    await script.identify()
