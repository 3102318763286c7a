"""A recording survives a halt, and never comes back under our names after a reset."""

import asyncio

import pytest

from fmbridge.client import AsyncClient, Trigger, errors
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.v4.recorder import RecordedVariable
from tests.support.bridge import until
from tests.support.frames import recorder_payload, scope_payload

SETREC, GETREC, SETOSC, READOSC = 0x24, 0x25, 0x26, 0x27
SCRATCH = motor_board().address_of("scratch")
#: As large as `gain`. It triggers as soon as the buffer is full.
OTHER = RecordedVariable(motor_board().address_of("temperature"), 2, 0x51, 0)
PROOFS = {
    "scope": {"safety": True},
    "records": {"without": {"scope"}},
    "none": {"without": {"scope"}, "safety": True},
}


async def waiting(client, board):
    trigger = Trigger("gain", 0.75, "rising")
    task = asyncio.create_task(client.record(["gain"], 50, trigger, pre_trigger=10, timeout=20))
    await until(lambda: sum(r.payload == b"\0\x84" for r in board.log if r.code == GETREC) > 1)
    return task


async def silence(bridge, meanwhile=lambda: None):
    bridge.simulator.faults.mute = True
    await until(lambda: not bridge.board.online)
    meanwhile()
    bridge.simulator.faults.mute = False


def restart(board):
    with board.lock:
        board.reset()
        board.tick(1000)


@pytest.mark.parametrize(
    ("proof", "points"), [("scope", 50), ("records", 50), ("none", 100), ("none", 20)]
)
async def test_a_reset_too_quick_to_leave_a_sign_is_found(share, proof, points):
    board = motor_board(frozen=True, own_recording=([OTHER], points), **PROOFS[proof])
    async with AsyncClient((await share(board)).url) as client:
        task = await waiting(client, board)
        restart(board)
        with pytest.raises(errors.NotSetUp, match="lost its set-up"):
            await task


@pytest.mark.parametrize("proof", PROOFS)
async def test_a_reset_during_a_silence_is_found(share, proof):
    board = motor_board(frozen=True, own_recording=([OTHER], 50), **PROOFS[proof])
    bridge = await share(board, timeout=0.1)
    async with AsyncClient(bridge.url) as client:
        task = await waiting(client, board)
        await silence(bridge, board.reset)  # the firmware's recording is still running
        with pytest.raises(errors.NotSetUp, match="lost its set-up"):
            await task


@pytest.mark.parametrize("proof", ["scope", "records"])
async def test_a_waiting_recording_outlasts_a_halt(share, proof):
    bridge = await share(board := motor_board(frozen=True, **PROOFS[proof]), timeout=0.1)
    async with AsyncClient(bridge.url) as client:
        task = await waiting(client, board)
        await silence(bridge)
        board.tick(100)
        board.set("gain", 0x7000)
        board.tick(100)
        assert (await task).series["gain"] == [0.5] * 10 + [0.875] * 40


async def test_the_event_comes_after_a_halt(share):
    bridge = await share(board := motor_board(frozen=True), timeout=0.1)
    rpc = await bridge.rpc()
    await rpc.call("EnableEvents", True)
    channel = {"name": "ticks", "trgType": 0x50, "trgThr": 0}
    await rpc.call("SetupRecorder", 0, {"pointsTotal": 10}, [channel])
    await rpc.call("StartRecorder", 0)
    await silence(bridge, lambda: board.tick(100))
    await rpc.notification("OnRecorderDone")
    assert len((await rpc.call("GetRecorderData", 0))[0]) == 10


async def test_a_scope_set_up_after_the_reset_does_not_hide_it(share):
    board = motor_board(frozen=True, own_recording=([OTHER], 50), scopes=1, safety=True)
    bridge = await share(board)
    recorder, scope = await bridge.frames(), await bridge.frames()
    assert await recorder.status(SETREC, recorder_payload([(SCRATCH, 2)], 50)) == 0
    restart(board)
    assert await scope.status(SETOSC, scope_payload([(SCRATCH, 1), (SCRATCH + 9, 1)])) == 0
    assert await scope.request(READOSC, b"\0") == (0, bytes(2))
    assert await recorder.request(GETREC, b"\0\x83") == (0x40, bytes(6))
