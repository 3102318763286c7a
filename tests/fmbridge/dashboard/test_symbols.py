import json
import re

import pytest
from playwright.async_api import expect

from fmbridge.simulator import datatypes
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.mca.instrument import SimulatedMca
from fmbridge.simulator.mca.serial import McaSimulator
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.v4.board import V4Board
from tests.support.bridge import until
from tests.support.dashboard_page import STALE
from tests.support.firmwares import FIRMWARE, sections

pytestmark = pytest.mark.asyncio(loop_scope="module")
TAG = "<img src=x onerror=alert(1)>"


async def test_text_from_the_board_stays_text(bench):
    board = motor_board(name=TAG)
    board.add_variable(TAG, datatypes.Enum("<b>", {"<i>on</i>": 1}), 1)
    board.firmware.pipes[0].name = TAG
    board.firmware.pipes[0].write(TAG.encode())
    await bench.serve(board)
    ui = await bench.open("#watch=&tool=console")
    await ui.node(TAG).click()
    await expect(ui.value(TAG)).to_have_text("<i>on</i>")
    await ui.button("Connect").click()
    for place in ("#facts", "#time-plot .key", "#pipe", "#console-output"):
        await expect(ui[place]).to_contain_text(TAG)
    await ui.tab("Recorder")
    await expect(ui["#channels"]).to_have_text(TAG)
    await expect(ui["img"]).to_have_count(1)  # the logo


async def test_of_20000_symbols_only_those_in_view_are_in_the_page(bench):
    # From the settings: the board's own table would take 40,000 transfers to list.
    firmware, start = Firmware(), 0x20000000
    firmware.memory.program(start + 2 * 12345, (12345).to_bytes(2, "little"))
    variables = [
        {"name": f"v{n:05}", "addr": start + 2 * n, "type": "uint", "size": 2}
        for n in range(20_000)
    ]
    await bench.serve(V4Board(firmware), variables=variables)
    ui = await bench.open("#watch=")
    await expect(ui["#symbol-count"]).to_have_text("20,000 symbols")
    await ui["#tree"].press("End")
    await expect(ui.node("v19999")).to_be_in_viewport()
    assert await ui[".node"].count() < 60

    await ui.search.fill("v1234")
    await expect(ui["#symbol-count"]).to_have_text("10 found")
    await ui.node("v12345").click()
    await expect(ui.value("v12345")).to_have_text("12345")


async def test_members_and_elements_are_found_by_search_by_path_and_by_opening(bench):
    await bench.serve()
    bench.board.write(bench.board.address_of("scratch") + 4095, b"\x2a")
    ui = await bench.open("#watch=")
    await ui.node("scratch").click()
    await ui["#tree"].press("End")
    await ui.node("[4000 … 4095]").click()
    for key in ("End", "ArrowUp", "ArrowUp", "ArrowUp", "Enter"):
        await ui.keyboard.press(key)
    await expect(ui.value("scratch[4095]")).to_have_text("42")

    await ui.search.fill("DUTY phases")
    await expect(ui[".node .name"]).to_have_text(["motor.phases[0].duty"])
    await ui.search.fill("speed_table[3]")
    await ui.search.press("Enter")
    await expect(ui.value("speed_table[3]")).to_have_text("3000")
    await ui.search.fill("motor.pid")
    await ui.node("motor.pid").locator(".tick").click()
    await expect(ui.value("motor.pid.limit")).to_have_text("10")


async def test_an_elf_file_brings_bit_fields_unions_matrices_and_pointers(bench):
    elf, firmware = FIRMWARE / "dwarf5-little.elf", Firmware()
    for address, content in sections(elf).items():
        firmware.memory.map(address, len(content))
        firmware.memory.program(address, content)
    await bench.serve(V4Board(firmware, without={"tsa"}), elf=str(elf))
    ui = await bench.open("#watch=head.next->value&watch=message.body")
    for text in ("trim", "last", "uptime", "callback", "matrix"):
        await ui.search.fill(text)
        await ui[".node .tick"].first.click()
    await expect(ui["#watch-rows .value"]).to_contain_text(
        ["22", "-7", "MODE_RUN", "18364758544493064720", "0x00000101", "[1, 2, 3]", "[-4, -5, -6]"]
    )
    await ui.search.fill("bytes")
    await expect(ui.node("motor.bytes")).to_be_visible()


async def test_a_member_that_has_no_value_says_why(bench):
    elf = FIRMWARE / "edges/statics.elf"
    await bench.serve(V4Board(Firmware(), without={"tsa"}), elf=str(elf), elf_check=False)
    ui = await bench.open("#watch=")
    await ui.search.fill("gains.")
    member = ui["#tree .node"].filter(has_text="unknown")
    await expect(member).to_have_attribute("title", re.compile("removed it"))
    await member.click()
    await expect(ui.notices).to_contain_text("removed it")


