"""Jobs among other clients' traffic."""

import asyncio

from fmbridge.simulator.motor import CALIBRATE, motor_board
from tests.support.bridge import until
from tests.support.dataset_rig import BASE, define, field, start, transfers, wire_blocked
from tests.support.reflash import WRITEMEM

ELSEWHERE = 0x20008000


async def clients(doors, count):
    return [await doors.rpc() for _ in range(count)]


async def test_nothing_falls_inside_a_short_job(share):
    doors, client, board = await start(share, motor_board(frozen=True, mtu=64))
    await define(client, "d", address=BASE, size=1024)
    others, running = await clients(doors, 2), True

    async def keep_busy(other, *call):
        while running:
            await other.call(*call)

    noise = [
        asyncio.create_task(keep_busy(others[0], "ReadMemory", ELSEWHERE, 4)),
        asyncio.create_task(keep_busy(others[1], "WriteMemory", ELSEWHERE, [1])),
    ]
    for call in (("ReadDatasetRaw", "d"), ("WriteDatasetRaw", "d", 0, [7] * 1024)):
        transfers(board)
        await until(lambda: len(board.log) > 4)
        await client.call(*call)
        ours = "".join("x" if each[0] < ELSEWHERE else " " for each in transfers(board))
        assert ours.startswith(" ")
        assert len(ours.split()) == 1
        assert ours.count("x") > 16
    running = False
    await asyncio.gather(*noise)


async def test_a_long_job_lets_all_pass_but_writes_to_its_range(share):
    doors, client, board = await start(share)
    await define(client, "long", address=BASE, size=2048)
    await define(client, "far", field("x", "u8", 0), address=ELSEWHERE)
    others = await clients(doors, 5)
    inside = BASE + 2000
    await define(client, "near", field("x", "u8", 0), address=inside)
    for job in (("ReadDatasetRaw", "long"), ("WriteDatasetRaw", "long", 0, [7] * 2048)):
        transfers(board)
        async with wire_blocked(doors) as queue:
            calls = [
                await queue(client.call(*job)),
                await queue(others[0].call("WriteMemory", inside + 1, [1])),
                await queue(others[1].call("WriteDatasetField", "near", "x", 2)),
                await queue(others[2].call("ReadMemory", ELSEWHERE + 8, 4)),
                await queue(others[3].call("ReadDataset", "far")),
                await queue(others[4].call("WriteDatasetField", "far", "x", 3)),
            ]
        await asyncio.gather(*calls)
        order = [each[0] for each in transfers(board)]
        assert order[:4] == [BASE, ELSEWHERE + 8, ELSEWHERE, ELSEWHERE]
        assert order[-2:] == [inside + 1, inside]


async def test_an_application_command_waits_for_a_long_job(share):
    """Nothing says which memory the firmware will use to carry it out."""
    doors, client, board = await start(share, motor_board())
    await define(client, "long", address=BASE, size=2048)
    (other,) = await clients(doors, 1)
    async with wire_blocked(doors) as queue:
        calls = [
            await queue(client.call("WriteDatasetRaw", "long", 0, [0] * 2048)),
            await queue(other.call("SendAppCommand", CALIBRATE, [])),
        ]
    await asyncio.gather(*calls)
    changes = [each.code for each in list(board.log) if each.code in (WRITEMEM, 0x30)]
    assert changes.index(0x30) == len(changes) - 1 > 1


async def test_waiting_reads_share_the_job_that_covers_them(share):
    doors, client, board = await start(share)
    others = await clients(doors, 3)
    transfers(board)
    async with wire_blocked(doors) as queue:
        calls = [
            await queue(client.call("ReadDataset", "drive", ["speed", "gain"])),
            await queue(others[0].call("ReadDataset", "drive", ["mode"])),
            await queue(others[1].call("ReadDatasetRaw", "drive", 0, 2)),
            await queue(others[2].call("ReadDataset", "drive")),
        ]
    results = await asyncio.gather(*calls)
    assert [result["job"] for result in results] == [1, 1, 1, 2]
    assert (results[1]["values"], results[2]["bytes"]) == ({"mode": 5}, [0x01, 0x2C])
    assert transfers(board) == [(BASE, 8), (BASE, 12)]


async def test_no_read_is_joined_across_a_write(share):
    doors, client, _ = await start(share)
    writer, late = await clients(doors, 2)
    async with wire_blocked(doors) as queue:
        first = await queue(client.call("ReadDataset", "drive"))
        write = await queue(writer.call("WriteMemory", BASE, [0, 9]))
        second = await queue(late.call("ReadDataset", "drive"))
    await write
    assert [(await read)["values"]["speed"] for read in (first, second)] == [300, 9]


async def test_a_read_that_comes_after_the_first_transfer_gets_its_own_job(share):
    doors, client, _ = await start(share, line={"baud": 19200})
    await define(client, "d", address=BASE, size=1024)
    late, before = await doors.rpc(), doors.board.usage.transfers
    first = asyncio.ensure_future(client.call("ReadDatasetRaw", "d"))
    await until(lambda: doors.board.usage.transfers >= before + 2)
    assert (await late.call("ReadDatasetRaw", "d", 0, 4))["job"] == 2
    assert (await first)["job"] == 1


async def test_reads_of_different_datasets_are_never_joined(share):
    doors, client, _ = await start(share)
    other = await doors.rpc()
    await define(other, "d", field("x", "u8", 0), address=BASE)
    async with wire_blocked(doors) as queue:
        first = await queue(client.call("ReadDataset", "drive"))
        second = await queue(other.call("ReadDataset", "d"))
    assert [(await read)["job"] for read in (first, second)] == [1, 2]


async def test_reads_of_registers_are_never_joined(share):
    doors, client, _ = await start(share, plain_memory=[[0x08000000, 0x10000]])
    other = await doors.rpc()
    async with wire_blocked(doors) as queue:
        calls = [await queue(each.call("ReadDataset", "drive")) for each in (client, other)]
    assert [result["job"] for result in await asyncio.gather(*calls)] == [1, 2]


async def test_a_client_that_leaves_loses_its_waiting_job_and_harms_no_other(share):
    doors, client, board = await start(share)
    reader, writer = await clients(doors, 2)
    async with wire_blocked(doors) as queue:
        lost = [
            await queue(reader.call("ReadDataset", "drive")),
            await queue(writer.call("WriteDatasetField", "drive", "speed", 1)),
        ]
        kept = await queue(client.call("ReadDataset", "drive"))
        for task, leaver in zip(lost, (reader, writer), strict=True):
            task.cancel()
            await asyncio.wait([task])
            await leaver.close()
        await until(lambda: len(doors.board.sessions) == 2)
    assert (await kept)["values"]["speed"] == 300
    assert board.read(BASE, 2) == b"\x01\x2c"


async def test_a_started_job_finishes_without_its_client(share):
    _, client, board = await start(share, line={"baud": 38400})
    await define(client, "d", address=BASE, size=1024)
    call = {"jsonrpc": "2.0", "method": "WriteDatasetRaw", "params": ["d", 0, [7] * 1024]}
    await client.websocket.send_json(call)
    await until(lambda: board.read(BASE, 1) == b"\x07")
    await client.close()
    await until(lambda: board.read(BASE, 1024) == b"\x07" * 1024)
