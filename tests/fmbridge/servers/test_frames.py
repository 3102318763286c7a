import asyncio
import socket

import pytest

from fmbridge.simulator.motor import COUNT, motor_board
from tests.support import frames, recordings
from tests.support.bridge import free_port, running_bridge, until
from tests.support.frames import frame, read_payload, uleb, write_payload
from tests.support.recorded_boards import board_for

SCRATCH = motor_board().address_of("scratch")
both_transports = pytest.mark.parametrize("transport", ["tcp", "udp"])


@pytest.mark.parametrize("name", ["tcp-tour", "udp-tour"])
async def test_a_serial_board_answers_as_the_recorded_ethernet_board_did(share, name):
    board = board_for("v4", "serial-connect")
    client = await (await share(board)).frames(name[:3])
    compared = 0
    for step in recordings.lines("v4", name):
        board.tick(step.get("tick", 0))
        # Our MTU is 2 less than the board's, so the steps that probe it differ.
        if "wire_request" in step and not any(
            w in step["note"] for w in ("MTU", "largest", "one byte more")
        ):
            await client.send(bytes.fromhex(step["wire_request"]))
            expected = frames.unframe(bytes.fromhex(step["wire_response"]))
            assert await client.receive() == expected, step["note"]
            compared += 1
    assert compared > 25


@pytest.mark.parametrize(("transport", "kind"), [("tcp", "02"), ("udp", "01")])
async def test_ping_and_discovery(share, transport, kind):
    client = await (await share(motor_board(name="demo-drive"))).frames(transport)
    await client.send(bytes.fromhex("000700c10000e6"))
    assert await client.receive() == (0, 0, bytes.fromhex(f"01{kind}0b64656d6f2d647269766500"))
    await client.send(frame(255, 0xC0))
    assert await client.receive() == (255, 0, b"")


async def test_requests_may_be_split_or_pipelined_in_any_way(share):
    client = await (await share()).frames()
    requests = []
    for n in range(500):
        requests += [frame(n % 256, 0x23, write_payload(SCRATCH, uleb(n + 128))), frame(7, 0xC0)]
        requests += [frame(9, 0x21, read_payload(SCRATCH, 2)), frame(1, 0x55)]
    stream = b"".join(requests)
    for byte in stream[:60]:
        await client.send(bytes([byte]))
        await asyncio.sleep(0)
    await client.send(stream[60:])
    for n in range(500):
        answers = [await client.receive() for _ in range(4)]
        assert answers == [(n % 256, 0, b""), (7, 0, b""), (9, 0, uleb(n + 128)), (1, 0x81, b"")]


@both_transports
@pytest.mark.parametrize(("mtu", "advertised"), [(32, 32), (33, 32), (240, 238), (254, 252)])
async def test_every_request_that_fits_the_advertised_mtu_works(share, transport, mtu, advertised):
    board = motor_board(mtu=mtu, frozen=True)
    client = await (await share(board)).frames(transport)
    assert await client.request(0x20, b"\1") == (0x40, b"MTU\0" + uleb(advertised))
    data = b"+" * (advertised - 6 - len(uleb(advertised)))
    assert len(write_payload(SCRATCH, data)) == advertised
    assert await client.write(SCRATCH, data) == 0
    assert await client.read(SCRATCH, advertised) == (0, data.ljust(advertised, b"\0"))
    assert await client.write(SCRATCH, data + b"x") == 0x83
    assert await client.read(SCRATCH, advertised + 1) == (0x84, b"")
    two_slots = frames.recorder_payload([(SCRATCH, 4), (SCRATCH + 4, 4)], 10)
    assert len(two_slots) == 31
    assert await client.status(0x24, two_slots) == 0
    status, answer = await client.request(0x28, b"\2\0" + b"p" * (advertised - 2))
    assert (status, answer[1] > 0) == (0x40, True)
    assert board.crashes == []


