import asyncio
import time
from itertools import pairwise

import pytest

from fmbridge.servers.mqtt import telemetry
from fmbridge.simulator.motor import motor_board
from tests.support.bridge import until

PERIOD = 0.02
PUBLISH = {"variables": ["motor.speed", "temperature"], "period": PERIOD}


def unstated_gaps(samples):
    return [
        (before, after)
        for before, after in pairwise(samples)
        if not 0 < (after["time"] - before["time"]) / PERIOD < 3 * (after.get("gap", 0) + 1)
    ]


async def test_samples_have_their_values_by_name_and_are_not_retained(bench, onlooker):
    doors = await bench(mqtt={"access": "none"}, publish=PUBLISH)
    await until(lambda: len(onlooker.samples()) > 5)
    speed = (await doors.post("ReadVariable", "motor.speed"))[1]["data"]
    first, *_ = onlooker.samples()
    assert (set(first), list(first["values"])) == ({"time", "values"}, PUBLISH["variables"])
    assert first["values"]["motor.speed"] == speed
    messages = onlooker.on("samples")
    assert {(m.topic, bool(m.retain)) for m in messages} == {
        ("fmbridge/bench/motor/samples", False)
    }
    assert messages[0].properties.UserProperty == [("number", "0")]


async def test_a_wrong_name_spoils_no_other_and_is_logged_once(bench, onlooker, caplog):
    await bench(publish={"variables": ["motor.sped", "temperature"], "period": PERIOD})
    await until(lambda: len(onlooker.samples()) > 3)
    sample = onlooker.samples()[-1]
    assert sample["errors"] == {"motor.sped": "bad_path"}
    assert [value is None for value in sample["values"].values()] == [True, False]
    assert caplog.text.count("motor.sped is not published") == 1


async def test_a_slow_broker_costs_bounded_memory_and_the_gap_is_stated(
    bench, broker, onlooker, monkeypatch
):
    monkeypatch.setattr(telemetry, "BACKLOG", 400)
    doors = await bench(publish=PUBLISH)
    await until(onlooker.samples)
    with broker.frozen():
        await until(lambda: doors.state.dropped["motor"] >= 20)
        assert doors.state.lag() > 20 * PERIOD
    await until(lambda: any(sample.get("gap", 0) >= 20 for sample in onlooker.samples()))
    assert unstated_gaps(onlooker.samples()) == []


async def test_samples_wait_for_a_broker_that_is_down(bench, broker):
    doors = await bench(publish=PUBLISH)
    await until(lambda: doors.state.published["motor"])
    broker.kill()
    await until(lambda: doors.state.cause)
    published, dropped = doors.state.published["motor"], doors.state.dropped["motor"]
    transfers = doors.board.usage.requests
    await until(lambda: doors.board.usage.requests > transfers + 20)
    await broker.start()
    await until(lambda: doors.state.published["motor"] != published)
    assert doors.state.published["motor"] >= published + 5
    assert doors.state.dropped["motor"] == dropped


async def test_an_outage_of_the_board_is_stated(bench, onlooker, caplog):
    doors = await bench(publish=PUBLISH, timeout=0.2)
    await until(onlooker.samples)
    doors.simulator.unplug()
    await until(lambda: onlooker.samples()[-1].get("errors", {}).get("temperature") == "offline")
    await asyncio.sleep(10 * PERIOD)
    doors.simulator.replug()
    await until(lambda: "errors" not in onlooker.samples()[-1])
    assert max(sample.get("gap", 0) for sample in onlooker.samples()) >= 9
    assert "is not published" not in caplog.text
    assert unstated_gaps(onlooker.samples()) == []


async def test_the_time_follows_a_clock_that_is_set_after_the_start(bench, onlooker, monkeypatch):
    await bench(publish=PUBLISH)
    await until(onlooker.samples)
    before = time.time
    monkeypatch.setattr(time, "time", lambda: before() + 86_400)
    await until(lambda: onlooker.samples()[-1]["time"] > before() + 86_000)
    assert max(sample.get("gap", 0) for sample in onlooker.samples()) < 1000


@pytest.mark.parametrize("table", ["board", "mqtt"])
async def test_what_a_reload_drops_is_stated(bench, broker, onlooker, table):
    doors = await bench(publish=PUBLISH)
    await until(onlooker.samples)
    with broker.frozen():
        await asyncio.sleep(15 * PERIOD)
        if table == "mqtt":
            doors.document["mqtt"]["access"] = "none"
        else:
            doors.document["boards"]["motor"]["timeout"] = 4
        await doors.reload()
    reloaded_at = time.time()
    await until(lambda: onlooker.samples()[-1]["time"] > reloaded_at)
    assert unstated_gaps(onlooker.samples()) == []


async def test_values_that_json_has_no_number_for_arrive_exactly(bench, onlooker):
    board = motor_board(frozen=True)
    scratch = board.address_of("scratch")
    board.write(scratch, b"\xff" * 8)
    variables = [
        {"name": "wide", "addr": scratch, "type": "uint", "size": 8},
        {"name": "odd", "addr": scratch, "type": "float", "size": 4},
    ]
    await bench(board, variables=variables, publish={"variables": ["wide", "odd"]})
    first, *_ = await until(onlooker.samples)
    assert first["values"] == {"wide": str(2**64 - 1), "odd": "NaN"}
