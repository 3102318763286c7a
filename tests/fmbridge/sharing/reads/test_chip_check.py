"""On a DSC or an S12Z, registers lie at low addresses, and a read of one is never repeated."""

import pytest

from fmbridge.simulator import datatypes as c
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.v4.board import V4Board
from tests.support.boards import DRIVE_ELF

REGISTER = 0x700
READMEM, GETTSAINFO = 0x21, 0x29


def board_with(*, big_endian=False, address_bits=32, table_at=None, **options):
    firmware = Firmware(big_endian=big_endian, address_bits=address_bits)
    firmware.memory.map(0, 0x1000)
    if table_at is not None:
        firmware.memory.map(table_at, 0x1000)
        firmware.table_space = (table_at, 0x1000)
    firmware.add_variable("speed", c.U16)
    return V4Board(firmware, frozen=True, **options)


async def tries_of_a_lost_read(bridge):
    bridge.simulator.faults.once("corrupt_reply", code=READMEM)
    await (await bridge.frames()).read(REGISTER, 2)
    return min(bridge.simulator.board.counts[READMEM], 2)


@pytest.mark.parametrize(
    ("build", "tries"),
    [
        ({}, 2),
        ({"big_endian": True, "without": {"base_address"}}, 2),
        ({"without": {"tsa"}}, 2),
        ({"dsc": True}, 1),
        ({"address_bits": 16}, 1),
        ({"big_endian": True, "table_at": 0xFE0000}, 1),
        ({"without": {"tsa", "base_address"}}, 1),
    ],
    ids=["arm", "power", "arm, no tables", "dsc", "16 bits", "s12z", "unknown"],
)
async def test_the_very_first_read_is_retried_only_on_a_32_bit_chip(share, build, tries):
    assert await tries_of_a_lost_read(await share(board_with(**build))) == tries


@pytest.mark.parametrize(
    ("order", "machine", "tries"), [(1, b"\x28\0", 2), (1, b"\xc8\0", 1), (2, b"\x4d\xef", 1)]
)
async def test_the_elf_file_shows_the_chip(share, tmp_path, order, machine, tries):
    (elf := tmp_path / "a.elf").write_bytes(b"\x7fELF\1" + bytes([order]) + bytes(12) + machine)
    bridge = await share(board_with(without={"tsa"}), elf=str(elf))
    assert await tries_of_a_lost_read(bridge) == tries


async def test_the_setting_has_the_last_word(share):
    bridge = await share(board := board_with(dsc=True), plain_memory=[[0, 0x1000]])
    assert (await tries_of_a_lost_read(bridge), board.counts[GETTSAINFO]) == (2, 0)


async def test_loading_the_symbols_shows_the_chip(share):
    bridge = await share(board_with(dsc=True))
    await (await bridge.rpc()).call("ListSymbols")
    assert bridge.board.memory.plain == ()


async def test_an_elf_file_that_comes_later_shows_the_chip(share, tmp_path):
    bridge = await share(board_with(without={"tsa"}), elf=str(elf := tmp_path / "a.elf"))
    rpc = await bridge.rpc()
    await rpc.envelope("ListSymbols")
    assert bridge.board.memory.plain
    content = DRIVE_ELF.read_bytes()
    elf.write_bytes(content[:18] + b"\xef\x4d" + content[20:])
    await rpc.envelope("ReadELF")
    assert bridge.board.memory.plain == ()
