"""Stimuli, from the API down to the writes that the board sees."""

import asyncio
import json
import struct

import pytest

from fmbridge.client import AsyncClient, errors
from fmbridge.data.streaming.stimuli import Stimulus
from fmbridge.data.types.transforms import Linear
from fmbridge.data.types.units import Units
from fmbridge.data.variables.project_recipe import ProjectRecipe
from tests.support.bridge import until
from tests.support.reflash import WRITEMEM, flash
from tests.support.units_rig import controller, start

FOREVER = {"variable": "level", "points": [[0, 0], [1, 100]], "step_ms": 2, "loop": True}


def written(board, layout):
    size = struct.calcsize(layout)
    writes = [request for request in list(board.log) if request.code == WRITEMEM]
    return [struct.unpack(layout, request.payload[-size:])[0] for request in writes]


async def assert_writes_have_ended(doors, board):
    await (await doors.rpc()).call("ReadVariable", "adc")  # one may have been on the wire
    before = board.counts[WRITEMEM]
    await asyncio.sleep(0.05)
    assert board.counts[WRITEMEM] == before


async def running(share, **settings):
    doors, client, board = await start(share, **settings)
    number = await client.call("RunStimulus", FOREVER)
    await until(lambda: board.counts[WRITEMEM] > 2)
    return doors, client, board, number


def test_the_curve_goes_through_its_points():
    curve = Stimulus("", "", ((1, 10), (3, 20), (3, 0), (4, -8)), 0.1)
    assert [curve.value_at(t) for t in (0, 1, 2, 3, 3.5, 9)] == [10, 10, 15, 0, -4, -8]
    assert curve.value_at(2.9, in_steps=True) == 10


@pytest.mark.parametrize(("name", "first", "last"), [("T", 400, 1303), ("adc", 0, 90)])
async def test_a_ramp_runs_to_its_last_point(share, name, first, last):
    _, client, board = await start(share)
    ramp = {"variable": name, "points": [[0, 0], [0.303, 90.3]], "step_ms": 10}
    number = await client.call("RunStimulus", ramp)
    assert await client.notification("OnStimulusEnded") == [number, "done", None]
    values = written(board, "<H")
    assert (values[0], values[-1]) == (first, last)
    assert values == sorted(values)
    assert 2 < len(values) <= 32


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"variable": "T"}, "out_of_range"),
        ({"variable": "table"}, "bad_value"),
        ({"variable": "gone"}, "unknown_symbol"),
        ({"points": []}, "bad_argument"),
        ({"points": [[-1, 0]]}, "bad_argument"),
        ({"points": [[0, "NaN"]]}, "bad_argument"),
    ],
)
async def test_a_bad_one_writes_nothing(share, change, kind):
    _, client, board = await start(share)
    assert (await client.error("RunStimulus", FOREVER | change))["kind"] == kind
    assert not board.counts[WRITEMEM]


async def test_it_ends_with_its_client(share):
    doors, client, board = await start(share)
    await client.call("RunStimulus", FOREVER | {"step_ms": 60_000})
    await until(lambda: board.counts[WRITEMEM])
    await client.call("ReadVariable", "adc")
    await client.close()
    await until(lambda: not list(doors.bridge.hub.boards["motor"].stimuli))
    await assert_writes_have_ended(doors, board)


async def test_only_its_own_client_stops_or_replaces_it(share):
    doors, client, board, number = await running(share)
    other = await doors.rpc()
    await other.call("StopStimulus", number)
    await other.call("StopStimulators")
    assert (await other.error("RunStimulus", FOREVER))["kind"] == "busy"
    second = await client.call("RunStimulus", FOREVER)
    assert [row["state"] for row in await client.call("ListStimuli")] == ["stopped", "running"]
    await client.call("StopStimulus", second)
    await assert_writes_have_ended(doors, board)


async def test_the_safe_state_stops_all(share):
    doors, client, board, _ = await running(share, safe_state={"level": -1, "I": 0})
    safe_state = doors.bridge.hub.boards["motor"].safe_state
    await safe_state.rehearse()
    assert safe_state.state == "ready"
    assert await safe_state.enter("a test", None) is None
    _, state, error = await client.notification("OnStimulusEnded")
    assert (state, "safe state" in error["message"]) == ("stopped", True)
    await assert_writes_have_ended(doors, board)
    assert (board.get("level"), board.get("current")) == (-1, 0)


async def test_it_does_not_go_on_in_new_firmware(share):
    _, client, board = await start(share)
    await client.call("RunStimulus", FOREVER | {"step_ms": 1000})
    await until(lambda: board.counts[WRITEMEM])
    await flash(board, controller(("level", "adc")))
    assert (await client.notification("OnStimulusEnded"))[1] == "failed"
    assert board.get("level") == 2


async def test_the_desktop_dialect(share):
    doors, client, board = await start(share)
    for name, variable in (("up", "level"), ("down", "other")):
        points = [{"time": 0, "value": "7"}, {"stimulator_time": 9, "stimulated_value": 7}]
        definition = {"variable": variable, "step_time_ms": 5, "run_in_loop": 1, "points": points}
        await client.call("DefineStimulator", name, json.dumps(definition))
    assert "up" in (await client.error("RunStimulators", "down, upp"))["message"]
    assert not board.counts[WRITEMEM]
    await client.call("RunStimulators", "up, down")
    await until(lambda: board.get("level") == board.get("other") == 7)
    await client.call("StopStimulators", "down,up")
    await assert_writes_have_ended(doors, board)
    assert not client.notifications


async def test_the_python_client(share):
    doors, _, board = await start(share)
    async with AsyncClient(doors.url) as client:
        await client.wait_for_stimulus(await client.run_stimulus("I", [(0, 0), (0.05, 4.125)]))
        assert board.get("current") == 0x4000
        ramp = await client.run_stimulus("I", [(0, 1), (1, 2)], loop=True)
        await client.write("i_scale", 0)
        with pytest.raises(errors.BadScale):
            await client.wait_for_stimulus(ramp)


@pytest.mark.parametrize("name", ["level", "I"])
async def test_a_stimulus_makes_two_events_and_hides_no_other_write(share, name):
    doors, client, board = await start(share)
    events = []
    doors.board.events.listen(lambda event: events.append(event.text))
    await client.call("RunStimulus", FOREVER | {"variable": name, "points": [[0, 1]]})
    await until(lambda: board.counts[WRITEMEM] > 5)
    await client.call("WriteVariable", name, 2)
    await client.call("StopStimulus")
    await assert_writes_have_ended(doors, board)
    told = f"{name} = stimulus '{name}', "
    assert events[:3] == [told + "started", f"{name} = 2", told + "stopped after 1"]
    assert len(events) <= 4  # a step may have been on the wire


async def test_a_stimulus_ends_when_the_project_gives_its_variable_another_meaning(share):
    doors, client, board = await start(share)
    names = doors.bridge.hub.boards["motor"].names
    names.set_project([ProjectRecipe("v", "level", "float", 4)])
    await client.call("RunStimulus", FOREVER | {"variable": "v", "points": [[0, 1]]})
    names.set_project([ProjectRecipe("v", "level", "float", 4), ProjectRecipe("w", 0, "int", 1)])
    before = board.counts[WRITEMEM]
    await until(lambda: board.counts[WRITEMEM] > before + 2)
    names.set_project([ProjectRecipe("v", "level", "float", 4, units=Units(Linear(0.01)))])

    async def error():
        return 100 in written(board, "<f") or (await client.call("ListStimuli"))[0]["error"]

    assert "project has changed" in str(await until(error))
    assert set(written(board, "<f")) == {1}
