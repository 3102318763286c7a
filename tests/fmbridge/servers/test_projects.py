"""A project on a running bridge. The call patterns are those of NXP's own pages."""

import json
import socket
import struct

import pytest

from fmbridge.config import models
from fmbridge.config.loading import load, validate
from fmbridge.errors import ConfigError
from fmbridge.simulator import datatypes as c
from fmbridge.simulator.demo import DEMO_PROJECT
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.motor import COUNT, motor_board
from fmbridge.simulator.v4.board import V4Board
from tests.support.bridge import free_port, running_bridge, until
from tests.support.browser import open_page, running_browser
from tests.support.project_files import (
    FRACT,
    INT,
    TEXT,
    UINT,
    Obj,
    command,
    enumeration,
    graph,
    pmpx,
    two_point,
    variable,
)

BROWSER = {"Accept": "text/html"}


@pytest.fixture
def serve(share, tmp_path):
    """`await serve(text)` puts a project in tmp_path/work. The result has a `.desktop` client."""
    (tmp_path / "work").mkdir()

    async def start(text, board=None, dirs=(), **board_settings):
        file = tmp_path / "work" / "motor.pmpx"
        file.write_text(text)
        http = {"desktop_listen": f"127.0.0.1:{free_port()}", "dirs": list(dirs)}
        doors = await share(board, {"http": http}, project=str(file), **board_settings)
        doors.file, doors.desktop = file, await doors.rpc(desktop=True)
        return doors

    return start


def put(file, content):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(content)


async def test_motor_tuning_page(serve, tmp_path):
    firmware = Firmware()
    firmware.add_variable("startup", c.FRAC16)
    firmware.add_variable("current_scale", c.FLOAT)
    firmware.add_variable("app.board", c.U8, b"kit7\0old", length=20)
    scale = variable("Scale", "current_scale")
    startup = variable("Startup", "startup", FRACT, 2, value_trf=two_point(0, 0, 1, scale))
    text = pmpx([startup, scale, variable("Board ID", "app.board", TEXT, 20)])
    put(tmp_path / "Boards" / "KIT7" / "config.h", "mine")
    put(tmp_path / "work" / "config.h", "bundled")
    dirs = [{"path": "Boards", "exts": ["h"], "opts": ["r", "w"]}]
    page = (await serve(text, V4Board(firmware), dirs)).desktop

    board = (await page.envelope("ReadVariable", "Board ID"))["xtra"]["formatted"]
    handle = await page.call("LocalFileOpen", f"..\\boards/{board}/config.h", "r")
    assert await page.call("LocalFileReadString", handle, 0x7FFFFFFF, False) == "mine"
    for name in ("config.h", "FMSTR_PROJECT_PATH/motor.pmpx"):
        assert "dirs" in (await page.error("LocalFileOpen", name, "w+"))["message"]
    assert not (await page.envelope("LocalFileOpen", "config.h", "r"))["success"]

    for number, params in enumerate([["Scale", 8.25], ["Startup", 0.6]]):
        call = {"jsonrpc": "2.0", "id": 100 + number, "method": "WriteVariable", "params": params}
        await page.websocket.send_json(call)
    assert [(await page.receive())["result"]["success"] for _ in range(2)] == [True, True]
    assert firmware.get("startup") == 2383
    assert await page.call("ReadVariable", "!Startup") == pytest.approx(0.6, abs=2e-4)


async def test_touch_page(serve):
    firmware = Firmware()
    setup = c.structure("setup_t", pin=c.U32, gain=c.U8)
    firmware.declare(c.structure("struct status", state=c.U32))
    status = c.CScalar(b"status", "I")
    key = c.structure("struct key_t", rom=c.U32, signal=c.U16, history=(status, 2))
    rom = firmware.add_variable("setups", setup, [{"pin": 3}, {"pin": 4}], length=2)
    address = firmware.add_variable("key", key, {"rom": rom, "signal": 4321})
    page = (await serve(pmpx(files={"Layout.xml": b"<a/>"}), V4Board(firmware))).desktop
    handle = await page.call("LocalFileOpen", "FMSTR_PACKDIR_PATH/layout.xml", "r")
    assert await page.call("LocalFileReadString", handle) == "<a/>"
    assert (
        "dirs" in (await page.error("LocalFileOpen", "FMSTR_PACKDIR_PATH/layout.xml", "w"))["msg"]
    )

    await page.call("DefineSymbol", "keys[0]", address, "key_t*")
    assert await page.call("ReadUIntVariable", "keys[0]->signal", 2) == 4321
    assert await page.call("ReadUIntVariable", "keys[0]->rom", 4) == rom
    assert (await page.call("GetSymbolInfo", "keys[0]->history[1].state"))["addr"] == address + 12
    await page.call("DefineSymbol", "keys[0]->rom", rom, "setup_t*")
    assert await page.call("ReadUIntVariable", "keys[0]->rom", 4) == 3
    await page.call("WriteUIntVariable", "keys[0]->rom->gain", 1, 9)
    await page.call("WriteVariable", "keys[0]->rom[1].gain", 8)
    assert firmware.get("setups") == [{"pin": 3, "gain": 9}, {"pin": 4, "gain": 8}]
    await page.call("DefineSymbol", "other", address, "absent_t*")
    assert not (await page.envelope("ReadVariable", "other->signal"))["success"]


