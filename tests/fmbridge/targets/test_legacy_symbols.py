"""Symbol tables of simulated legacy boards, read as version 3."""

import random

import pytest

from fmbridge.errors import Forbidden
from fmbridge.protocol import commands as c
from fmbridge.protocol.leb128 import Reader
from fmbridge.simulator.datatypes import U16
from fmbridge.simulator.legacy.variants import legacy_motor_board
from tests.support.legacy_rig import data_of, on_serial, read, set_scope, status_of, walk


async def first_table(target):
    fields = Reader(await data_of(target, c.GetTsaInfo(0)))
    assert fields.u8() == 0x13
    size = fields.uleb()
    return fields.uleb(), size


@pytest.mark.parametrize(
    ("variant", "options"),
    [
        ("standard", {}),
        ("safety", {}),
        ("standard", {"buffer_size": 11}),
        ("be16", {}),
        ("word16", {}),
        ("word16", {"big_endian": True}),
    ],
)
async def test_every_symbol_has_its_byte_address_and_size(variant, options):
    board = legacy_motor_board(variant, frozen=True, **options)
    async with on_serial(board) as rig:
        entries = await walk(rig.target, rig.info)
    found = {(entry.name.decode(), entry.address, entry.info >> 2): entry for entry in entries}
    for name, variable in board.firmware.variables.items():
        assert found[name, variable.address, variable.size].info & 1
    pid = board.firmware.find("motor.pid").type
    assert found[pid.name, 0, pid.size].type == b"\xed:STRUCT"
    limit = found["limit", pid.members["limit"].address, 4]
    assert (limit.type, limit.info & 3) == (b"\xfa", 0)
    assert found["/docs", 0, 0].type == b"\xed:DIR"


@pytest.mark.parametrize("variant", ["standard", "word16"])
async def test_a_table_reads_the_same_however_it_is_cut(variant):
    rng = random.Random(3)
    async with on_serial(legacy_motor_board(variant, frozen=True)) as rig:
        address, size = await first_table(rig.target)
        whole = await read(rig.target, address, size)
        for _ in range(20):
            start, end = sorted(rng.sample(range(size + 1), 2))
            assert await read(rig.target, address + start, end - start) == whole[start:end]


async def test_the_window_is_read_only_and_never_reaches_the_board():
    board = legacy_motor_board(frozen=True)
    async with on_serial(board, symbol_window=0x70000000) as rig:
        [window] = rig.info.virtual_memory
        address, size = await first_table(rig.target)
        assert window.address == 0x70000000 < address < window.end
        sent = board.counts.total()
        for command in (
            c.WriteMemory(address, b"a"),
            c.ReadMemory(address + size - 1, 2),
            c.ReadMemory(window.address - 1, 2),
            c.ReadMemory(window.end - 1, 2),
            c.ReadMemory(window.address, 100),
            c.GetStringLength(address),
            set_scope([(address, 4)]),
        ):
            assert await status_of(rig.target, command) == 0x89, command
        assert board.counts.total() == sent


async def test_a_table_that_has_grown_shows_its_new_entry():
    board = legacy_motor_board(frozen=True)
    async with on_serial(board) as rig:
        before = await walk(rig.target, rig.info)
        address = board.add_variable("added", U16)
        after = await walk(rig.target, rig.info)
    assert after[:-1] == before
    assert after[-1][:5] == (b"added", b"\xe1", address, 2 << 2 | 3, 4)


async def test_a_window_over_the_board_s_variables_is_shut_with_advice():
    board = legacy_motor_board(frozen=True)
    async with on_serial(board, symbol_window=0x20000000) as rig:
        with pytest.raises(Forbidden, match="symbol_window"):
            await walk(rig.target, rig.info)
        with pytest.raises(Forbidden, match="symbol_window"):
            await rig.target.request(c.ReadMemory(0x20000000, 4))
