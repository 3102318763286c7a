import asyncio
import json
import subprocess
import sys

import pytest

from fmbridge.servers.mqtt import presence, uplink
from fmbridge.simulator.motor import motor_board
from tests.support.bridge import FMBRIDGE, running_daemon, until
from tests.support.cable import Cable
from tests.support.mosquitto import Onlooker

PUBLISH = {"variables": ["motor.speed"], "period": 0.02}


async def fmbridge(*arguments):
    command = [FMBRIDGE, *arguments]
    return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)


async def test_the_status_is_retained_and_follows_the_board(bench, broker):
    doors = await bench(timeout=0.2)
    async with Onlooker(broker) as late:
        status = await until(lambda: late.status().get("boards") and late.status())
        assert status["online"] is True
        (board,) = status["boards"]
        assert (board["name"], board["state"]) == ("motor", "online")
        assert board["application"] == doors.board.info.text("NM")
        doors.simulator.unplug()
        await until(lambda: late.status()["boards"][0]["state"] == "offline")
        await doors.bridge.stop()
        await until(lambda: late.status()["online"] is False)


async def test_a_killed_bridge_leaves_its_will_and_discover_lists_the_fleet(
    bench, broker, onlooker, tmp_path
):
    doors = await bench()
    async with running_daemon({"mqtt": {"url": broker.url, "name": "gone"}}, tmp_path) as daemon:
        await until(lambda: onlooker.status("gone").get("boards"))
        daemon.process.kill()
        await until(lambda: onlooker.status("gone")["online"] is False)
    assert onlooker.status("gone")["boards"] == []
    await onlooker.publish("fmbridge/junk/status", b"\xff[", retain=True)
    odd = {"online": True, "boards": [1, {"name": "b", "application": "\x1b[2J"}, {"name": 5}]}
    await onlooker.publish("fmbridge/odd/status", json.dumps(odd), retain=True)
    listing = ("discover", "--url", broker.url, "--timeout", "0.5")
    table, as_json = await asyncio.gather(fmbridge(*listing), fmbridge(*listing, "--json"))
    _, ours, gone, strange = table.stdout.splitlines()
    assert ours.split()[:3] == ["bench", "motor", "online"]
    assert doors.board.info.text("NM") in ours
    assert ours.endswith(f"{doors.via}/motor")
    assert "bridge offline" in gone
    assert "\\x1b[2J" in strange
    fleet = [(each["name"], each["online"]) for each in json.loads(as_json.stdout)]
    assert fleet == [("bench", True), ("gone", False), ("odd", True)]


async def test_a_board_whose_flag_is_clear_is_never_named(bench, onlooker):
    doors = await bench(motor_board(remote=False), publish=PUBLISH)
    await asyncio.sleep(0.2)
    await doors.bridge.stop()
    await until(lambda: onlooker.status().get("online") is False)
    assert not [m for m in onlooker.heard if "motor" in m.topic or b"motor" in m.payload]


@pytest.mark.parametrize("by", ["settings", "firmware"])
async def test_a_board_that_closes_is_withdrawn(bench, broker, onlooker, by):
    doors = await bench(publish=PUBLISH)
    await until(onlooker.samples)
    if by == "settings":
        doors.document["boards"]["motor"]["local_only"] = True
        await doors.reload()
    else:
        doors.simulator.board.reflash(remote=False)
    await until(lambda: onlooker.status()["boards"] == [])
    async with Onlooker(broker) as late:
        await until(late.status)
        await asyncio.sleep(0.2)
        assert [(m.topic, b"motor" in m.payload) for m in late.heard] == [
            ("fmbridge/bench/status", False)
        ]


async def test_a_reload_moves_the_name_and_leaves_the_board_alone(bench, onlooker):
    doors = await bench()
    doors.document["mqtt"]["name"] = "moved"
    doors.document["boards"]["motor"]["publish"] = PUBLISH
    await doors.reload()
    await until(lambda: onlooker.on("fmbridge/moved/motor/samples"))
    assert (onlooker.status()["online"], onlooker.status()["boards"]) == (False, [])
    assert doors.bridge.hub.boards["motor"].board is doors.board


