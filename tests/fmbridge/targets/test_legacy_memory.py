"""Memory, the scope, commands and configuration of simulated legacy boards."""

import random

import pytest

from fmbridge.errors import OutcomeUnknown
from fmbridge.protocol import commands as c
from fmbridge.protocol.messages import OK
from fmbridge.simulator.datatypes import U8, align
from fmbridge.simulator.legacy.variants import VARIANTS, legacy_motor_board
from fmbridge.simulator.motor import REVERSE_BYTES
from tests.support.legacy_rig import data_of, on_serial, read, set_scope, status_of

WITH_EXTRAS = [name for name in VARIANTS if name != "minimal"]


def frozen(variant="standard", **options):
    return legacy_motor_board(variant, frozen=True, **options)


@pytest.mark.parametrize("variant", VARIANTS)
async def test_any_read_or_write_touches_exactly_its_bytes(variant):
    board, rng = frozen(variant), random.Random(variant)
    scratch, model = board.address_of("scratch"), bytearray(512)
    async with on_serial(board) as rig:
        for _ in range(40):
            at, size = rng.randrange(256), rng.choice([0, 1, 2, 3, 4, 8, rng.randrange(116)])
            data, mask = rng.randbytes(size), rng.choice([None, rng.randbytes(size)])
            assert await rig.target.request(c.WriteMemory(scratch + at, data, mask)) == OK
            for index, (new, bits) in enumerate(zip(data, mask or b"\xff" * size, strict=True), at):
                model[index] = model[index] & ~bits | new & bits
            assert board.read(scratch, 512) == model
            at, size = rng.randrange(256), rng.choice([0, 1, 2, 3, 4, 8, 240, rng.randrange(240)])
            assert await read(rig.target, scratch + at, size) == model[at : at + size]


async def test_a_split_never_cuts_an_aligned_word():
    board = frozen("minimal")
    async with on_serial(board) as rig:
        await data_of(
            rig.target, c.WriteMemory(align(board.address_of("scratch"), 4) + 2, bytes(12))
        )
    assert [entry.payload[0] for entry in board.log if entry.code == 0x05] == [2, 4, 4, 2]


async def test_a_write_refused_half_way_has_an_unknown_outcome():
    board = frozen("safety")
    short = board.add_variable("short", U8, length=64)
    async with on_serial(board) as rig:
        with pytest.raises(OutcomeUnknown):
            await rig.target.request(c.WriteMemory(short, b"\1" * 100))
        assert await status_of(rig.target, c.WriteMemory(short + 60, b"\1" * 100)) == 0x89


@pytest.mark.parametrize(("variant", "end"), [("be16", 0x10000), ("word16", 0x20000)])
async def test_an_address_beyond_the_board_is_refused_and_not_cut_short(variant, end):
    board = frozen(variant)
    alias = end + board.address_of("scratch")
    async with on_serial(board) as rig:
        sent = board.counts.total()
        for command in (
            c.ReadMemory(alias, 2),
            c.ReadMemory(end - 2, 4),
            c.WriteMemory(alias, b"ab"),
            c.GetStringLength(alias),
            set_scope([(alias, 2)]),
        ):
            assert await status_of(rig.target, command) == 0x89
        assert board.counts.total() == sent


async def test_what_has_no_legacy_form_is_refused_without_asking_the_board():
    board = frozen()
    scratch = board.address_of("scratch")
    async with on_serial(board) as rig:
        sent = board.counts.total()
        for command, status in [
            (c.ReadMemory(scratch, 241), 0x84),
            (c.WriteMemory(scratch, b"a", flash=True), 0x89),
            (c.ReadRelative(0, 4), 0x81),
            (c.Auth1(1), 0x81),
            (c.ReadResource(1, 0, 4), 0x81),
            (c.FeatureLock(1, 0, True), 0x81),
            (c.Discover(), 0x81),  # its code would start the recorder
            (c.ReadScope(1), 0x94),
            (c.GetRecorder(1, 0x84), 0x94),
            (c.SendAppCommand(1, bytes(58)), 0x85),
            (c.GetAppData(0, 0), 0x86),
            (c.GetAppData(2, 59), 0x86),
            (c.GetAppData(241, 0), 0x84),
        ]:
            assert await status_of(rig.target, command) == status, command
        assert board.counts.total() == sent


