"""Telling the generations apart, and harming neither."""

import inspect
import subprocess
import sys

import pytest

from fmbridge.errors import BoardSilent, BridgeError, LinkError, Offline
from fmbridge.protocol import commands as c
from fmbridge.simulator.faults import WRITES, Faults
from fmbridge.simulator.legacy.board import LegacyBoard
from fmbridge.simulator.legacy.variants import VARIANTS, legacy_motor_board
from fmbridge.simulator.motor import MotorFirmware, motor_board
from fmbridge.targets.detect import DetectingTarget
from fmbridge.targets.legacy import LegacyTarget
from tests.support.legacy_rig import SHORT, insist, on_serial, read, reconnect

BOARDS = {
    "v4": lambda: motor_board(frozen=True),
    "legacy": lambda: legacy_motor_board(frozen=True),
    "brief": lambda: legacy_motor_board("minimal", frozen=True),
}
#: The legacy codes that only ask: undefined, empty reads and pipe, tables, information, statuses.
HARMLESS = {0x00, 0x01, 0x04, 0x11, 0x12, 0x15, 0xC0, 0xC3, 0xC5, 0xC8}


async def test_a_v4_board_hears_only_the_prefix_and_getconfig_by_name(monkeypatch):
    sent = []
    async with on_serial(motor_board(), connect=False) as rig:
        write = rig.link._port.write
        monkeypatch.setattr(rig.link._port, "write", lambda data: (write(data), sent.append(data)))
        assert (await rig.target.connect()).protocol == "v4"
        await rig.target.heartbeat()
    assert sent[0] == b"\x2b\x00"
    assert all(data == sent[0] or (data[1], data[3]) == (0x20, 0) for data in sent)


@pytest.mark.parametrize("variant", VARIANTS)
async def test_a_legacy_board_is_found_at_once_and_left_unchanged(variant):
    board = legacy_motor_board(variant, frozen=True, debug_frame=True)
    ram = board.firmware.ram.start, board.firmware.ram.size
    before = board.read(*ram)
    async with on_serial(board, connect=False) as rig:
        assert (await rig.target.connect()).protocol == "legacy"
    assert set(board.counts) <= HARMLESS
    assert not any(any(entry.payload) for entry in board.log if entry.code)
    assert board.read(*ram) == before


@pytest.mark.parametrize("values", [b"\0\0\0\0++\0\0", b"\1\2\3\4\5\6\7\x08"])
async def test_a_scope_left_by_an_earlier_host_is_no_obstacle(values):
    board = legacy_motor_board(frozen=True)
    scratch = board.address_of("scratch")
    board.write(scratch, values)
    assert board.handle(0x0A, b"\1\x08" + scratch.to_bytes(4, "little")).ok
    async with on_serial(board, connect=False, faults=Faults(lumps=True)) as rig:
        assert (await rig.target.connect()).number("SC") == 1
        assert await read(rig.target, scratch, 8) == values
    assert board.handle(0xC5).data == values


@pytest.mark.parametrize("kind", [DetectingTarget, LegacyTarget])
async def test_a_write_that_another_host_broke_off_is_not_completed(kind):
    board = legacy_motor_board(frozen=True)
    async with on_serial(board, kind=kind, connect=False) as rig:
        await rig.link.open()
        rig.link._port.write(bytes.fromhex("2b050e09402b2b2b2b2b2b522b"))
        assert (await rig.target.connect()).protocol == "legacy"
    assert not WRITES & set(board.counts)


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize("timeouts_late", [1.5, 10])
async def test_late_answers_to_probes_pass_for_nothing_else(name, timeouts_late):
    board, pattern = BOARDS[name](), bytes(range(1, 17))
    scratch = board.address_of("scratch")
    board.write(scratch, pattern)
    async with on_serial(board, timeout=SHORT, connect=False) as rig:
        rig.faults.once("late_reply", seconds=timeouts_late * SHORT)
        info = await reconnect(rig.target)
        for at in range(0, 16, 4):
            assert await insist(rig.target, c.ReadMemory(scratch + at, 4)) == (0, pattern[at:][:4])
        assert info == await reconnect(rig.target)


@pytest.mark.parametrize(
    ("old", "new"), [("v4", "legacy"), ("legacy", "v4"), ("legacy", "brief"), ("brief", "legacy")]
)
async def test_a_swap_on_a_live_link_is_noticed(old, new):
    board = BOARDS[new]()
    async with on_serial(BOARDS[old](), timeout=SHORT) as rig:
        rig.simulator.board = board
        with pytest.raises(LinkError):
            await rig.target.heartbeat()
        info = await reconnect(rig.target)
        assert (info.protocol, info != rig.info) == (board.generation, True)
        address = board.address_of("position_limit")
        assert await insist(rig.target, c.ReadMemory(address, 8)) == (0, board.read(address, 8))
    assert board.crashes == []


@pytest.mark.parametrize(("old", "new"), [("v4", "legacy"), ("legacy", "v4")])
async def test_no_request_runs_on_the_other_kind_of_board(old, new):
    board = BOARDS[new]()
    async with on_serial(BOARDS[old](), timeout=SHORT) as rig:
        rig.simulator.board = board
        for command in (c.WriteMemory(board.address_of("scratch"), b"a"), c.SendAppCommand(1)):
            with pytest.raises(BridgeError):
                await rig.target.request(command)
    assert not any(entry.reply.ok for entry in board.log)


async def test_a_silent_board_is_reported_and_serves_nothing_until_it_answers():
    async with on_serial(motor_board(), timeout=SHORT) as rig:
        rig.faults.mute = True
        for _ in range(4):
            with pytest.raises(BoardSilent, match=rig.simulator.port):
                await rig.target.connect()
        with pytest.raises(Offline):
            await rig.target.request(c.GetAppStatus())
        rig.faults.mute = False
        assert await reconnect(rig.target) == rig.info


async def test_firmware_that_ignores_the_probe_is_found_all_the_same():
    board = LegacyBoard(MotorFirmware())
    async with on_serial(board, timeout=SHORT, connect=False) as rig:
        for _ in range(100):
            rig.faults.once("drop_reply", code=0x20)
        assert (await reconnect(rig.target)).protocol == "legacy"


async def test_a_request_costs_no_coroutine_of_its_own():
    async with on_serial(motor_board()) as rig:
        request = rig.target.request(c.GetAppStatus())
        assert inspect.iscoroutine(request) and request.__qualname__ == "V4Target.request"
        await request


def test_the_translation_is_not_imported_until_it_is_needed():
    code = "import sys, fmbridge.targets.detect; sys.exit('fmbridge.targets.legacy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
