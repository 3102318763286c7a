"""`fmbridge connect` and the dashboard, on a bridge that is reached through the broker."""

import asyncio
import json

import pytest
from playwright.async_api import expect

from fmbridge.simulator.motor import motor_board
from tests.support.bridge import until
from tests.support.browser import running_browser
from tests.support.connecting import connect_command

SCRATCH = motor_board().address_of("scratch")


async def test_every_local_port_works_and_comes_back_with_the_broker(bench, broker, tmp_path):
    doors = await bench()
    doors.simulator.board.write(SCRATCH, b"hi")
    async with connect_command(doors.via, tmp_path, "--read-ahead") as local:
        for transport in ("tcp", "udp"):
            frames = await local.frames(transport)
            assert {await frames.read(SCRATCH, 2) for _ in range(20)} == {(0, b"hi")}
        assert (await local.post("WriteMemory", SCRATCH, [7]))[1]["success"]
        desktop = await local.rpc(desktop=True)
        await desktop.websocket.send_json({"id": 5, "method": "ReadMemory", "params": [SCRATCH, 1]})
        answer = await desktop.receive()
        assert (answer["id"], answer["result"]["data"]) == ("5", [7])

        async with running_browser() as browser:
            page = await browser.new_page()
            await page.goto(local.url)
            await expect(page.get_by_text("bus_voltage").first).to_be_visible(timeout=30_000)

        broker.kill()
        await until(lambda: "Connecting again" in local.log())
        await broker.start()
        await until(lambda: "Connected again" in local.log())
        assert await (await local.frames()).read(SCRATCH, 1) == (0, b"\7")


async def test_a_local_holder_of_control_that_freezes_brings_the_safe_state(bench, tmp_path):
    doors = await bench(safe_state={"motor.enabled": 0}, control_timeout=1.5)
    board = doors.simulator.board
    async with connect_command(doors.via, tmp_path) as local:
        holder = await local.http.ws_connect(local.url)
        await holder.send_json({"id": 1, "method": "TakeControl", "params": ["test"]})
        assert json.loads((await holder.receive()).data)["result"]["success"]
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(2):
                await holder.receive()  # it answers pings only meanwhile
        assert board.get("motor.enabled") == 1
        await until(lambda: board.get("motor.enabled") == 0, 10)
