"""Recorders on the drivers and builds that people have."""

import pytest

from fmbridge.simulator.motor import motor_board
from tests.support.frames import uleb

SETREC = 0x24
SCRATCH = motor_board().address_of("scratch")


def with_trigger(size, level):
    slot = b"\0" + uleb(SCRATCH) + bytes([size, 0x22]) + bytes.fromhex(level)
    return bytes([0, 1, 4, 1, 10, 0, 0, 2, len(slot)]) + slot


@pytest.mark.parametrize(
    ("size", "asked", "sent"),
    [
        (2, "d8 b9 7f", "d8 b9 03"),
        (2, "d8 b9 03", "d8 b9 03"),
        (2, "80 40", "80 40"),
        (1, "9c 7f", "9c 01"),
        (4, "80 80 80 80 78", "80 80 80 80 08"),
        (8, "80 " * 9 + "7f", "80 " * 9 + "01"),
    ],
)
async def test_a_negative_level_cannot_overwrite_an_old_drivers_ram(share, size, asked, sent):
    client = await (await share(board := motor_board(frozen=True, version="3.0.4"))).frames()
    assert await client.status(SETREC, with_trigger(size, asked)) == 0
    assert [r.payload for r in board.log if r.code == SETREC] == [with_trigger(size, sent)]
    assert board.crashes == []


def test_the_simulated_old_driver_has_that_fault():
    board = motor_board(frozen=True, version="3.0.4")
    assert board.handle(SETREC, with_trigger(2, "d8 b9 7f")) is None


async def test_a_wide_trigger_is_refused_on_the_driver_that_misreads_it(share):
    client = await (await share(motor_board(frozen=True, version="3.0.0"))).frames()
    assert [await client.status(SETREC, with_trigger(size, "01")) for size in (8, 4)] == [0x97, 0]


async def test_a_recorder_that_was_never_created_is_skipped(share):
    board = motor_board(frozen=True, uncreated_recorders={0})
    board.firmware.add_recorder("Current loop", 512)
    board.reset()
    rpc = await (await share(board)).rpc()
    listed = await rpc.call("ListRecorders")
    assert [(row["id"], row["name"]) for row in listed] == [(1, "Current loop")]
    assert (await rpc.call("GetDetectedBoardInfo"))["recBuffSize"] == 0
