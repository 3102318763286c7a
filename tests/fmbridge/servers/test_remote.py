"""Clients on a second machine, as things change under them; and a board's address ranges."""

import asyncio
import contextlib

import aiohttp
import pytest

from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support import frames
from tests.support.bridge import Doors, running_daemon, until
from tests.support.frames import frame, recorder_payload, scope_payload, uleb, write_payload
from tests.support.namespaces import two_machines

SCRATCH = motor_board().address_of("scratch")


@contextlib.asynccontextmanager
async def lab(tmp_path, settings=None, plugged=True, baud=None):
    """Yield the doors from the other machine, with the bridge's own as `.local`."""
    with (
        two_machines() as (server, client),
        SerialSimulator(motor_board(), tmp_path / "tty", baud=baud) as line,
    ):
        if not plugged:
            line.unplug()
        document = {"http": {"announce": False}, "boards": {"motor": {"link": line.link}}}
        inside = {"prefix": server.prefix, "make_socket": server.socket, "listen": "[::]"}
        async with running_daemon(
            document | (settings or {}), tmp_path, online=plugged, **inside
        ) as local:
            doors = Doors(local.document, server.address, client.socket)
            doors.local, doors.simulator, doors.server, doors.client = local, line, server, client
            try:
                yield doors
            finally:
                await doors.close()


async def test_new_firmware_that_clears_the_flag_shuts_out_those_connected(tmp_path):
    async with lab(tmp_path, baud=19200) as remote:
        queued, others = await remote.frames(), [await remote.frames("udp"), await remote.rpc()]
        await queued.send(frame(1, 0x23, write_payload(SCRATCH, bytes(100))) * 200)  # 12 s of work
        assert await queued.receive() == (1, 0, b"")
        remote.simulator.board.reflash(remote=False)
        statuses = [(await queued.receive())[1] for _ in range(199)]
        assert statuses.count(0) < 50
        await remote.local.online()
        assert [await client.status(0xC0) for client in (queued, *others)] == [0x89] * 3
        assert await (await remote.local.frames()).status(0xC0) == 0
        remote.simulator.unplug()  # an offline board keeps its last flag

        async def offline():
            return (await remote.local.health())[0] == 503

        await until(offline)
        assert await remote.health() == (200, {"status": "ok", "boards": []})
        answers = [
            await remote.post("ListBoards", path=f"/boards/{n}/rpc") for n in ("motor", "none")
        ]
        assert answers[0] == answers[1]
        assert answers[0][0] == 403


async def test_before_first_contact_a_remote_peer_learns_only_why_the_board_is_offline(tmp_path):
    async with lab(tmp_path, plugged=False) as remote:
        assert await (await remote.frames()).status(0xC1) == 0x88
        (board,) = (await remote.post("ListBoards"))[1]["data"]
        assert set(board) == {"name", "state", "cause", "message", "selected"}


async def test_a_peer_outside_the_allow_list_gets_nothing(tmp_path):
    async with lab(tmp_path, {"access": {"allow": ["198.51.100.0/24"]}}) as remote:
        for transport in ("tcp", "udp"):
            assert await (await remote.frames(transport)).status(0xC0) == 0x89
        status, answer = await remote.health()
        assert (status, "`allow`" in answer["error"]["message"]) == (403, True)
        with pytest.raises(aiohttp.WSServerHandshakeError):
            await remote.rpc()


@pytest.mark.parametrize("header", ["Forwarded", "X-Forwarded-For"])
async def test_a_request_through_a_proxy_is_remote(share, header):
    bridge = await share(motor_board(remote=False))
    _, answer = await bridge.post("ReadMemory", SCRATCH, 1, headers={header: "127.0.0.1"})
    assert answer["error"]["kind"] == "remote_forbidden"
    assert (await bridge.post("ReadMemory", SCRATCH, 1))[1]["success"]


async def test_a_pulled_cable_ends_a_lease(tmp_path):
    async with lab(tmp_path, {"limits": {"peer_timeout": 3}}) as remote:
        assert await (await remote.frames()).status(0x33, b"\2\0\1") == 0
        local = await remote.local.frames()
        remote.client.ip("link set eth0 down")
        assert await local.status(0x33, b"\2\0\1") == 0x87

        async def freed():
            await asyncio.sleep(0.2)
            return await local.status(0x33, b"\2\0\1") == 0

        await until(freed)


async def test_one_machine_cannot_take_every_connection(tmp_path):
    async with lab(tmp_path, {"limits": {"connections_per_address": 2}}) as remote:
        assert [await (await remote.frames()).status(0xC0) for _ in range(5)] == [0] * 5
        for _ in range(2):  # these have a scope each, so they make no room
            assert await (await remote.frames()).status(0x26, b"\0\1\1\1") == 0
        assert await (await remote.frames()).receive() is None
        assert [await (await remote.local.frames()).status(0xC0) for _ in range(3)] == [0] * 3


async def test_udp_answers_come_from_the_address_that_was_asked(tmp_path):
    async with lab(tmp_path) as remote:
        remote.server.ip("addr add 192.0.2.77/24 dev eth0")
        client = await frames.connect(
            "192.0.2.77", remote.frame_port(), "udp", remote.client.socket
        )
        assert await client.status(0xC0) == 0
        client.close()


async def test_no_route_reaches_outside_the_address_ranges(share):
    bridge = await share(address_ranges=[[SCRATCH, 8], [SCRATCH + 8, 8]])
    client, rpc, edge = await bridge.frames(), await bridge.rpc(), SCRATCH + 14
    threshold_outside = b"\0\2\x0d\0" + uleb(SCRATCH) + b"\4\x91" + uleb(edge)
    for code, payload in [
        (0x21, frames.read_payload(edge, 4)),
        (0x22, b"\0\4"),
        (0x23, write_payload(edge, bytes(4))),
        (0x24, recorder_payload([(edge, 4)], 5)),
        (0x24, threshold_outside),
        (0x26, scope_payload([(SCRATCH, 4), (edge, 4)])),
        (0x2A, uleb(edge + 2)),
    ]:
        assert await client.status(code, payload) == 0x89
    assert (await rpc.error("WriteMemory", SCRATCH, [1] * 1000))["kind"] == "address_forbidden"
    assert {request.code for request in bridge.simulator.board.log} == {0x20}
    assert await client.read(SCRATCH + 4, 12) == (0, bytes(12))


async def test_no_name_and_no_long_write_reaches_outside_the_address_ranges(share):
    bridge = await share(address_ranges=[[SCRATCH, 500]])
    rpc = await bridge.rpc()
    await rpc.call("DefineVariable", {"name": "outside", "addr": SCRATCH + 500, "size": 4})
    (item,) = await rpc.call("ReadMultipleVariables", ["outside"])
    assert item["error"]["kind"] == "address_forbidden"
    assert (await rpc.error("WriteMemory", SCRATCH, [1] * 501))["kind"] == "address_forbidden"
    assert bridge.simulator.board.read(SCRATCH, 501) == bytes(501)