async def test_features_that_the_firmware_lacks_are_unknown_commands():
    board = frozen("minimal")
    board.reflash(without={*board.options.without, "masked_write"})
    scratch = board.address_of("scratch")
    async with on_serial(board, pipes={"console": 1}) as rig:
        assert [rig.info.number(name) for name in ("RC", "SC", "PC")] == [0, 0, 0]
        for command in (
            c.WriteMemory(scratch, b"a", b"\x0f"),
            set_scope([(scratch, 4)]),
            c.GetRecorder(0, 0x82),
            c.Pipe(1, False),
            c.GetPipe(0, 0, 0x81),
            c.GetTsaInfo(0),
            c.SendAppCommand(1),
        ):
            assert await status_of(rig.target, command) == 0x81, command


async def test_fast_reads_are_used_until_the_board_refuses_one():
    for variant, expected in (("standard", (3, 0)), ("minimal", (1, 3))):
        board = frozen(variant)
        async with on_serial(board) as rig:
            board.counts.clear()
            for _ in range(3):
                await read(rig.target, board.address_of("ticks"), 4)
        assert (board.counts[0xE2], board.counts[0x04]) == expected


async def test_a_board_with_both_address_sizes_gets_only_long_ones():
    board = frozen(plain_commands=True)
    async with on_serial(board) as rig:
        await read(rig.target, board.address_of("scratch"), 3)
    assert not board.counts[0x01]


@pytest.mark.parametrize("variant", WITH_EXTRAS)
async def test_a_scope_set_up_in_steps_reads_live_values(variant):
    board = frozen(variant)
    variables = [(board.address_of("ticks"), 4), (board.address_of("position_limit"), 8)]
    async with on_serial(board) as rig:
        for operation in set_scope(variables).operations:
            assert await status_of(rig.target, c.ReadScope(0, 12)) == 0x88
            await data_of(rig.target, c.SetScope(0, (operation,)))
        board.tick(5)
        values = await data_of(rig.target, c.ReadScope(0, 12))
        assert values == b"".join(board.read(*variable) for variable in variables)
        assert await status_of(rig.target, c.ReadScope(0, 8)) == 0x88
        board.reset()
        assert await status_of(rig.target, c.ReadScope(0, 12)) == 0x88


@pytest.mark.parametrize(
    ("variant", "count", "offset", "size"),
    [
        ("standard", 9, 0, 1),  # the firmware's limit
        ("standard", 12, 0, 1),  # too long a request
        ("standard", 8, 0, 8),  # too long a reply
        ("word16", 1, 0, 1),
        ("word16", 1, 1, 2),
    ],
)
async def test_a_scope_that_the_board_cannot_hold_is_a_bad_size(variant, count, offset, size):
    board = frozen(variant)
    scratch = board.address_of("scratch")
    async with on_serial(board) as rig:
        await data_of(rig.target, set_scope([(scratch, 4)]))
        assert await status_of(rig.target, set_scope([(scratch + offset, size)] * count)) == 0x86
        assert await status_of(rig.target, c.ReadScope(0)) == 0x88


@pytest.mark.parametrize("variant", WITH_EXTRAS)
async def test_a_command_s_data_is_served_from_any_offset(variant):
    board = frozen(variant)
    async with on_serial(board) as rig:
        assert await rig.target.request(c.SendAppCommand(REVERSE_BYTES, b"abcdef")) == OK
        board.tick(5)
        assert await rig.target.request(c.GetAppStatus()) == (0x00, b"\6")
        assert await rig.target.request(c.GetAppData(3, 2)) == (0x40, b"dcb")
        assert await status_of(rig.target, c.GetAppData(3, 4)) == 0x86