HARMFUL = {
    "short payload": (0x21, uleb(SCRATCH)),
    "write beyond its data": (0x23, b"\0" + uleb(SCRATCH) + b"\x08ab"),
    "mask missing": (0x23, b"\1" + uleb(SCRATCH) + b"\x02ab"),
    "resource write beyond its data": (0x2E, b"\1\5\0\x40ab"),
    "number without an end": (0x21, b"\x80\x80"),
    "name without an end": (0x20, b"\0MTU"),
    "surplus payload": (0x21, read_payload(SCRATCH, 2) + b"\0"),
    "padded number": (0x21, uleb(SCRATCH) + b"\x82\x00"),
    "address above 32 bits": (0x21, read_payload(SCRATCH + (1 << 32), 2)),
    "wrapping read": (0x21, read_payload(0xFFFFFFFE, 4)),
    "relative read below 0": (0x22, b"\x80\x80\x80\x80\x78\x04"),
    "config index 12": (0x20, b"\x0c"),
    "recorder variables beyond the buffer": (0x24, b"\0\1\4\xff\0\0\0"),
    "recorder start with data": (0x24, b"\0\3\2\4\0"),
    "variable as a resource": (0x2E, b"\0" + uleb(motor_board().address_of("ticks")) + b"\0\1"),
    "pipe payload of one byte": (0x28, b"\1"),
    "command 0xFF": (0x30, b"\xff"),
    "legacy write": (0x05, b"\1\0\0\0\x20\1"),
    "unknown code": (0x34, b""),
}


async def test_harmful_requests_never_reach_the_wire(share):
    board = motor_board(frozen=True)
    client = await (await share(board)).frames()
    for what, (code, payload) in HARMFUL.items():
        board.log.clear()
        assert await client.status(code, payload) & 0x80, what
        assert (code, payload) not in [(request.code, request.payload) for request in board.log]
        assert board.crashes == [], what
    assert await client.read(SCRATCH, 1) == (0, b"\0")


async def test_a_broken_frame_ends_the_connection_after_the_answers_before_it(share):
    client = await (await share()).frames()
    await client.send(frame(1, 0x21, read_payload(SCRATCH, 1)) + bytes.fromhex("00080720000101dd"))
    assert await client.receive() == (1, 0, b"\0")
    assert await client.receive() is None


async def test_a_broken_datagram_spoils_nothing(share):
    client = await (await share()).frames("udp")
    for junk in (
        b"",
        bytes.fromhex("00080f200001"),
        bytes.fromhex("00080720000101dd"),
        frame(1, 0x81),
        frame(1, 0xC0) * 17,
    ):
        await client.send(junk)
    assert await client.read(SCRATCH, 1) == (0, b"\0")


async def test_a_half_sent_frame_times_out(share):
    bridge = await share(settings={"limits": {"request_time": 0.2}})
    patient, half = await bridge.frames(), await bridge.frames()
    await half.send(frame(1, 0xC0)[:4])
    assert await half.receive() is None
    assert await patient.status(0xC0) == 0


async def test_after_a_half_close_every_request_is_answered(share):
    client = await (await share()).frames()
    reads = b"".join(frame(n, 0x21, read_payload(SCRATCH, n % 3)) for n in range(200))
    await client.send(frame(200, 0x23, write_payload(SCRATCH, b"\0")) + reads + reads[:13])
    client.socket.shutdown(socket.SHUT_WR)
    expected = [(200, 0, b""), *((n, 0, bytes(n % 3)) for n in range(200)), (0, 0, b""), None]
    assert [await client.receive() for _ in expected] == expected


async def test_a_clients_writes_end_with_it(share):
    bridge = await share()
    bridge.simulator.faults.once("late_reply", code=0x23, seconds=0.3)
    client = await bridge.frames()
    await client.send(frame(1, 0x23, write_payload(SCRATCH, b"x")) * 40)
    await until(lambda: bridge.simulator.board.counts[0x23])
    client.close()
    await until(lambda: not bridge.board.sessions)
    assert await (await bridge.frames()).read(SCRATCH, 1) == (0, b"x")
    assert bridge.simulator.board.counts[0x23] == 1