async def test_data_logger_page(serve):
    doors = await serve(pmpx())
    page, names = doors.desktop, ["speed_table", "gain", "label", "ticks", "motor.speed"]
    types = [(await page.envelope("GetSymbolInfo", name))["xtra"]["type"] for name in names]
    assert types == ["short int", "short int", "unsigned char", "unsigned int", "float"]
    mode = (await page.envelope("GetSymbolInfo", "motor.mode"))["xtra"]["type"]
    items = (await page.envelope("GetEnumDefinition", mode))["xtra"]["def"]["items"]
    assert {"name": "MODE_FAULT", "value_min": -1} in items
    lite = await doors.rpc()
    assert (await lite.envelope("GetSymbolInfo", "speed_table"))["xtra"]["type"] == "int16[5]"


async def test_variables_keep_the_projects_rules(serve):
    variables = [
        variable("gone", last_addr=0x20000000),
        variable("fixed", "motor.setpoint", modif_mode=0),
        variable("twin", "motor.pid.kp"),
        variable("twin", "motor.pid.ki"),
        variable("bit", "scratch", UINT, 1, bit_shift=2, bit_mask="two bits (0x3)"),
        variable("mode", "motor.mode", INT, enum_enabled=1, enum="made_up"),
        variable("listed", "motor.setpoint", modif_mode=2, modif_predefs_modes=4,
                 modif_predefs_other="10;1e3"),
        variable("note", "- Virtual Variable -", virtual=1, virtual_default="2.5"),
    ]  # fmt: skip
    doors = await serve(pmpx(variables), safe_state={"twin#1": 0})
    client = doors.desktop
    refused = {"gone": 1, "fixed": 1, "twin": 1, "bit": 4, "listed": 11}
    assert [(await client.error("WriteVariable", *each))["kind"] for each in refused.items()] == [
        *("unknown_symbol", "not_writable", "ambiguous_symbol", "out_of_range", "out_of_range")
    ]
    for each in {"twin#2": 0.5, "bit": 3, "listed": 1000, "mode": "MODE_FAULT"}.items():
        await client.call("WriteVariable", *each)
    paths = ["motor.pid.ki", "scratch[0]", "motor.setpoint", "motor.mode", "note"]
    assert [await client.call("ReadVariable", name) for name in paths] == [0.5, 12, 1000, -1, 2.5]


async def test_calls_find_the_projects_items_by_name(serve):
    speed = variable("Speed", "motor.speed")
    scope = graph("CPrjItemScope", "Loop", [{"variable": speed, "color": 255}], scope_period=0.5)
    block = Obj("CPrjItemBlock", name="Tuning", child_items=[scope])
    commands = [
        command("Count one", COUNT, {1: "The first."}),
        command("With arguments", COUNT, arguments=[Obj("CArgument")]),
    ]
    root, enums = Obj("CPrjItemProject", child_items=[block]), [enumeration("Switch", {1: "On"})]
    text = pmpx([speed], enums=enums, functions=commands, project_root=root)
    page = (await serve(text, motor_board())).desktop
    for text in ("With arguments", "Count one(5)", "Other"):
        assert not (await page.envelope("SendCommand", text, True))["success"]
    sent = (await page.envelope("SendCommand", "Count one()", True))["xtra"]
    assert (sent["retCode"], sent["message"]) == (1, "The first.")
    for name in ("Loop", "Tuning/Loop"):
        found = await page.call("GetOscilloscopeDefinition", name)
        assert (found["scope_period"], found["var_info"][0]["color"]) == (0.5, 255)
    items = (await page.call("GetEnumDefinition", "Switch"))["items"]
    assert items == [{"name": "On", "value_min": 1}]
    assert (await page.error("GetRecorderDefinition", "Loop"))["kind"] == "bad_argument"


async def test_a_changed_file_is_picked_up_and_a_broken_one_is_not(serve):
    doors = await serve(pmpx([variable("v", "motor.setpoint")]))
    client = doors.desktop
    await client.call("GetProject")
    doors.file.write_text(pmpx([variable("v", "motor.pid.limit")]))
    await client.notification("OnProjectChanged")
    assert await client.call("ReadVariable", "v") == 10
    doors.file.write_text("<xmlarchive>")
    await client.notification("OnProjectChanged")
    assert "not valid XML" in (await client.call("GetProject"))["error"]
    assert await client.call("ReadVariable", "v") == 10
    with pytest.raises(ConfigError, match=r"boards\.motor\.project: .* not valid XML"):
        validate(doors.document, "test", doors.file.parent)


