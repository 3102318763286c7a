"""A change runs now or never, through every way in."""

import asyncio
import contextlib
import json
import logging
import os
import re
import signal
import socket
import struct
import sys

import pytest

from fmbridge.client import AsyncClient, errors
from fmbridge.simulator.motor import COUNT, motor_board
from tests.support.bridge import running_bridge, until
from tests.support.frames import frame, read_payload, write_payload
from tests.support.stalls import stalled

SCRATCH = motor_board().address_of("scratch")
READ, WRITE = 0x21, 0x23
READS = (READ, 0x22)
streams = pytest.mark.parametrize("door", ["tcp", "websocket", "post"])
WEBSOCKET_CLOSE = b"\x88\x80\0\0\0\0"
UPGRADE = (
    b"GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


@pytest.fixture(autouse=True)
def audited(caplog):
    caplog.set_level(logging.INFO, "fmbridge.audit")


@pytest.fixture
def unhurried(monkeypatch):
    """So that a loaded machine does not miss the time that a closed connection's changes have."""
    for module in ("sharing.deadline", "servers.frames.tcp", "servers.http.connection"):
        monkeypatch.setattr(f"fmbridge.{module}.AFTER_HANG_UP_S", 10)
    monkeypatch.setattr("fmbridge.servers.channel.AFTER_HANG_UP_S", 10)


def call(method, *params, **members):
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": params} | members


def writes(door, count):
    """Return the bytes of so many writes."""
    if door == "tcp":
        return frame(1, WRITE, write_payload(SCRATCH, b"x")) * count
    write = call("WriteMemory", SCRATCH, [120])
    if door == "websocket":
        text = json.dumps(write).encode()
        return (bytes([0x81, 0x80 | len(text), 0, 0, 0, 0]) + text) * count
    body = json.dumps([write] * count)
    head = "POST /rpc HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode()


async def connected(bridge, door):
    loop, client = asyncio.get_running_loop(), socket.socket()
    client.setblocking(False)
    port = bridge.frame_port() if door == "tcp" else bridge.http_port
    await loop.sock_connect(client, ("127.0.0.1", port))
    if door == "websocket":
        await loop.sock_sendall(client, UPGRADE)
        assert (await loop.sock_recv(client, 4096)).endswith(b"\r\n\r\n")
    return client


def reset(client):
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()


@contextlib.asynccontextmanager
async def line_taken(bridge):
    """Keep the line busy with another client's read, and afterwards wait until it is idle."""
    other = await bridge.frames()
    with stalled(bridge.simulator.board, lambda request: request.code in READS) as reached:
        await other.send(frame(0, READ, read_payload(SCRATCH, 1)))
        await reached.wait()
        yield
    await other.receive()
    await until(lambda: not bridge.board.queue_depth)
    await other.read(SCRATCH, 1)


def dropped(caplog):
    """Return how many changes the log says were dropped."""
    counts = re.findall(r"(?:calls|requests|changes) were dropped: (\d+)", caplog.text)
    return sum(map(int, counts)) + len(re.findall(": too_late|dropped before", caplog.text))


@streams
@pytest.mark.parametrize("count", [1, 5])
async def test_changes_sent_just_before_a_close_run(share, unhurried, door, count):
    bridge = await share()
    for done in range(1, 6):
        with await connected(bridge, door) as client:
            client.send(writes(door, count))
        await until(lambda done=done: bridge.simulator.board.counts[WRITE] == done * count, 5)


async def test_a_close_frame_is_orderly_even_if_a_reset_follows(share, unhurried):
    bridge = await share()
    client = await connected(bridge, "websocket")
    client.send(writes("websocket", 3) + WEBSOCKET_CLOSE)
    reset(client)
    await until(lambda: bridge.simulator.board.counts[WRITE] == 3, 5)
    await until(lambda: not bridge.board.sessions, 5)


@streams
async def test_after_a_reset_no_waiting_change_runs(share, unhurried, caplog, door):
    bridge = await share()
    async with line_taken(bridge):
        client = await connected(bridge, door)
        client.send(writes(door, 4))
        await until(lambda: bridge.board.queue_depth > 1)
        reset(client)
        await until(lambda: len(bridge.board.sessions) == 1, 5)
    assert (bridge.simulator.board.counts[WRITE], dropped(caplog)) == (0, 4)


@streams
async def test_after_a_close_no_change_runs_late(share, caplog, door):
    bridge = await share()
    async with line_taken(bridge):
        with await connected(bridge, door) as client:
            client.send(writes(door, 100))
        await asyncio.sleep(0.4)
    assert bridge.simulator.board.counts[WRITE] == 0
    assert dropped(caplog) == 100 or "entries left out" in await until(lambda: summary(caplog))


def summary(caplog):
    return next((line for line in caplog.messages if "left out" in line), "")


@streams
@pytest.mark.parametrize("end", [socket.socket.close, reset])
async def test_a_change_is_checked_again_after_a_resynchronisation(share, caplog, door, end):
    bridge = await share()
    board, client = bridge.simulator.board, await connected(bridge, door)
    with stalled(board, lambda request: request.code == 0x20) as reached:
        bridge.board.target._link.unexpected += 1  # as after noise on an idle line
        client.send(writes(door, 1))
        await reached.wait()
        end(client)
        await asyncio.sleep(0.4)
    await until(lambda: re.search("write 1 .*: (too_late|offline)", caplog.text))
    assert board.counts[WRITE] == 0


@pytest.mark.parametrize(("door", "end"), [("websocket", WEBSOCKET_CLOSE), ("tcp", b"")])
async def test_a_close_is_seen_behind_thousands_of_writes(share, door, end):
    bridge = await share()
    client, loop = await connected(bridge, door), asyncio.get_running_loop()
    with client:
        async with line_taken(bridge):
            await loop.sock_sendall(client, writes(door, 6000) + end)
            if not end:
                await asyncio.sleep(0.1)  # the bridge reads no further
                client.shutdown(socket.SHUT_WR)
            await asyncio.sleep(0.5)
    assert bridge.simulator.board.counts[WRITE] == 0


async def test_a_websocket_that_cannot_be_read_to_its_end_has_little_patience(share, monkeypatch):
    for name, value in [
        ("_OWN_READ_AHEAD", 0),
        ("_SHARED_READ_AHEAD", 0),
        ("UNSEEN_CLIENT_S", 0.1),
    ]:
        monkeypatch.setattr(f"fmbridge.servers.rpc.channel.{name}", value)
    bridge = await share()
    rpc = await bridge.rpc()
    async with line_taken(bridge):
        for _ in range(5):
            await rpc.websocket.send_json(call("WriteMemory", SCRATCH, [1]))
        await asyncio.sleep(0.3)
    assert [(await rpc.receive())["result"]["error"]["kind"] for _ in range(5)] == ["too_late"] * 5
    await rpc.call("WriteMemory", SCRATCH, [1])
    assert bridge.bridge.hub.connections.read_ahead == 0


async def test_a_udp_change_that_has_waited_too_long_is_refused(share, caplog, monkeypatch):
    monkeypatch.setattr("fmbridge.servers.frames.udp.UNSEEN_CLIENT_S", 0.2)
    bridge = await share()
    client = await bridge.frames("udp")
    async with line_taken(bridge):
        await client.send(writes("tcp", 1) + frame(2, READ, read_payload(SCRATCH, 1)))
        await asyncio.sleep(0.4)
    assert [await client.receive() for _ in range(2)] == [(1, 0x87, b""), (2, 0, b"\0")]
    assert dropped(caplog) == 1


async def test_a_udp_repeat_does_not_renew_its_time(share, caplog, monkeypatch):
    now = 0.0
    monkeypatch.setattr("fmbridge.servers.frames.udp.monotonic", lambda: now)
    bridge = await share()
    client = await bridge.frames("udp")
    for step in range(12):
        now = step / 2
        await client.send(writes("tcp", 1))
        assert await client.receive() == (1, 0, b"")
    assert bridge.simulator.board.counts[WRITE] == 3  # at 0, 2.5 and 5 s
    assert caplog.text.count("repeat of request 0x23") == 9
    async with bridge.http.get(f"{bridge.url}/metrics") as response:
        assert 'fmbridge_udp_repeats_total{board="motor"} 9' in await response.text()


async def test_cancelled_calls_are_answered_in_order_and_change_nothing(share, caplog):
    bridge = await share()
    rpc = await bridge.rpc()
    async with line_taken(bridge):
        for number in (1, 2, 3):
            await rpc.websocket.send_json(call("WriteMemory", SCRATCH + number, [9], id=number))
        await until(lambda: bridge.board.queue_depth > 1)
        for params in ([2], {"id": 1}, [77]):
            await rpc.websocket.send_json({"method": "CancelCall", "params": params})
        await rpc.websocket.send_json(call("WriteMemory", SCRATCH + 4, [9], id=2))
        results = [(await rpc.receive())["result"] for _ in range(2)]
    assert [result["error"]["kind"] for result in results] == ["outcome_unknown", "too_late"]
    assert [(await rpc.receive())["id"] for _ in range(2)] == [3, 2]
    assert bridge.simulator.board.read(SCRATCH + 1, 4) == b"\0\0\x09\x09"
    assert dropped(caplog) == 2


async def test_a_call_of_the_python_client_that_times_out_changes_nothing(share, caplog):
    bridge = await share()
    async with AsyncClient(bridge.url) as client:
        await client.open_pipe(2)
        async with line_taken(bridge):
            for change in (client.write_memory(SCRATCH, b"x"), client.write_pipe(2, b"go")):
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(change, 0.1)
            await until(lambda: caplog.text.count("cut short") == 2)
        await asyncio.sleep(0.1)
        assert await client.read_memory(SCRATCH, 1) == b"\0"
        assert not [r for r in bridge.simulator.board.log if r.payload.endswith(b"go")]
        with pytest.raises(errors.NotSetUp, match="cancelled"):
            await client.write_pipe(2, b"again")


async def test_a_cancelled_command_frees_the_slot_when_it_ends(share):
    bridge = await share()
    async with AsyncClient(bridge.url) as client:
        with stalled(bridge.simulator.board, lambda request: request.code == 0x31) as reached:
            command = asyncio.create_task(client.command(COUNT))
            await reached.wait()
            command.cancel()
            await asyncio.wait([command])
            await client.boards()
        bridge.simulator.board.tick(10)
        await until(lambda: not any(session.holds for session in bridge.board.sessions.values()), 5)


SCRIPT = """
import sys
from fmbridge.client import Client
board = Client(sys.argv[1])
try:
    board.write_memory(int(sys.argv[2]), b"x")
except KeyboardInterrupt:
    board.write_memory(int(sys.argv[2]) + 1, b"y")
"""


async def test_ctrl_c_cancels_a_blocking_call(share, caplog):
    bridge = await share(timeout=30)
    async with line_taken(bridge):
        script = await asyncio.create_subprocess_exec(
            *(sys.executable, "-c", SCRIPT, bridge.url, str(SCRATCH)),
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        await until(lambda: bridge.board.queue_depth > 1)
        os.kill(script.pid, signal.SIGINT)
        await until(lambda: "cut short" in caplog.text)
    assert await script.wait() == 0
    assert bridge.simulator.board.read(SCRATCH, 2) == b"\0y"


async def test_a_session_on_a_datasets_board_ends_as_the_clients_own(unhurried):
    link, field = {"kind": "simulator"}, {"name": "a", "type": "u8", "offset": 0}
    settings = {
        "boards": {"left": {"link": link}, "right": {"link": link}},
        "datasets": {"block": {"board": "right", "address": SCRATCH, "fields": [field]}},
    }
    async with running_bridge(settings) as bridge:
        rpc, right = await bridge.rpc(), bridge.bridge.hub.boards["right"].board
        with await connected(bridge, "websocket") as client:
            for message in (call("ReadDataset", "block"), call("ReadMemory", SCRATCH, 2000)):
                text = json.dumps(message).encode()
                client.send(bytes([0x81, 0x80 | len(text), 0, 0, 0, 0]) + text)
        await until(lambda: any(session.hung_up for session in right.sessions.values()), 5)
        await until(lambda: not right.sessions)
        assert await rpc.call("ReadDataset", "block")
