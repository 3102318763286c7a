"""What real pages and scripts send, call for call."""

import json

import pytest

from fmbridge.servers.rpc.dispatch import METHODS
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support import recordings
from tests.support.boards import DRIVE_ELF, elf_board, pages_board
from tests.support.bridge import free_port, running_daemon

LITE_NAMES = """
GetAppVersion EnumCommPorts GetCommPortInfo StartComm StopComm StartStopComm IsCommPortOpen
IsBoardDetected GetDetectedBoardInfo GetConfigParamU8 GetConfigParamULEB GetConfigParamString
Authenticate Exit ReadIntVariable ReadUIntVariable ReadFloatVariable ReadDoubleVariable
WriteIntVariable WriteUIntVariable WriteFloatVariable WriteDoubleVariable ReadMemory WriteMemory
ReadIntArray ReadUIntArray ReadFloatArray ReadDoubleArray WriteIntArray WriteUIntArray
WriteFloatArray WriteDoubleArray ReadELF ReadTSA EnumSymbols GetSymbolInfo DefineSymbol
DeleteAllScriptSymbols GetStructMemberInfo GetAddressInfo DefineVariable EnumVariables
GetVariableInfo DeleteVariable DeleteAllScriptVariables ReadVariable WriteVariable
ReadMultipleVariables WriteMultipleVariables SetupOscilloscope GetOscilloscopeData DefineScope
GetScopeData GetRecorderLimits SetupRecorder StartRecorder StopRecorder GetRecorderStatus
GetRecorderData GetCurrentRecorderState GetCurrentRecorderData GetCurrentRecorderSeries PipeOpen
PipeClose PipeFlush PipeSetDefaultRxMode PipeSetDefaultTxMode PipeSetDefaultStringMode
PipeGetRxBytes PipeGetTxBytes PipeGetTxFree PipeGetRxBufferSize PipeGetTxBufferSize PipeWriteString
PipeWriteIntArray PipeWriteUIntArray PipeWriteFloatArray PipeWriteDoubleArray PipeReadString
PipeReadIntArray PipeReadUIntArray PipeReadFloatArray PipeReadDoubleArray LocalFileOpen
LocalFileClose LocalFileReadString LocalFileWriteString LogEnable LogDisable LogSetPattern
LogSetVerbosity LogSetServices SendCommand EnableEvents SubscribeVariable UnSubscribeVariable
FireCustomEvent RunStimulators StopStimulators DefineOscilloscope DefineRecorder DefineArrayViewer
DefinePipe DefineWatchBlock DefineStimulator DefineEnum GetOscilloscopeDefinition
GetRecorderDefinition GetArrayViewerDefinition GetPipeDefinition GetWatchBlockDefinition
GetStimulatorDefinition GetEnumDefinition SelectItem DeleteItem OpenProject SaveProject
SetProjectOptions GetProjectOptions ActivateWindow IsBoardWithActiveContent EnumHrefLinks
EnumProjectFiles SetPageReloadOnPortOpen GetPageReloadOnPortOpen
"""
#: By the start of the recorded call: its `data`, or the kind of its error. Others must succeed.
ANSWERS = {
    "GetConfigParamString": "3.0.13",
    "ReadTSA": {"count": 8},
    "EnumSymbols": "var16",
    "GetSymbolInfo": {"name": "var16", "addr": 0x20000000, "size": 2, "type": "uint16"},
    "ReadVariable": 1600,
    "ReadMultipleVariables": [
        {"name": "var16", "status": True, "value": 1600},
        {"name": "var16inc", "status": True, "value": 20},
    ],
    "ReadUIntVariable": 320000,
    "ReadUIntArray": [0, 0],
    "GetRecorderData": [list(range(1900, 2300, 20)), [20] * 20],
    "ReadELF": "bad_elf",
    "WriteIntArray": 2,
    'WriteFloatVariable("varFLT", NaN)': "bad_argument",
    "WriteMultipleVariables": [{"name": "var16inc", "status": True}],
    "PipeWriteString": 6,
    "LocalFileReadString": "text",
    "GetProjectOptions": "{}",
}


def defined(name, addr=None, size=2, kind="uint"):
    return {"name": name, "addr": addr or name, "type": kind, "size": size}


async def pipelined(socket, *calls):
    for number, (method, *params) in enumerate(calls):
        await socket.websocket.send_json(
            {"jsonrpc": "2.0", "id": number, "method": method, "params": params}
        )
    replies = [await socket.receive() for _ in calls]
    assert [int(reply["id"]) for reply in replies] == list(range(len(calls)))
    assert all(reply["result"]["success"] for reply in replies), replies
    return [reply["result"] for reply in replies]


