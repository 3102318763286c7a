"""Two builds that differ in one function, and in the order of two members."""

import asyncio
import shutil
import time

import pytest

from fmbridge.data.symbols.elf import image
from fmbridge.simulator import datatypes as c
from tests.support.bridge import running_bridge, until
from tests.support.firmwares import firmware
from tests.support.probes import probe_simulator
from tests.support.rebuilt import KINDS, elf, limits, loaded
from tests.support.reflash import SILENCE_S, WRITEMEM, flash, plain_board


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


async def test_behind_a_probe_a_reflash_need_not_show_as_a_silence():
    board = plain_board(loaded("build-id-first"))
    with probe_simulator(board, mailbox=False) as wire:
        settings = {"link": wire.link, "elf": str(elf("build-id-first"))}
        async with running_bridge({"boards": {"motor": settings}}) as doors:
            client, watcher = await doors.rpc(), await doors.frames()
            await client.call("WriteVariable", "limits.speed_limit", 1)
            board.reflash(loaded("build-id-second"))
            flashed_at = time.monotonic()
            while time.monotonic() - flashed_at < SILENCE_S:
                await watcher.read(0x20000000, 4)
            error = await client.error("WriteVariable", "limits.speed_limit", 2000)
    assert (error["kind"], limits(board, "build-id-second")) == ("elf_mismatch", [3000, 5])
