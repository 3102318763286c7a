"""A lone client's repeated reads go round the worker. Every promise holds there too."""

import asyncio

import pytest

from tests.support.bridge import until
from tests.support.frames import frame, read_payload
from tests.support.reflash import READMEM, READMEM_BA, SILENCE_S, flash, plain_board
from tests.support.stalls import stalled

READS = (READMEM, READMEM_BA)
LIMIT = plain_board().address_of("limit")


@pytest.fixture
async def lone(share, monkeypatch):
    """A client that is in the express lane."""
    monkeypatch.setattr("fmbridge.sharing.supervisor.HEARTBEAT_PERIOD", 1000)
    doors = await share(plain_board(), timeout=0.5)
    doors.client = await doors.frames()
    await enter_lane(doors, lambda: doors.client.read(LIMIT, 1))
    return doors


async def enter_lane(doors, read):
    async def has_ticket():
        for _ in range(3):
            await read()
        return doors.board.worker._express.tickets

    await until(has_ticket)


async def test_each_read_is_a_transfer_of_its_own_and_is_counted(lone):
    board, usage = lone.simulator.board, lone.board.usage
    requests = usage.requests
    for value in range(256):  # 0x2B among them, which is doubled on the wire
        board.set("limit", value)
        assert await lone.client.read(LIMIT, 1) == (0, bytes([value]))
    assert usage.requests == requests + 256


@pytest.mark.parametrize(
    "fault",
    [
        "drop_request",
        "drop_reply",
        "corrupt_request",
        "corrupt_reply",
        "late_reply",
        "noise",
        "collision",
    ],
)
async def test_a_fault_sends_the_read_the_usual_way(lone, fault):
    lone.simulator.faults.once(fault, code=READS)
    assert await lone.client.read(LIMIT, 1) == (0, bytes([22]))
    assert await lone.client.read(LIMIT + 4, 1) == (0, bytes([33]))
    assert lone.simulator.faults.injected[fault] == 1


@pytest.mark.parametrize("silence", ["idle", "late reply"])
async def test_a_ticket_does_not_outlive_a_silence(lone, silence):
    board, moved = lone.simulator.board, {"base_address": 0x20000004}
    if silence == "idle":
        await flash(board, None, **moved)
        board.counts.clear()
        reading = lone.client.read(LIMIT, 1)
    else:
        with board.lock:
            reading = asyncio.create_task(lone.client.read(LIMIT, 1))
            await asyncio.sleep(SILENCE_S)
            board.reflash(**moved)
    assert await reading in ((0, bytes([22])), (0x88, b""))
    assert silence != "idle" or not board.counts[READMEM_BA]


async def test_a_relative_request_is_located_again_on_new_firmware(lone):
    client, board = lone.client, lone.simulator.board
    await enter_lane(lone, lambda: client.request(READMEM_BA, b"\4\1"))
    board.reflash(base_address=0x20000004)
    lone.board.wire.heartbeat_due = True
    lone.board.worker.clean_up_soon()
    await until(lambda: lone.board.firmware.generation == 2 and lone.board.online)
    await enter_lane(lone, lambda: client.read(LIMIT, 1))
    assert await client.request(READMEM_BA, b"\4\1") == (0, bytes([33]))


async def test_nothing_else_is_sent_while_it_is_on_the_wire(lone):
    board, other = lone.simulator.board, await lone.frames()
    await enter_lane(lone, lambda: lone.client.read(LIMIT, 1))
    with stalled(board, lambda request: request.code in READS) as reached:
        first = asyncio.create_task(lone.client.read(LIMIT, 1))
        await reached.wait()
        second = asyncio.create_task(other.read(LIMIT + 4, 1))
        await until(lambda: lone.board.queue_depth == 2)
    assert (await first, await second) == ((0, bytes([22])), (0, bytes([33])))


async def test_a_stop_answers_the_read_that_is_on_the_wire(lone):
    with stalled(lone.simulator.board, lambda request: request.code in READS) as reached:
        reading = asyncio.create_task(lone.client.read(LIMIT, 1))
        await reached.wait()
        await lone.bridge.stop()
    assert await reading == (0x88, b"")


async def test_bytes_that_look_like_the_repeated_frame_inside_another_are_data(lone):
    inner = frame(9, READMEM, read_payload(LIMIT, 1))
    outer = frame(7, 0x30, b"\1" + inner)
    (session,) = lone.board.sessions.values()
    start = outer.index(inner)
    for piece in (outer[:start], inner, outer[-1:]):
        await lone.client.send(piece)
        await asyncio.sleep(0.01)
    assert (await lone.client.receive())[0] == 7
    assert not session.backlog
