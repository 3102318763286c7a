"""What a frame client can rely on, whatever the link and the board's generation.

The boards stand still unless a test ticks them.
"""

import asyncio
import random

import pytest

from fmbridge.protocol import commands as c
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import RecorderStatus, Trigger
from fmbridge.protocol.leb128 import Reader
from fmbridge.protocol.messages import OK, Reply
from fmbridge.simulator.motor import REVERSE_BYTES
from tests.support import legacy_rig as steps
from tests.support.bridge import until
from tests.support.conformance_rig import OFFLINE, PATIENT

pytestmark = pytest.mark.asyncio(loop_scope="module")

TIMEOUT = PATIENT
ABSENT = Reply(0x81)


async def info_of(client):
    mtu, flags = await client.config("MTU"), await client.config("F1")
    return BoardInfo({"MTU": Reader(mtu).uleb(), "F1": flags[0]})


async def test_it_is_a_v4_board(rig, client):
    info = await info_of(client)
    assert await client.config("PV") == b"\4"
    assert 236 <= info.mtu <= 240
    assert info.remote_access
    assert info.byte_order == rig.board.firmware.byte_order
    assert await client.request(c.Ping()) == OK


async def test_memory_is_read_and_written_at_every_alignment_up_to_the_mtu(rig, client, scratch):
    mtu, dice = (await info_of(client)).mtu, random.Random(2)
    for offset, size in enumerate((1, 2, 3, 4, 5, 8, 9, 12, 61, 62, mtu - 8)):
        expected = bytearray(rig.board.read(scratch, 300))
        expected[offset : offset + size] = data = (b"++" + dice.randbytes(size))[:size]
        assert await client.request(c.WriteMemory(scratch + offset, data)) == OK
        assert rig.board.read(scratch, 300) == expected
        assert await client.request(c.ReadMemory(scratch + offset, size)) == Reply(0, data)
    assert (await client.request(c.ReadMemory(scratch, mtu))).data == expected[:mtu]
    assert await client.request(c.ReadMemory(scratch, mtu + 1)) == Reply(0x84)


async def test_a_masked_write_changes_only_its_bits(rig, client, scratch):
    dice = random.Random(3)
    for size in (1, 4, 100):
        old, data, mask = rig.board.read(scratch + 1, size), *map(dice.randbytes, (size, size))
        assert await client.request(c.WriteMemory(scratch + 1, data, mask)) == OK
        expected = bytes(o & ~m | d & m for o, d, m in zip(old, data, mask, strict=True))
        assert rig.board.read(scratch + 1, size) == expected


async def test_equal_answers_in_a_row_are_each_a_fresh_read(rig, client, scratch):
    for value in (b"aaaa", b"aaaa", b"aaaa", b"bbbb", b"bbbb"):
        rig.board.write(scratch, value)
        assert await client.request(c.ReadMemory(scratch, 4)) == Reply(0, value)


async def test_each_client_has_its_own_scope(rig, client, scratch):
    mine = [(rig.board.address_of("ticks"), 4), (scratch + 512, 8), (scratch + 101, 1)]
    theirs = [(scratch + 2, 2)]
    async with rig.front.client() as other:
        assert await client.request(steps.set_scope(mine)) == OK
        assert await other.request(c.ReadScope(0)) == Reply(0x88)
        assert await other.request(steps.set_scope(theirs)) == OK
        for _ in range(6):
            rig.board.tick(3)
            for reader, variables in ((client, mine), (other, theirs)):
                values = b"".join(rig.board.read(*variable) for variable in variables)
                assert await reader.request(c.ReadScope(0)) == Reply(0, values)


async def test_the_recorder_stops_around_its_trigger(rig, client):
    threshold = rig.board.get("ticks") + 100
    variable = (rig.board.address_of("ticks"), 4, Trigger.UNSIGNED | Trigger.RISING, threshold)
    reply = await client.request(steps.set_recorder([variable], 80, pre_trigger=30, start=True))
    if not rig.pair.has_driver:
        assert await client.config("RC") == b"\0"
        assert not reply.ok
        return
    assert reply == OK
    assert (await steps.recorder_info(client)).status == RecorderStatus.RUNNING
    rig.board.tick(200)
    info = await steps.recorder_info(client)
    assert info.status == RecorderStatus.DATA_READY
    order = rig.board.firmware.byte_order
    pieces = [c.ReadMemory(*piece) for piece in info.buffer.pieces(200)]
    ring = b"".join([await steps.data_of(client, piece) for piece in pieces])
    points = [int.from_bytes(ring[at : at + 4], order) for at in range(0, len(ring), 4)]
    samples = points[info.point_first :] + points[: info.point_first]
    assert samples == list(range(threshold - 30, threshold + 50))


async def test_a_command_runs_and_gives_its_result_and_data(rig, client):
    reply = await client.request(c.SendAppCommand(REVERSE_BYTES, b"+abc"))
    if not rig.pair.has_driver:
        assert reply == ABSENT
        return
    assert reply == OK
    assert await client.request(c.GetAppStatus()) == Reply(0, b"\xfe")
    rig.board.tick()
    assert await client.request(c.GetAppStatus()) == Reply(0, b"\4")
    assert await client.request(c.GetAppData(3, 1)) == Reply(0x40, b"ba+")


async def test_the_symbol_table_reads_as_version_3(rig, client):
    entries = {entry.name: entry for entry in await steps.walk(client, await info_of(client))}
    if not rig.pair.has_driver:
        assert entries == {}
        return
    for name, kind, size, access in (
        ("ticks", b"\xe2", 4, 1),
        ("speed_table", b"\xf1", 10, 3),
        ("torque_constant", b"\xfb", 8, 3),
    ):
        entry = entries[name.encode()]
        assert (entry.type, entry.address) == (kind, rig.board.address_of(name))
        assert (entry.info >> 2, entry.info & 3) == (size, access)
    assert entries[b"motor"].type == b"motor_t"
    assert entries[b"motor_t"].type == b"\xed:STRUCT"


async def test_an_unplugged_board_is_named_and_comes_back_on_the_same_connection(
    rig, client, scratch
):
    await asyncio.to_thread(rig.simulator.unplug)
    try:
        assert await client.request(c.ReadMemory(scratch, 4)) == OFFLINE
        family = {"serial": "port", "can": "can", "canfd": "can", "tcp": "net", "udp": "net"}
        prefix = "far" if rig.pair.chain else family.get(rig.pair.wire.partition("-")[0], "probe")
        await until(lambda: (rig.front.cause or "").startswith(prefix))
        assert await client.request(c.WriteMemory(scratch, b"gone")) == OFFLINE
        rig.board.write(scratch, b"back")
    finally:
        await asyncio.to_thread(rig.simulator.replug)
    assert await client.insist(c.ReadMemory(scratch, 4)) == Reply(0, b"back")
