"""The recorder of simulated legacy boards."""

import pytest

from fmbridge.errors import OutcomeUnknown
from fmbridge.protocol import commands as c
from fmbridge.protocol.codes import RecorderStatus, Trigger
from fmbridge.protocol.replies import RecorderInfo, RecorderLimits
from fmbridge.simulator.legacy.variants import VARIANTS, legacy_motor_board
from tests.support.legacy_rig import (
    SHORT,
    data_of,
    insist,
    on_serial,
    reconnect,
    recorded_rows,
    recorder_info,
    set_recorder,
    status_of,
)

START, STOP = (c.SetRecorder(0, (step,)) for step in (c.RecorderStart(), c.RecorderStop()))
STATUS = c.GetRecorder(0, 0x84)
RISING = Trigger.UNSIGNED | Trigger.RISING


@pytest.fixture
def board():
    return legacy_motor_board(frozen=True)


def ticks(board):
    return board.address_of("ticks"), 4


async def state(target):
    return RecorderStatus((await insist(target, STATUS)).data[0])


@pytest.mark.parametrize("variant", [name for name in VARIANTS if name != "minimal"])
async def test_the_trigger_row_follows_the_pre_trigger_rows(variant):
    board = legacy_motor_board(variant, frozen=True)
    level, order = board.address_of("scratch"), board.firmware.byte_order
    trigger = (level, 2, Trigger.SIGNED | Trigger.FALLING | Trigger.NOT_RECORDED, -20)
    async with on_serial(board) as rig:
        await data_of(rig.target, set_recorder([trigger, ticks(board)], 100, 30, start=True))
        board.tick(150)
        assert await state(rig.target) is RecorderStatus.RUNNING
        board.write(level, (-21).to_bytes(2, order, signed=True))
        board.tick(200)
        rows = [int.from_bytes(row, order) for row in await recorded_rows(rig.target)]
    assert rows == list(range(151 - 30, 151 + 70))


async def test_the_status_tells_no_data_from_data(board):
    async with on_serial(board) as rig:
        assert await recorder_info(rig.target) == RecorderInfo()
        assert await status_of(rig.target, START) == 0x86
        assert await status_of(rig.target, STOP) == 0x88
        for operation in set_recorder([ticks(board)] * 2, 10).operations:
            assert await state(rig.target) is RecorderStatus.NOT_SET_UP
            await data_of(rig.target, c.SetRecorder(0, (operation,)))
        assert await status_of(rig.target, STOP) == 0
        address = board.firmware.recorders[0].address
        assert await recorder_info(rig.target) == (1, 2, address, 8, 0, 0)
        assert [await status_of(rig.target, step) for step in (START, START, STOP)] == [0, 0, 0]
        assert await recorder_info(rig.target) == (2, 2, address, 8, 0, 0)
        assert (
            await status_of(rig.target, c.SetRecorder(0, (c.RecorderSlot(0, address, 4),))) == 0x87
        )
        board.tick(30)
        assert (await recorder_info(rig.target))[:5] == (4, 2, address, 8, 10)


async def test_a_start_overrides_a_stop_that_is_still_pending(board):
    async with on_serial(board) as rig:
        for command in (set_recorder([ticks(board)], 10, start=True), STOP, START):
            await data_of(rig.target, command)
        board.tick(100)
        assert await state(rig.target) is RecorderStatus.RUNNING


@pytest.mark.parametrize("points", [0, 16385, 1 << 31])
async def test_no_points_or_too_many_become_the_most_that_fit(board, points):
    async with on_serial(board) as rig:
        limits = RecorderLimits.decode(await data_of(rig.target, c.GetRecorder(0, 0x82)))
        await data_of(rig.target, set_recorder([ticks(board)], points, 1 << 20, start=True))
        await data_of(rig.target, STOP)
        board.tick(limits.buffer_size)
        assert (await recorder_info(rig.target)).point_count == limits.buffer_size // 4


async def test_a_trigger_is_never_approximated(board):
    at = board.address_of("scratch")
    async with on_serial(board) as rig:
        for variables, status in [
            ([(at, 4, RISING, 1), (at, 4, RISING, 2)], 0x97),
            ([(at, 4, RISING | Trigger.FALLING, 1)], 0x97),
            ([(at, 4, RISING | Trigger.LEVEL, 1)], 0x97),
            ([(at, 4, RISING | Trigger.THRESHOLD_IS_ADDRESS, at)], 0x97),
            ([(at, 8, RISING, 1)], 0x86),
            ([(at, 2, Trigger.FLOAT | Trigger.RISING, 1)], 0x86),
            ([(at, 1, RISING, 256)], 0x86),
            ([(at, 1, Trigger.SIGNED | Trigger.RISING, 128)], 0x86),
            ([(at, 1, Trigger.SIGNED | Trigger.RISING, -129)], 0x86),
            ([(at, 4, RISING | Trigger.NOT_RECORDED, 1)], 0x86),
            ([(at, 4)] * 9, 0x86),
        ]:
            assert await status_of(rig.target, set_recorder(variables, 10)) == status, variables
            assert await status_of(rig.target, START) == 0x86
        assert await status_of(rig.target, set_recorder([(at, 4)], 10, time_div=65536)) == 0x86
    assert board.counts[0x0B] == board.counts[0xC1] == 0


async def test_the_board_s_own_refusal_reaches_the_client():
    board = legacy_motor_board(frozen=True, without={"float_trigger"})
    variable = (board.address_of("motor.speed"), 4, Trigger.FLOAT | Trigger.RISING, 0)
    async with on_serial(board) as rig:
        assert await status_of(rig.target, set_recorder([variable], 10, start=True)) == 0x90
        assert await state(rig.target) is RecorderStatus.NOT_SET_UP


async def test_old_data_is_not_offered_after_a_start_that_was_lost(board):
    async with on_serial(board, timeout=5 * SHORT) as rig:
        await data_of(rig.target, set_recorder([ticks(board)], 10, start=True))
        await data_of(rig.target, STOP)
        board.tick(30)
        assert await state(rig.target) is RecorderStatus.DATA_READY
        rig.faults.once("drop_request", code=0xC1)
        with pytest.raises(OutcomeUnknown):
            await rig.target.request(START)
        assert await state(rig.target) is RecorderStatus.NO_DATA


async def test_a_recording_outlasts_an_outage_but_not_a_reset(board):
    async with on_serial(board) as rig:
        await data_of(rig.target, set_recorder([ticks(board)], 10, start=True))
        await rig.target.close()
        assert await reconnect(rig.target) == rig.info
        assert await state(rig.target) is RecorderStatus.RUNNING
        board.reset()
        assert await recorder_info(rig.target) == RecorderInfo()
        assert await status_of(rig.target, START) == 0x86
