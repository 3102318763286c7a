"""The recorder that the bridge keeps armed."""

import pytest

from fmbridge.client import AsyncClient
from fmbridge.simulator.motor import motor_board
from tests.support.bridge import until

TRIP = {"variables": ["ticks", "gain"], "trigger": "motor.setpoint", "rising": 2000, "points": 40}


@pytest.fixture
async def rig(share, tmp_path):
    board = motor_board(frozen=True)
    settings = {"storage": {"dir": str(tmp_path / "state")}}
    bridge = await share(board, settings, captures={"trip": TRIP}, timeout=0.5)
    async with AsyncClient(bridge.url) as client:
        yield bridge, board, client


async def reaches(client, state):
    async def is_there():
        return (await client.history_info()).captures[0]["state"] == state

    await until(is_there)


async def trip(board, client):
    """Cross the level until a new capture is stored."""
    before = len(await client.captures())

    async def is_stored():
        for setpoint in (0, 3000):
            board.set("motor.setpoint", setpoint)
            board.tick(50)
        return (await client.captures())[before:]

    return (await until(is_stored))[0]


async def test_each_trigger_is_stored_and_the_recorder_is_armed_again(rig):
    _, board, client = rig
    first, second = await trip(board, client), await trip(board, client)
    assert (first.name, first.points, second.id) == ("trip", 40, first.id + 1)
    recording = await client.read_capture(second.id)
    start = recording["ticks"][0]
    assert recording.series == {"ticks": list(range(start, start + 40)), "gain": [0.5] * 40}
    assert (recording.trigger_index, recording.period) == (10, 0.001)
    assert recording["ticks"][10] % 100 in (50, 51)


async def test_a_person_gets_the_recorder_at_once_and_the_bridge_takes_it_back(rig):
    bridge, board, client = rig
    await reaches(client, "armed")
    async with AsyncClient(bridge.url) as person:
        await person.set_up_recorder(["pole_pairs"], 5)
        await person.start_recorder()
        await reaches(client, "busy")
        board.tick(10)
        await person.stop_recorder()
        assert (await person.read_recorder()).series == {"pole_pairs": [2] * 5}
    assert await client.captures() == []
    assert (await trip(board, client)).points == 40
    assert not bridge.board.usage.errors


async def test_it_is_armed_again_after_a_reset(rig):
    _, board, client = rig
    await reaches(client, "armed")
    board.reset()
    assert (await trip(board, client)).points == 40


async def test_a_wrong_name_is_reported(share, tmp_path, caplog):
    settings = {"storage": {"dir": str(tmp_path / "state")}}
    bridge = await share(None, settings, captures={"trip": TRIP | {"trigger": "nothing"}})
    async with AsyncClient(bridge.url) as client:
        await reaches(client, "unknown_symbol")
    assert "Capture trip is not armed" in caplog.text
