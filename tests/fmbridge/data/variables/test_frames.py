"""No transfer ends inside a value, however the values are packed."""

import itertools
import random

import pytest

from fmbridge.data.types.composites import Array, Member, Structure
from fmbridge.data.types.scalars import Integer
from fmbridge.data.variables.frames import frames
from fmbridge.data.variables.variable import Variable
from fmbridge.simulator import datatypes as c
from fmbridge.simulator.legacy.board import LegacyBoard
from tests.support.reflash import build, plain_board


def random_type(rng, depth=3):
    """Return a packed type, and the offsets at which its numbers start."""
    if not depth or rng.random() < 0.2:
        return Integer(rng.choice([1, 2, 4, 8]), signed=False), [0]
    if rng.random() < 0.5:
        element, starts = random_type(rng, depth - 1)
        count = rng.randrange(1, 12)
        return Array(element, count), [n * element.size + s for n in range(count) for s in starts]
    members, starts, size = {}, [], 0
    for number in range(rng.randrange(1, 6)):
        member, inner = random_type(rng, depth - 1)
        members[f"m{number}"] = Member(size, member)
        starts += [size + start for start in inner]
        size += member.size
    return Structure("s", size, members), starts


def test_frames_begin_only_where_a_number_does():
    rng = random.Random(1)
    for _ in range(500):
        data_type, starts = random_type(rng)
        variable, room = Variable("v", rng.randrange(64), data_type, "little"), rng.randrange(8, 99)
        cut = list(frames(variable.span, room, 1, [variable]))
        assert {frame.address - variable.address for frame in cut} <= set(starts)
        assert max(frame.size for frame in cut) <= room
        assert sum(frame.size for frame in cut) == data_type.size


@pytest.mark.parametrize("call", ["ReadVariable", "ReadMultipleVariables", "ReadUIntArray"])
@pytest.mark.parametrize("generation", ["v4", "legacy"])
async def test_a_packed_array_is_not_torn_while_the_firmware_changes_it(share, call, generation):
    firmware = build()
    firmware.add_variable("packed", c.U32, length=100, address=0x20001001)
    board = plain_board(firmware, mtu=64) if generation == "v4" else LegacyBoard(firmware)
    client, fills = await (await share(board)).rpc(), itertools.cycle([0xFFFFFFFF, 0])
    board.on_request = lambda _: firmware.set("packed", [next(fills)] * 100)
    params = {"ReadVariable": ["packed"], "ReadUIntArray": ["packed", 100, 4]}.get(
        call, [["packed"]]
    )
    values = await client.call(call, *params)
    assert set(values[0]["value"] if isinstance(values[0], dict) else values) == {0, 0xFFFFFFFF}


async def test_packed_neighbours_are_not_joined_into_a_read_that_a_legacy_board_must_cut(share):
    firmware = build()
    firmware.add_variable("packed", c.U32, length=30, address=0x20001001)
    board = LegacyBoard(firmware)
    client, fills = await (await share(board)).rpc(), itertools.cycle([0xFFFFFFFF, 0])
    board.on_request = lambda _: firmware.set("packed", [next(fills)] * 30)
    items = await client.call("ReadMultipleVariables", [f"packed[{n}]" for n in range(30)])
    assert {item["value"] for item in items} == {0, 0xFFFFFFFF}


@pytest.mark.parametrize("mtu", [32, 34])
async def test_the_smallest_buffer_never_shows_half_a_written_value(share, mtu):
    firmware = build()
    firmware.add_variable("packed", c.U32, length=30, address=0x20001001)
    board, seen = plain_board(firmware, mtu=mtu), set()
    client = await (await share(board)).rpc()
    board.on_request = lambda _: seen.update(board.get("packed"))
    await client.call("WriteVariable", "packed", [0xFFFFFFFF] * 30)
    assert seen == {0, 0xFFFFFFFF}