@pytest.fixture
async def desktop(share, tmp_path):
    """A page's socket to the desktop listener, with a project's variables and files."""
    (tmp_path / "project").mkdir()
    http = {"desktop_listen": f"127.0.0.1:{free_port()}", "dirs": [{"path": "project"}]}
    variables = [
        defined("TqCtrlSwitch", "cntrState.usrControl.switchAppOnOff", 1),
        defined("ID", "varFLT", 4, "float"),
        defined("IQ", "keys[0].signal", 2, "int"),
        defined("SpeedActRpm", "var16"),
    ]
    doors = await share(pages_board(), {"http": http}, variables=variables)
    socket = await doors.rpc(desktop=True)
    socket.board, socket.folder = doors.simulator.board, tmp_path / "project"
    return socket


async def test_all_125_names_answer_with_an_envelope(share):
    names = LITE_NAMES.split()
    assert len(set(names)) == 125
    socket = await (await share()).rpc()
    for name in names:
        result = await socket.envelope(name)
        assert result["success"] or result["error"]["kind"] != "internal"
        assert METHODS[name].handler.__doc__


async def test_each_recorded_request_is_served_by_the_daemon(tmp_path):
    (tmp_path / "notes.txt").write_text("text")
    board = pages_board()
    with SerialSimulator(board) as simulator:
        settings = {"http": {"dirs": [{"path": "."}]}, "boards": {"b": {"link": simulator.link}}}
        async with running_daemon(settings, tmp_path) as doors:
            socket = await doors.rpc()
            await socket.call("PipeOpen", 1, 64, 64)  # calls that the recording leaves out
            for _ in range(3):
                await socket.call("LocalFileOpen", "notes.txt", "r")
            for line in recordings.lines("lite", "requests"):
                if line["call"].startswith("GetRecorderData"):
                    board.set("var16", 1500)
                    await socket.call("StartRecorder", 0)
                    board.tick(100)
                await socket.websocket.send_str(line["wire"])
                while "id" not in (reply := await socket.receive()):
                    pass
                assert reply["id"] == json.loads(line["wire"])["id"]
                result = reply["result"]
                outcome = result["data"] if result["success"] else result["error"]["kind"]
                expected = [v for call, v in ANSWERS.items() if line["call"].startswith(call)]
                assert [outcome] == expected if expected else result["success"], (line, result)
            assert await socket.call("PipeReadString", 1, 5000, 6) == "25 °C\n"
    assert [board.get(name) for name in ("var16", "var16inc", "varFLT")] == [0x02FF, 1, 10]


async def test_bootstrap_demo(share):
    doors = await share(pages_board())
    page = await doors.rpc()
    await page.call("StartComm", "RS232;port=COM7;speed=115200")
    assert await page.call("IsBoardDetected") is True
    sizes = {"var16": 2, "var16inc": 2, "var32": 4, "var32inc": 4}
    definitions = [("DefineVariable", defined(name, size=size)) for name, size in sizes.items()]
    results = await pipelined(
        page, ("ReadTSA",), ("ReadVariable", "var16"), *definitions, ("ReadVariable", "var32")
    )
    assert (results[1]["data"], results[-1]["data"]) == (1600, 320000)
    await page.call("WriteVariable", "var32inc", "123")
    assert doors.simulator.board.get("var32inc") == 123


async def test_touch_dashboard(share):
    names = [f"Electrode {n}" for n in range(11)]
    doors = await share(pages_board(), variables=[defined(name, "var16") for name in names])
    page, script = await doors.rpc(), await doors.rpc()
    started, read = await pipelined(
        page, ("StartComm", "S32K144W_OpenSDA"), ("ReadMultipleVariables", names)
    )
    assert not isinstance(started["data"], list)
    assert read["data"] == [{"name": name, "status": True, "value": 1600} for name in names]
    await script.call("StartComm", "S32K144W_OpenSDA")
    await script.call("DefineVariable", defined("level", "var16"))
    await script.call("WriteMultipleVariables", [{"name": "level", "value": 7}])
    assert (await page.call("ReadMultipleVariables", names))[10]["value"] == 7


async def test_motor_testbed(share):
    script = await (await share(pages_board())).rpc()
    timeouts = "tmoRI=40;tmoRTM=40;tmoRTC=50;tmoWTM=40;tmoWTC=50;"
    assert await script.call("StartComm", f"RS232;port=COM9;speed=115200;{timeouts}") == {}
    await script.call("DefineVariable", defined("On/Off", "cntrState.usrControl.switchAppOnOff", 1))
    assert await script.call("ReadVariable", "On/Off") == 1