async def test_a_client_that_stops_reading_costs_bounded_memory(share):
    bridge = await share()
    deaf = await bridge.frames()
    deaf.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    requests = frame(1, 0x20, b"\0DS\0") * 10000
    with pytest.raises(TimeoutError):
        for _ in range(1000):
            await asyncio.wait_for(deaf.send(requests), 1)
    (session,) = bridge.board.sessions.values()
    assert session.backlog <= 64
    assert await (await bridge.frames()).read(SCRATCH, 1) == (0, b"\0")


async def test_a_full_udp_queue_says_busy(share):
    bridge = await share(settings={"limits": {"queued_requests": 4}})
    bridge.simulator.faults.once("late_reply", code=0x21, seconds=0.2)
    client = await bridge.frames("udp")
    for n in range(10):
        await client.send(frame(n, 0x21, read_payload(SCRATCH + (1 << 12) - 1, 1)))
    statuses = sorted([(await client.receive())[:2] for _ in range(10)])
    assert statuses == [(n, 0 if n < 5 else 0x87) for n in range(10)]


async def test_a_write_repeated_over_udp_runs_once(share):
    bridge = await share()
    board, client = bridge.simulator.board, await bridge.frames("udp")
    write, read = (
        frame(0, 0x23, write_payload(SCRATCH, b"a")),
        frame(0, 0x21, read_payload(SCRATCH, 1)),
    )
    bridge.simulator.faults.once("late_reply", code=0x23, seconds=0.1)
    await client.send(write)
    await client.send(write)  # while the first is on the wire
    assert await client.receive() == (0, 0, b"")
    await client.send(write)  # after its answer was lost
    assert await client.receive() == (0, 0, b"")
    assert board.counts[0x23] == 1
    for value in (b"b", b"c"):  # a client that never changes its sequence byte
        board.write(SCRATCH, value)
        await client.send(read)
        assert await client.receive() == (0, 0, value)
    await client.send(write)
    assert await client.receive() == (0, 0, b"")
    assert board.counts[0x23] == 2


async def test_an_unknown_outcome_is_remembered_for_a_udp_repeat(share):
    bridge = await share(timeout=0.5)
    client = await bridge.frames("udp")
    bridge.simulator.faults.once("drop_reply", code=0x30)
    for _ in range(2):
        await client.send(frame(3, 0x30, bytes([COUNT])))
        assert await client.receive() == (3, 0x9F, b"")
    assert bridge.simulator.board.counts[0x30] == 1


async def test_udp_peers_with_nothing_to_lose_make_room_and_others_do_not(share):
    bridge = await share(settings={"limits": {"udp_peers": 2}})
    for _ in range(10):
        assert await (await bridge.frames("udp")).read(SCRATCH, 1) == (0, b"\0")
    owners = [await bridge.frames("udp") for _ in range(2)]
    for owner in owners:
        assert await owner.status(0x26, frames.scope_payload([(SCRATCH, 1)])) == 0
    assert await (await bridge.frames("udp")).read(SCRATCH, 1) == (0x87, b"")
    assert [await owner.request(0x27, b"\0") for owner in owners] == [(0, b"\0")] * 2


async def test_connections_past_the_limit_are_closed_and_the_others_carry_on(share):
    bridge = await share(settings={"limits": {"connections": 3}})
    clients = [await bridge.frames() for _ in range(3)]
    scope = frames.scope_payload([(SCRATCH, 1)])
    assert [await client.status(0x26, scope) for client in clients] == [0] * 3
    assert await (await bridge.frames()).receive() is None
    async with bridge.http.get(f"{bridge.url}/health") as response:
        assert (response.status, "`connections`" in await response.text()) == (503, True)
    clients.pop().close()
    await until(lambda: len(bridge.board.sessions) == 2)
    assert await (await bridge.frames()).status(0xC0) == 0


@both_transports
async def test_localhost_means_both_loopback_addresses(transport):
    boards = {"demo": {"link": {"kind": "simulator"}, "listen": f"localhost:{free_port()}"}}
    async with running_bridge({"boards": boards}) as bridge:
        for host in ("127.0.0.1", "::1"):
            client = await frames.connect(host, bridge.frame_port(), transport)
            assert await client.read(SCRATCH, 1) == (0, b"\0")
            client.close()
