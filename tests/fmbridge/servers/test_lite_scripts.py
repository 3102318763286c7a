"""Our two scripts for Lite pages, in Chromium, against `fmbridge serve --config lite.fmcfg`."""

import asyncio
import json
import subprocess

import pytest
import pytest_asyncio

from fmbridge.servers.rpc import methods  # noqa: F401 - fills the table
from fmbridge.servers.rpc.table import METHODS
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import FMBRIDGE, Doors, free_port
from tests.support.browser import open_page, running_browser
from tests.support.recordings import RECORDINGS

pytestmark = pytest.mark.asyncio(loop_scope="module")

PAGE = """<!doctype html>
<link rel="icon" href="data:,">
<script src="/simple-jsonrpc-js.js"></script>
<script src="/freemaster-client.js"></script>
<p id="limit"></p><input id="slider" type="range" max="3000" disabled>
<script>
  var pcm = new PCM(location.host, async function () {
    await pcm.StartComm("Right motor (spare)");
    await pcm.ReadTSA();
    await pcm.DefineVariable({name: "Wanted", addr: "motor.setpoint", type: "float", size: 4});
    limit.textContent = (await pcm.ReadVariable("Top speed")).data;
    slider.oninput = () => { window.written = pcm.WriteVariable("Wanted", slider.value); };
    slider.disabled = false;
  });
</script>
"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def lite(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lite")
    (folder / "html").mkdir()
    (folder / "html" / "index.html").write_text(PAGE)
    port, desktop = free_port(), f"127.0.0.1:{free_port()}"
    left, right = (SerialSimulator(motor_board(frozen=True), folder / name) for name in "lr")
    names = {"Left motor": left, "Right motor (spare)": right}
    settings = {
        "port": port,
        "web_root": "./html/",
        "connections": [
            {"name": name, "connection_string": f"RS232;port={wire.port};speed=115200"}
            for name, wire in names.items()
        ],
        "variables": [{"name": "Top speed", "addr": "max_speed", "type": "float", "size": 4}],
        "fmbridge": {"http": {"desktop_listen": desktop}},
    }
    (folder / "lite.fmcfg").write_text(json.dumps(settings))
    doors = Doors({"http": {"listen": f"127.0.0.1:{port}"}})
    doors.left, doors.right, doors.desktop = left, right, desktop
    with (
        left,
        right,
        subprocess.Popen([FMBRIDGE, "serve", "--config", folder / "lite.fmcfg"]) as run,
    ):
        try:
            async with running_browser() as doors.browser:
                await doors.online()
                yield doors
        finally:
            run.terminate()
            await doors.close()


@pytest_asyncio.fixture(loop_scope="module")
async def page(lite):
    async with open_page(lite.browser, lite.url) as page:
        await page.wait_for_selector("#slider:enabled")
        yield page


async def test_a_lite_page_reads_and_writes_the_board_that_it_names(lite, page):
    assert await page.text_content("#limit") == "6000"
    await page.fill("#slider", "700")
    assert (await page.evaluate("written"))["success"] is True
    setpoints = [wire.board.firmware.get("motor.setpoint") for wire in (lite.left, lite.right)]
    assert setpoints == [1500, 700]
    assert page.console_errors == []


async def test_it_sends_what_the_vendors_class_was_recorded_to_send(page):
    def essence(text):
        message = json.loads(text)
        params = message.get("params", [])
        while params and params[-1] is None:
            params.pop()
        return message["jsonrpc"], message["method"], params

    lines = (RECORDINGS / "lite" / "requests.jsonl").read_text("utf-8").splitlines()
    recorded = [json.loads(line) for line in lines]
    calls = [each["call"].removeprefix("[2019] ").removeprefix("[2020] ") for each in recorded]
    script = "sent = []; pcm._socket.send = (text) => sent.push(text);"
    sent = await page.evaluate(script + "".join(f"pcm.{call};" for call in calls) + "sent")
    assert list(map(essence, sent)) == [essence(each["wire"]) for each in recorded]


async def test_each_method_passes_on_just_the_arguments_that_the_bridge_takes(page):
    arities = await page.evaluate("""() => {
        pcm.Call = (name, ...params) => params.length;
        const names = Object.keys(PCM.prototype).filter((name) => !name.startsWith("On"));
        return Object.fromEntries(names.map((name) => [name, pcm[name](1, 2, 3, 4, 5, 6, 7)]));
    }""")
    for local in ("Call", "Shutdown", "EnableExtraFeatures"):
        del arities[local]
    ours = {"ListBoards", "ListSymbols", "Subscribe", "Unsubscribe", "Transact", "SendAppCommand"}
    assert len(arities.keys() - ours) == 125
    expected = {name: len(METHODS[name].parameters) for name in arities}
    assert arities == expected | {"WriteMultipleVariables": 1}  # its second is not Lite's


async def test_failures_reject_and_only_a_bad_call_is_a_server_error(page):
    outcomes = await page.evaluate("""async () => {
        const seen = [];
        pcm.OnServerError = (error) => seen.push(error.code);
        const failed = await pcm.ReadVariable("nothing").catch((error) => error.kind);
        const unknown = await pcm.Call("Nothing").catch((error) => error.code);
        return [failed, unknown, seen];
    }""")
    assert outcomes == ["unknown_symbol", -32601, [-32601]]


async def test_a_desktop_page_calls_before_the_socket_opens_and_gets_events(lite, page):
    events = await page.evaluate(
        """(address) => new Promise((resolve, reject) => {
            const desktop = new PCM(address);
            desktop.EnableExtraFeatures(true);
            desktop.EnableEvents(true);
            const subscribed = desktop.SubscribeVariable("gain");
            desktop.OnVariableChanged = async (name, id, value) =>
                resolve([name, id === (await subscribed).xtra.subscriptionId, value]);
            subscribed.catch(reject);
        })""",
        lite.desktop,
    )
    assert events == ["gain", True, 0.5]


async def test_no_promise_is_left_hanging_when_the_socket_closes(page):
    kinds = await page.evaluate("""async () => {
        await pcm.PipeOpen(2);
        const waiting = pcm.PipeReadString(2, 60000).catch((error) => error.kind);
        const closed = new Promise((resolve) => (pcm.OnSocketClose = resolve));
        pcm.Shutdown();
        await closed;
        return [await waiting, await pcm.ReadTSA().catch((error) => error.kind)];
    }""")
    assert kinds == ["outcome_unknown", "disconnected"]


async def test_a_page_can_bring_its_own_wrapper_around_the_rpc_library(page):
    script = """async () => {
        const rpc = new simple_jsonrpc();
        const socket = new WebSocket(`ws://${location.host}`);
        rpc.toStream = (text) => socket.send(text);
        socket.onmessage = (event) => rpc.messageHandler(event.data);
        await new Promise((resolve) => (socket.onopen = resolve));
        const sample = new Promise((resolve) => rpc.on("OnSamples", (_, all) => resolve(all[0])));
        const event = new Promise((resolve) => rpc.dispatch("OnCustomEvent", "pass", resolve));
        await rpc.call("Subscribe", {names: ["gain"]});
        await rpc.call("EnableEvents", [true]);
        rpc.notification("FireCustomEvent", ["hello"]);
        const [read, unknown] = await rpc.batch([
            {call: {method: "ReadVariable", params: ["pole_pairs"]}},
            {call: {method: "Nothing"}},
        ]);
        return [(await sample).values, await event, read.data, unknown.code];
    }"""
    assert await asyncio.wait_for(page.evaluate(script), 30) == [[0.5], ["hello"], 2, -32601]