async def test_the_fields_of_a_dataset_are_found_watched_and_written(bench):
    fields = [
        {"name": "count", "type": "u16", "offset": 0},
        {"name": "enable", "type": "bit", "offset": 2, "bit": 3},
        {"name": "title", "type": "string", "offset": 4, "length": 4},
    ]
    await bench.serve(settings={"datasets": {"plc": {"symbol": "scratch", "fields": fields}}})
    start = bench.board.address_of("scratch")
    bench.board.write(start, b"\x39\x30\0\0abcd")
    ui = await bench.open("#watch=")
    await ui.node("plc").click()
    await ui.node("plc.count").click()
    await ui.node("plc.title").click()
    await ui.search.fill("plc.ena")
    await ui.node("plc.enable").click()
    await expect(ui["#watch-rows .value"]).to_have_text(["12345", "abcd", "false"])

    await ui.value("plc.enable").click()
    await ui.field("New value of plc.enable").select_option("true")
    await ui.button("Write").click()
    await until(lambda: bench.board.read(start + 2, 1) == b"\x08")
    await expect(ui["#time-plot .key"]).to_have_text(["plc.count", "plc.enable"])


async def test_a_watched_field_follows_a_reload_that_changes_its_dataset(bench):
    def datasets(kind):
        fields = [{"name": "count", "type": kind, "offset": 0}]
        return {"datasets": {"plc": {"symbol": "scratch", "fields": fields}}}

    await bench.serve(settings=datasets("u16"))
    bench.board.write(bench.board.address_of("scratch"), b"\x02\x01")
    ui = await bench.open("#watch=plc.count&watch=gain")
    await ui.settles("plc.count", 258)
    await bench.reload(datasets("u8"))
    await ui.settles("plc.count", 2)
    await expect(ui.row("plc.count")).to_contain_text("uint8")
    await bench.reload({"datasets": {}})
    await expect(ui.row("plc.count")).to_contain_text("There is no variable")
    await expect(ui.row("plc.count")).to_have_class(STALE)
    await ui.live("gain")


async def test_a_spectrum_is_offered_plotted_on_a_log_scale_and_saved(bench):
    instrument = SimulatedMca(frozen=True)
    instrument.acquire(20)
    await bench.serve(instrument, line=McaSimulator, protocol="mca", mca={"reset_time": 0.01})
    ui = await bench.open()
    await expect(ui.button("Plot spectrum")).to_be_visible()
    await ui.status_rounds(1)
    # An instrument can be set to empty its histogram at each read.
    assert "arm_histogram" not in [transfer.block for transfer in instrument.log]

    await ui.button("Plot spectrum").click()
    key = await ui["#array-plot .key"].get_attribute("class")
    await ui.drawn("#array-plot", series=int(key[-1]))
    header, *rows = await ui.saved_csv("#array-tools")
    assert header == ["index", "spectrum"]
    counts = memoryview(instrument.ram["arm_histogram"]).cast("I").tolist()
    assert [int(count) for _, count in rows] == counts[-1024:]
    assert max(counts[-1024:]) > 100

    picture = "canvas => canvas.toDataURL()"
    linear = await ui["#array-plot canvas"].evaluate(picture)
    await ui["#array-tools"].get_by_text("Log").click()
    await expect(ui.page).to_have_url(re.compile("array_log=1"))
    assert await ui["#array-plot canvas"].evaluate(picture) != linear


async def test_an_mca_is_read_so_seldom_that_it_has_time_to_count(bench):
    instrument = SimulatedMca(frozen=True)
    await bench.serve(instrument, line=McaSimulator, protocol="mca", mca={"reset_time": 0.01})
    ui = await bench.open("#watch=&period=0&tool=memory&address=spectrum")
    periods = {}

    def note(frame):
        if (call := json.loads(frame))["method"] == "Subscribe":
            periods.update(dict.fromkeys(*call["params"]))

    ui.page.on("websocket", lambda websocket: websocket.on("framesent", note))
    await ui.page.reload()
    await expect(ui.button("Plot spectrum")).to_be_visible()
    wanted = {"arm_status_count_rate": 1000, "spectrum": 5000, "spectrum[7]": 5000}
    for name in wanted:
        await ui.search.fill(name)
        await ui.search.press("Enter")
        await ui.live(name)
    assert periods == wanted
    await expect(ui["#period option"]).to_have_text(["every 1 s"])
    await expect(ui["#watch-rows .pace"]).to_have_text(["", "every 5 s", "every 5 s"])

    await ui.button("Clear").first.click()
    await ui.button("Read").click()
    await expect(ui["#memory-dump"]).to_contain_text("Read at")
    await ui.page.evaluate("() => { const now = performance.now(); performance.now = () => now; }")
    await ui.field("Refresh").check()
    instrument.log.clear()
    await ui.status_rounds()
    assert "arm_histogram" not in [transfer.block for transfer in instrument.log]
