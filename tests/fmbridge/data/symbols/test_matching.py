"""Two builds that differ in one function, and in the order of two members."""

import asyncio
import shutil
import time
from contextlib import AsyncExitStack

import pytest

from fmbridge.data.symbols.elf import image
from fmbridge.simulator import datatypes as c
from fmbridge.simulator.firmware import Firmware
from tests.support.bridge import running_bridge, until
from tests.support.firmwares import FIRMWARE, firmware, sections
from tests.support.probes import probe_simulator
from tests.support.rebuilt import KINDS, elf, limits, loaded
from tests.support.reflash import SILENCE_S, WRITEMEM, flash, plain_board
from tests.support.stalls import stalled


async def verdict(client):
    return (await client.call("GetSymbolSources"))["elf"]


async def start(share, tmp_path, kind, *, running="first", **settings):
    shutil.copy(elf(f"{kind}-first"), path := tmp_path / "motor.elf")
    board = plain_board(loaded(f"{kind}-{running}"))
    doors = await share(board, elf=str(path), **settings)
    return doors, board, await doors.rpc(), path


@pytest.mark.parametrize("kind", KINDS)
async def test_a_file_that_is_replaced_is_used_from_the_next_call(share, tmp_path, kind):
    _, board, client, path = await start(share, tmp_path, kind)
    await client.call("WriteVariable", "limits.speed_limit", 1)
    await flash(board, loaded(f"{kind}-second"))
    shutil.copy(elf(f"{kind}-second"), path)
    await client.call("WriteVariable", "limits.speed_limit", 2000)
    assert limits(board, f"{kind}-second") == [2000, 5]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("first_step", ["flash", "copy"])
async def test_between_the_flash_and_the_copy_nothing_is_written(share, tmp_path, kind, first_step):
    _, board, client, path = await start(share, tmp_path, kind)
    assert await client.call("ReadVariable", "limits.speed_limit") == 3000

    async def step(name):
        if name == "flash":
            await flash(board, loaded(f"{kind}-second"))
        else:
            shutil.copy(elf(f"{kind}-second"), path)

    await step(first_step)
    error = await client.error("WriteVariable", "limits.speed_limit", 2000)
    assert (error["kind"], board.counts[WRITEMEM]) == ("elf_mismatch", 0)
    await step("copy" if first_step == "flash" else "flash")
    await client.call("WriteVariable", "limits.speed_limit", 2000)
    assert limits(board, f"{kind}-second") == [2000, 5]


@pytest.mark.parametrize(
    ("kind", "basis"),
    [("small", "whole image"), ("large", "whole image"), ("build-id", "build id")],
)
async def test_the_verdict_says_what_it_rests_on(share, tmp_path, kind, basis):
    _, _, client, _ = await start(share, tmp_path, kind)

    async def is_settled():
        return (await verdict(client))["reason"] == f"the {basis} is the same"

    await until(is_settled)


async def test_the_whole_image_exposes_what_samples_miss(share, tmp_path):
    doors, board, client, _ = await start(share, tmp_path, "large", timeout=0.3)

    async def says(member, text):
        return (await verdict(client))[member] == text

    await until(lambda: says("reason", "the whole image is the same"))
    other = loaded("large-first")
    other.memory.program(firmware("rebuilt/large-first").variable("pictures[3999]").address, b"\7")
    await flash(board, other)
    doors.simulator.faults.once("drop_reply")
    await until(lambda: doors.board.firmware.generation > 1 and doors.board.online)
    await until(lambda: says("match", "no"))


async def test_a_wrong_file_that_passes_the_samples_drops_nobody_s_set_up(share, tmp_path):
    doors, _, client, _ = await start(share, tmp_path, "large", running="second")

    async def is_exposed():
        return (await verdict(client))["match"] == "no"

    await until(is_exposed)
    assert (doors.board.firmware.generation, doors.board.epoch) == (1, 1)


async def test_a_write_checks_the_code_that_uses_its_variable(share, tmp_path, monkeypatch):
    monkeypatch.setattr("fmbridge.sharing.sweeps.Sweeper.add", lambda *_: None)
    _, board, client, _ = await start(share, tmp_path, "large", running="second")
    assert (await verdict(client))["match"] == "yes"
    error = await client.error("WriteVariable", "limits.speed_limit", 2000)
    assert (error["kind"], board.counts[WRITEMEM]) == ("elf_mismatch", 0)


async def test_no_value_and_no_address_comes_from_a_wrong_file(share, tmp_path):
    _, _, client, _ = await start(share, tmp_path, "small", running="second")
    name = "limits.speed_limit"
    for call in (
        ("ReadVariable", name),
        ("ReadFloatVariable", name),
        ("ReadMemory", name, 4),
        ("GetSymbolInfo", name),
        ("GetVariableInfo", name),
        ("Subscribe", [name]),
        ("SetupOscilloscope", 0, [name]),
    ):
        assert (await client.error(*call))["kind"] == "elf_mismatch"
    (item,) = await client.call("ReadMultipleVariables", [name])
    assert item["error"]["kind"] == "elf_mismatch"
    assert not (await client.call("DescribeSymbol", name))["writable"]


async def test_the_check_can_be_turned_off(share, tmp_path):
    _, _, client, _ = await start(share, tmp_path, "small", running="second", elf_check=False)
    assert await client.call("ReadVariable", "demand") == 1
    assert (await verdict(client))["match"] == "unknown"


async def test_a_name_from_the_board_s_table_does_not_wait_for_the_file(share, monkeypatch):
    parsed, load = asyncio.Event(), image.load

    async def slow_load(path):
        await parsed.wait()
        return await load(path)

    monkeypatch.setattr(image, "load", slow_load)
    built = loaded("small-first")
    built.add_variable("listed", c.U16, 5, address=0x20000100)
    client = await (await share(plain_board(built), elf=str(elf("small-first")))).rpc()
    await client.call("WriteVariable", "listed", 6)
    assert await client.call("ReadVariable", "listed") == 6
    parsed.set()
    assert await client.call("ReadVariable", "demand") == 1