async def test_a_second_bridge_of_one_name_is_reported_and_waits(
    bench, onlooker, caplog, monkeypatch
):
    monkeypatch.setattr(uplink, "_LONGEST_PAUSE", 0.4)
    first = await bench()
    second = await bench(wait=False, publish=PUBLISH)
    await until(lambda: second.state.name_conflicts >= 2)
    assert (second.state.cause, first.state.cause) == ("name_in_use", None)
    assert (first.state.name_conflicts, first.state.connects) == (1, 1)
    assert caplog.text.count("has the name bench too") == 2
    assert len({json.loads(m.payload)["instance"] for m in onlooker.on("/status")}) == 1
    assert onlooker.status()["online"] is True
    assert not onlooker.samples()
    await first.bridge.stop()
    await until(onlooker.samples)


async def test_a_restart_of_the_broker_does_not_hand_the_name_to_the_other_bridge(
    bench, broker, monkeypatch
):
    monkeypatch.setattr(uplink, "_LONGEST_PAUSE", 0.2)
    async with Cable(broker.port) as cable:
        first = await bench(mqtt={"url": cable.url.replace("http:", "mqtt:")})
        second = await bench(wait=False)
        await until(lambda: second.state.cause == "name_in_use")
        cable.plugged.clear()  # so the second is back first
        broker.kill()
        await until(lambda: second.state.cause == "unreachable")
        await broker.start()
        await until(lambda: second.state.cause in (None, "name_in_use"))
        cable.plugged.set()
        assert second.state.connects == 0
        await until(lambda: first.state.connects == 2)
        conflicts = second.state.name_conflicts
        await until(lambda: second.state.name_conflicts > conflicts)
        assert second.state.connects == 0
        monkeypatch.setattr(presence, "_RETURN_TIME", 0.1)
    await until(lambda: second.state.cause is None)  # the first has gone for good


async def test_of_two_that_hold_one_name_the_older_keeps_it(bench, broker):
    first = await bench()
    async with Onlooker(broker) as onlooker:
        instance = (await until(onlooker.status))["instance"]
        await onlooker.publish("fmbridge/bench/status", b"", retain=True)
        await until(lambda: len(onlooker.on("/status")) == 3)
        # During the pause after that correction, a newcomer finds the name free.
        await onlooker.publish("fmbridge/bench/status", b"", retain=True)
        second = await bench(wait=False)
        await until(lambda: second.state.cause == "name_in_use")
        await until(lambda: onlooker.status()["instance"] == instance)
    assert (first.state.cause, first.state.connects) == (None, 1)


async def test_what_an_earlier_run_has_left_is_corrected(bench, onlooker, monkeypatch):
    monkeypatch.setattr(presence, "_ANSWER_TIME", 0.1)
    stale = {"online": True, "boards": [{"name": "old"}], "instance": "earlier"}
    await onlooker.publish("fmbridge/bench/status", json.dumps(stale), retain=True)
    doors = await bench()
    await onlooker.publish("fmbridge/bench/status", '{"online": false}', retain=True)
    await until(lambda: any(m.payload == b'{"online": false}' for m in onlooker.heard))
    await until(lambda: onlooker.status().get("boards"))
    assert onlooker.status()["boards"][0]["name"] == "motor"
    assert doors.state.name_conflicts == 0


async def test_a_broker_that_is_down_or_mute_holds_nobody_up_and_is_reported(bench, broker):
    with broker.frozen():
        doors = await bench(wait=False)
        assert (await doors.post("ReadVariable", "motor.speed"))[1]["success"]
        assert doors.state.cause == "starting"
    await until(lambda: doors.state.cause is None)
    broker.kill()
    await until(lambda: doors.state.cause == "unreachable")
    status = await fmbridge("status", "--url", doors.url)
    assert (status.returncode, "MQTT: offline. Cannot reach" in status.stdout) == (0, True)
    metrics = await (await doors.http.get(f"{doors.url}/metrics")).text()
    assert "fmbridge_mqtt_up 0.0" in metrics
    assert 'fmbridge_mqtt_outage{cause="unreachable"} 1.0' in metrics
    assert (await doors.health())[0] == 200


async def test_reconnection_backs_off(bench, monkeypatch):
    monkeypatch.setattr(uplink, "_FIRST_PAUSE", 0.008)
    tries = []

    def hang_up(_, writer):
        tries.append(asyncio.get_running_loop().time())
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        await bench(mqtt={"url": f"mqtt://127.0.0.1:{port}"}, wait=False)
        await until(lambda: len(tries) >= 7)
    assert tries[6] - tries[5] >= 0.004 * 2**5


def test_without_the_table_nothing_of_it_is_loaded():
    code = (
        "import sys, fmbridge.daemon.process, fmbridge.client\n"
        "assert not [m for m in sys.modules if m.startswith(('paho', 'fmbridge.servers.mqtt'))]"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