@pytest.mark.parametrize("named", ["..\\DEBUG\\fw.ELF", "C:\\Users\\me\\Debug\\Fw.elf"])
async def test_the_projects_elf_file_is_found_unless_the_settings_name_one(serve, tmp_path, named):
    put(tmp_path / "Debug" / "fw.elf", "")
    for settings, used in (({}, "Debug/fw.elf"), ({"elf": "other.elf"}, "other.elf")):
        doors = await serve(pmpx(elf=named), **settings)
        assert doors.bridge.hub.boards["motor"].catalog.elf.resolve() == tmp_path / used


async def test_only_the_pages_own_files_are_served_in_any_letter_case(serve, tmp_path):
    put(tmp_path / "work" / "Html" / "Main.htm", "<!doctype html>\n<p>")
    for name in ("work/token", "work/notes.txt", "work/.git/a.json", "outside.js"):
        put(tmp_path / name, "secret")
    (tmp_path / "work" / "link.js").symlink_to(tmp_path / "outside.js")
    doors = await serve(pmpx(html_control_page=".\\html\\main.HTM", files={"Js\\A.js": b"1"}))
    base = f"{doors.url}/boards/motor/project/"
    async with doors.http.get(base, headers=BROWSER) as page:
        assert page.url.path == (await doors.desktop.call("GetProject"))["control_page"]
        assert (await page.text()).startswith("<!doctype html>\n<script")
    for path, content in (("HTML/MAIN.htm", "<!doctype html>\n<p>"), ("js/a.JS", "1")):
        async with doors.http.get(base + path) as response:
            assert await response.text() == content
    for path in ("token", "notes.txt", "motor.pmpx", ".git/a.json", "link.js", "..%5Coutside.js"):
        async with doors.http.get(base + path) as response:
            assert response.status == 404, path


async def test_the_desktop_port_opens_for_a_project_if_it_is_free(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(models, "DESKTOP_PORT", port := free_port())
    put(tmp_path / "a.pmpx", pmpx())
    board = {"link": {"kind": "simulator"}, "project": "a.pmpx"}
    async with running_bridge({"boards": {"a": board | {"project": DEMO_PROJECT}}}):
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", port))
    async with running_bridge({"boards": {"a": board}}, folder=tmp_path) as doors:
        doors.document["http"]["desktop_listen"] = f"127.0.0.1:{port}"
        info = await (await doors.rpc(desktop=True)).envelope("GetSymbolInfo", "ticks")
        assert info["xtra"]["type"] == "unsigned int"
        async with running_bridge({"boards": {"a": board}}, folder=tmp_path):
            assert "the desktop port stays closed" in caplog.text


async def test_the_demos_page_drives_its_own_board():
    plain = {"link": {"kind": "simulator"}}
    boards = {"first": plain, "second": plain | {"project": DEMO_PROJECT}}
    async with running_bridge({"boards": boards}) as doors, running_browser() as browser:
        first, second = await doors.rpc(), await doors.rpc("/boards/second")
        async with open_page(browser, f"{doors.url}/boards/second/project/") as page:
            await page.locator("#speed", has_text="1").wait_for()
            await page.click("#ramp")

            async def is_ramping():
                return await second.call("ReadVariable", "motor.setpoint") > 1500

            await until(is_ramping)
            await page.click("#stop")
            await page.get_by_text("The motor is off.").wait_for()
        assert [await each.call("ReadVariable", "motor.enabled") for each in (first, second)] == [
            1,
            0,
        ]
        await second.call("DefineVariable", {"name": "mine", "addr": "ticks"})
        assert await second.call("EnumVariables", 0) == "mine"


def _boards_of(tmp_path, keys):
    put(tmp_path / "a.fmcfg", json.dumps(keys))
    boards = load(tmp_path / "a.fmcfg", lambda _: None).boards
    return {n: {"link": b.link, "variables": b.variables} for n, b in boards.items()}


async def test_a_mock_has_memory_for_its_files_variables(tmp_path):
    places = [0x20000000, "0x08000010", 0x1FFF0FFE, 0x1FFF1004, 0x40001000, "ctl.gain[2]"]
    variables = [{"name": f"v{n}", "addr": p, "type": "float"} for n, p in enumerate(places)]
    boards = _boards_of(tmp_path, {"mock_api": True, "variables": variables})
    async with running_bridge({"boards": boards}) as doors:
        client, names = await doors.rpc(), [each["name"] for each in variables]
        for number, name in enumerate(names):
            await client.call("WriteVariable", name, number + 0.5)
        values = await client.call("ReadMultipleVariables", [*names, "motor.setpoint"])
        assert [each.get("value") for each in values] == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 1500]
        assert bytes(await client.call("ReadMemory", 0x20000000, 4)) == struct.pack("<f", 0.5)


async def test_a_windows_port_is_named_as_the_cause(tmp_path):
    connection = {"name": "a", "connection_string": "RS232;port=COM3;speed=9600"}
    boards = _boards_of(tmp_path, {"connections": [connection]})
    async with running_bridge({"boards": boards}, online=False) as doors:
        client = await doors.rpc()

        async def message():
            text = (await client.error("ReadVariable", "a"))["message"]
            return "COM3 is a Windows port" in text and text

        assert "/dev/" not in await until(message)