async def test_matrix_tool_with_a_new_socket_for_each_call(share):
    doors = await share(elf_board(), elf=str(DRIVE_ELF))

    async def call(*request):
        return await (await doors.rpc()).call(*request)

    assert await call("IsCommPortOpen") is True
    await call("StartComm", "RS232; port=COM4;speed=115200;")
    assert await call("ReadTSA") == {"count": 0}
    start = (await call("GetSymbolInfo", "matrix[0][0]"))["addr"]
    for index in range(6):
        await call("DefineVariable", defined(f"R[{index}]", start + 2 * index, kind="int"))
    await call("StartComm", "RS232; port=COM4;speed=115200;")
    await call("WriteVariable", "R[4]", -50)
    assert await call("ReadVariable", "R[5]") == -6
    await call("StopComm")
    assert await call("ReadVariable", "matrix") == [[1, 2, 3], [-4, -50, -6]]


async def test_vendor_example_with_an_elf_file(share):
    page = await (await share(elf_board(), elf=str(DRIVE_ELF))).rpc()
    await page.call("StartComm", "RS232;port=COM1;speed=115200")
    assert await page.call("IsBoardDetected")
    assert (await page.call("ReadELF", None))["count"] > 10
    assert await page.call("ReadVariable", "gain") == -0.1


async def test_sensor_gui(desktop):
    table = "reg,°C\r\n" * 300
    (desktop.folder / "reg.csv").write_bytes(table.encode("latin-1"))
    opened = await desktop.envelope("LocalFileOpen", "reg.csv", "r")
    handle, text = opened["xtra"]["retval"], ""
    while (part := await desktop.envelope("LocalFileReadString", handle, 1000, False))["data"]:
        assert part["xtra"]["retval"] > 0
        text += part["data"]
    assert (text, part["success"], opened["data"]) == (table, True, handle)
    await desktop.call("LocalFileClose", handle)
    results = await pipelined(desktop, *[("ReadVariable", "ID")] * 20)
    assert {(result["data"], result["xtra"]["formatted"]) for result in results} == {(1.25, "1.25")}


async def test_react_motor_panel(desktop):
    names = ("TqCtrlSwitch", "ID", "IQ", "SpeedActRpm")
    assert [await desktop.call("ReadVariable", name) for name in names] == [1, 1.25, -5, 1600]


async def test_desktop_page_with_events(desktop):
    await desktop.call("EnableEvents", True)
    assert await desktop.call("IsCommPortOpen")
    read = await desktop.envelope("ReadVariable", "SpeedActRpm")
    assert read["xtra"] == {"retval": True, "formatted": "1600"}
    number = (await desktop.envelope("SubscribeVariable", "SpeedActRpm", None))["xtra"][
        "subscriptionId"
    ]
    assert await desktop.notification("OnVariableChanged") == ["SpeedActRpm", number, 1600]
    desktop.board.tick()
    assert await desktop.notification("OnVariableChanged") == ["SpeedActRpm", number, 1601]
    await desktop.call("UnSubscribeVariable", "SpeedActRpm")
    assert (await desktop.error("UnSubscribeVariable", number))["kind"] == "bad_argument"


async def test_touch_library_gui(desktop):
    (desktop.folder / "test1.xml").write_text("<keys/>", encoding="utf-16")
    handle = await desktop.call("LocalFileOpen", "FMSTR_PACKDIR_PATH/test1.xml", "r")
    assert await desktop.call("LocalFileReadString", handle, None, None) == "<keys/>"
    await desktop.call("LocalFileClose", handle)
    assert (await desktop.envelope("GetAppVersion"))["xtra"]["retval"] >= 0x01040400
    assert await desktop.call("IsBoardDetected")
    await desktop.call("EnableEvents", True)
    keys = await desktop.call("ReadUIntVariable", "first_key")
    await desktop.call("DefineSymbol", "key", keys, "key_t*")
    await desktop.call("DefineSymbol", "second", keys + 4, "key_t")
    for name, address in (("a", "key->signal"), ("b", "second.signal")):
        form = {"name": name, "address": address, "byte_size": 2, "treat_as": 1}
        await desktop.call("DefineVariable", json.dumps(form))
    assert [await desktop.call("ReadVariable", name) for name in "ab"] == [-5, 77]
    assert await desktop.call("GetStructMemberInfo", "key_t", "signal") == {"offset": 2, "size": 2}
    assert await desktop.call("GetAddressInfo", keys + 2, 2) == {
        "symbolName": "keys",
        "isExactMatch": False,
    }


async def test_suspension_panel(desktop):
    name = await desktop.call("EnumCommPorts", 0)
    assert not (await desktop.envelope("EnumCommPorts", 1))["success"]
    assert (await desktop.envelope("StartComm", name))["xtra"]["retval"]
    assert await desktop.call("IsCommPortOpen")
    values = json.loads(await desktop.call("ReadMultipleVariables", ["ID", "IQ"]))
    assert [item["value"] for item in values] == [1.25, -5]