@pytest.mark.parametrize("bridges", [1, 2])
async def test_behind_a_probe_a_reflash_need_not_show_as_a_silence(bridges):
    board = plain_board(loaded("build-id-first"))
    async with AsyncExitStack() as stack:
        link = stack.enter_context(probe_simulator(board, mailbox=False)).link
        for _ in range(bridges):
            boards = {"motor": {"link": link, "elf": str(elf("build-id-first"))}}
            doors = await stack.enter_async_context(running_bridge({"boards": boards}))
            link = {"kind": "net", "host": "127.0.0.1", "port": doors.frame_port()}
        client, watcher = await doors.rpc(), await doors.frames()
        await client.call("WriteVariable", "limits.speed_limit", 1)
        board.reflash(loaded("build-id-second"))
        flashed_at = time.monotonic()
        while time.monotonic() - flashed_at < SILENCE_S:
            await watcher.read(0x20000000, 4)
        error = await client.error("WriteVariable", "limits.speed_limit", 2000)
    assert (error["kind"], limits(board, "build-id-second")) == ("elf_mismatch", [3000, 5])


@pytest.mark.parametrize("kind", ["large", "build-id"])
async def test_changing_data_where_a_wrong_file_has_its_code_is_no_new_firmware(
    share, tmp_path, kind
):
    doors, board, client, _ = await start(share, tmp_path, kind)
    wrong = firmware(f"rebuilt/{kind}-first").image
    address, _ = wrong.build_id or wrong.samples[0]
    for count in range(1, 4):
        board.firmware.memory.program(address, bytes([count]) * 4)
        await asyncio.sleep(SILENCE_S)
        assert (await verdict(client))["match"] == "no"
    assert doors.board.firmware.generation == 1


@pytest.mark.parametrize(
    ("kind", "file"),
    [("small", "before the flash"), ("large", "after the flash"), ("build-id", "of a third build")],
)
async def test_an_address_from_the_old_file_is_not_written_in_new_firmware(
    share, tmp_path, kind, file
):
    _, board, client, path = await start(share, tmp_path, kind)
    address = (await client.call("GetSymbolInfo", "limits.speed_limit"))["addr"]
    await client.call("DefineVariable", {"name": "top", "addr": address, "type": "float"})
    await client.call("WriteVariable", "top", 1)
    if file == "before the flash":
        shutil.copy(elf(f"{kind}-second"), path)
        await client.call("WriteVariable", "top", 2)
    await flash(board, loaded(f"{kind}-second"))
    if file != "before the flash":
        shutil.copy(elf("large-second"), path)
    assert (await client.error("WriteVariable", "top", 2000))["kind"] == "unknown_symbol"
    assert limits(board, f"{kind}-second") == [3000, 5]


async def test_an_address_from_a_file_that_has_turned_out_wrong_is_not_written(
    share, tmp_path, monkeypatch
):
    monkeypatch.setattr("fmbridge.sharing.sweeps.Sweeper.add", lambda *_: None)
    _, board, client, _ = await start(share, tmp_path, "large", running="second")
    address = (await client.call("GetSymbolInfo", "limits.speed_limit"))["addr"]
    await client.call("DefineVariable", {"name": "top", "addr": address, "type": "float"})
    error = await client.error("WriteVariable", "top", 2000)
    assert (error["kind"], board.counts[WRITEMEM]) == ("unknown_symbol", 0)


async def test_a_recording_is_refused_once_its_file_has_turned_out_wrong(
    share, tmp_path, monkeypatch
):
    monkeypatch.setattr("fmbridge.sharing.sweeps.Sweeper.add", lambda *_: None)
    shutil.copy(elf("large-first"), path := tmp_path / "motor.elf")
    (running := loaded("large-second")).add_recorder("main", 256)
    board = plain_board(running)
    client = await (await share(board, elf=str(path))).rpc()
    await client.call("SetupRecorder", 0, {"pointsTotal": 2}, ["limits.speed_limit"])
    await client.call("StartRecorder", 0)
    board.tick(10)
    await client.call("StopRecorder", 0)
    board.tick(10)
    assert (await client.error("WriteVariable", "limits.speed_limit", 1))["kind"] == "elf_mismatch"
    assert (await client.error("GetRecording", 0))["kind"] == "elf_mismatch"


async def test_a_pointer_that_a_reset_has_moved_is_followed_again(share):
    units, running, path = firmware("edges/units"), Firmware(), FIRMWARE / "edges/units.elf"
    running.memory.map(0x9000, 0x100, writable=False)
    for address, content in sections(path).items():
        running.memory.program(address, content)
    doors = await share(board := plain_board(running), elf=str(path))
    client = await doors.rpc()
    pointer, old, new = units.variable("handle"), units.variable("handle->waiting"), 0x20003000
    await client.call("DefineSymbol", "kept", "handle->waiting", "", 4)

    def is_the_pointer(request):
        return request.reply.data == units.bytes_at(*pointer.span)

    def move():
        board.write(pointer.address, new.to_bytes(4, "little"))

    with stalled(board, is_the_pointer, move) as reached:
        writing = asyncio.create_task(client.call("WriteVariable", "handle->waiting", 77))
        await reached.wait()
        await asyncio.sleep(SILENCE_S)
    await writing
    assert (board.read(old.address, 1), board.read(new, 1)) == (b"\5", bytes([77]))
    assert await client.call("ReadVariable", "kept") == [5, 0, 0, 0]
    assert doors.board.firmware.generation == 1
