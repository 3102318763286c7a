"""No client can stop the others, or reach a board that it did not mean."""

import asyncio
import json
import logging
import socket
import time

import aiohttp
import pytest

from fmbridge import suggestions
from fmbridge.data.streaming.sources import NamedSource
from fmbridge.simulator import datatypes
from fmbridge.simulator.motor import COUNT, motor_board
from tests.support.bridge import Doors, running_bridge, until
from tests.support.frames import frame, scope_payload, uleb

SCRATCH = motor_board().address_of("scratch")
LINK = {"kind": "simulator"}
TWO_BOARDS = {"boards": {"left": {"link": LINK}, "right": {"link": LINK}}}
PROXIED = {"X-Forwarded-For": "192.0.2.9"}


@pytest.fixture(autouse=True)
def audited(caplog):
    caplog.set_level(logging.INFO, "fmbridge.audit")


async def test_a_subscription_to_nothing_is_refused(share):
    rpc = await (await share()).rpc()
    await rpc.call("DefineSymbol", "marker", SCRATCH)
    assert "size of 0" in (await rpc.error("Subscribe", ["marker"], 0))["message"]


async def test_a_poll_that_needs_no_transfer_does_not_spin(share, monkeypatch):
    reads = []

    async def read(_source, _variables):
        reads.append(1)
        return [1] if len(reads) < 1000 else await asyncio.Future()

    monkeypatch.setattr(NamedSource, "read", read)
    rpc = await (await share()).rpc()
    await rpc.call("Subscribe", ["gain"], 0)
    await rpc.notification("OnSamples")
    assert len(reads) < 1000


async def test_pipelined_requests_that_need_no_transfer_give_way(share):
    bridge = await share()
    client, usage = await bridge.frames(), bridge.board.usage
    await client.send(frame(1, 0x26, scope_payload([(SCRATCH, 1)])) * 1000)
    while (before := usage.requests) < 1000:
        await asyncio.sleep(0)
        assert usage.requests - before < 500


async def test_a_newcomer_to_an_old_poll_gets_the_clock_as_it_is_now(share, monkeypatch):
    bridge = await share()
    early, late = await bridge.rpc(), await bridge.rpc()
    await early.call("Subscribe", ["gain"], 50)
    before = (await early.notification("OnSamples"))[1][0]["time"]
    real_time = time.time
    monkeypatch.setattr(time, "time", lambda: real_time() + 3600)
    await late.call("Subscribe", ["gain"], 50)
    assert (await late.notification("OnSamples"))[1][0]["time"] > before + 3599


async def test_the_search_for_a_resource_gives_way_at_every_transfer(share):
    board = motor_board(frozen=True)
    for number in range(300):
        board.add_variable(f"more{number}", datatypes.U8)
    bridge = await share(board)
    seeker, operator = await bridge.frames(), await bridge.frames()
    board.log.clear()
    await seeker.send(frame(1, 0x2E, b"\0" + uleb(SCRATCH) + b"\0\1"))
    await until(lambda: board.counts[0x29])
    assert await operator.status(0x30, bytes([COUNT])) == 0
    assert (await seeker.receive())[1] & 0x80
    codes = [request.code for request in board.log]
    assert 0x21 in codes[codes.index(0x30) :]


async def test_no_suggestion_is_made_for_a_name_that_resolves(share, monkeypatch):
    rpc = await (await share()).rpc()
    fields = [{"name": f"f{n}", "type": "u8", "offset": n} for n in range(20)]
    made = []
    monkeypatch.setattr(suggestions, "get_close_matches", lambda *given: made.append(given) or [])
    for name in ("block", "motor"):  # the second is also a structure, which lacks these members
        await rpc.call("DefineDataset", {"name": name, "address": SCRATCH, "fields": fields})
    assert len(await rpc.call("ListVariables")) == 40
    assert not made
    await rpc.error("ReadVariable", "gian")
    assert made


def with_small_window(*arguments):
    made = socket.socket(*arguments)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    return made


async def deaf_socket(doors, message):
    rpc = await doors.rpc()
    rpc.websocket._conn.transport.pause_reading()
    await rpc.websocket.send_json(message)
    return rpc


async def test_unread_output_stays_within_its_budget(caplog):
    budget = 2 << 20
    async with running_bridge({"limits": {"unsent_output": budget}}) as bridge:
        deaf, sockets = Doors(bridge.document, make_socket=with_small_window), []
        everyone = bridge.bridge.hub.connections
        batch = [{"id": n, "method": "rpc.discover"} for n in range(256)]
        for at_once in (8, 1, 1, 1, 1):
            sockets += [await deaf_socket(deaf, batch) for _ in range(at_once)]
            await asyncio.sleep(0.1)
            await until(lambda: not everyone.batched)
        (group,) = everyone._by_machine.values()
        assert sum(sorted(each.unread for each in group)[:-1]) < budget * 1.1
        assert "reads too slowly" in caplog.text
        reader = await bridge.rpc()
        await reader.websocket.send_json(batch[:5])
        assert all("openrpc" in answer["result"] for answer in await reader.receive())
        for rpc in sockets:
            if (transport := rpc.websocket._conn.transport) is not None:
                transport.abort()
        await deaf.close()


async def test_a_client_that_tcp_gives_up_on_leaves_a_line(caplog):
    async with running_bridge({"limits": {"peer_timeout": 1}}) as bridge:
        deaf = Doors(bridge.document, make_socket=with_small_window)
        rpc = await deaf_socket(deaf, [{"id": n, "method": "rpc.discover"} for n in range(5)])
        await until(lambda: "has read nothing for `peer_timeout`" in caplog.text)
        rpc.websocket._conn.transport.abort()
        await deaf.close()


async def test_the_longest_idle_connection_that_holds_nothing_makes_room(share, caplog):
    bridge = await share(settings={"limits": {"connections": 6}})
    subscriber, locker, scoped = await bridge.rpc(), await bridge.rpc(), await bridge.frames()
    await subscriber.call("Subscribe", ["gain"], 1000)
    await locker.call("LockFeature", "recorder", 0)
    assert await scoped.status(0x26, scope_payload([(SCRATCH, 1)])) == 0
    regular, leaked = await bridge.rpc(), []
    for number in range(12):
        await regular.call("GetAppVersion")
        leaked.append(await (bridge.rpc() if number % 2 else bridge.frames()))
        assert await leaked[-1].read(SCRATCH, 1) == (0, b"\0")
    assert await leaked[0].receive() is None
    assert (await bridge.health())[0] == 200
    for client in (subscriber, locker, scoped, regular):
        assert await client.read(SCRATCH, 1) == (0, b"\0")
    assert "disconnected: it was idle" in caplog.text


async def test_a_path_that_is_no_boards_reaches_none():
    async with running_bridge(TWO_BOARDS) as bridge:
        assert (await bridge.post("GetCommPortInfo", path="/rpc?board=right"))[0] == 404
        assert (await bridge.post("GetCommPortInfo", path="/rpc?board=left"))[0] == 200
        near_misses = ("/board/right", "/boards/right/ws", "/right", "/boards", "/x/boards/right")
        for path in (*near_misses, "/?board=right"):
            with pytest.raises(aiohttp.WSServerHandshakeError, match="404"):
                await bridge.rpc(path)
        async with bridge.http.get(f"{bridge.url}/right", headers={"Upgrade": "websocket"}) as got:
            assert "left, right" in await got.text()
        for path in ("/", "/ws", "/rpc"):
            assert (await (await bridge.rpc(path)).call("GetCommPortInfo"))["name"] == "left"


async def test_a_single_board_is_at_any_path_that_names_no_other():
    async with running_bridge() as bridge:
        for path in ("/socket", "/boards/demo/ws"):
            assert await (await bridge.rpc(path)).call("ListBoards")
        with pytest.raises(aiohttp.WSServerHandshakeError, match="404"):
            await bridge.rpc("/board/right")


@pytest.mark.parametrize("wanted", ["rihgt", ["right"]])
async def test_after_a_failed_start_comm_no_board_is_reached(wanted):
    async with running_bridge(TWO_BOARDS) as bridge:
        rpc = await bridge.rpc()
        await rpc.error("StartComm", wanted)
        dataset = {"name": "d", "address": SCRATCH, "fields": [{"name": "a", "type": "u8"}]}
        for call in (("WriteVariable", "gain", 2), ("Transact", 0xC0), ("DefineDataset", dataset)):
            assert "left, right" in (await rpc.error(*call))["message"]
        await rpc.call("StartComm", "left")
        assert await rpc.call("ReadVariable", "gain") == 0.5


async def test_start_comm_tells_nothing_of_a_closed_board():
    closed = {"link": LINK, "local_only": True, "connection_string": "RS232;port=COM7"}
    async with running_bridge({"boards": {"open": {"link": LINK}, "hush": closed}}) as bridge:
        rpc = await bridge.rpc(headers=PROXIED)
        tries = ("hush", "none", "RS232;port=COM7", "RS232;port=COM8")
        answers = {json.dumps(await rpc.error("StartComm", name)) for name in tries}
        assert len(answers) == 1
        assert await rpc.call("StartComm", "hush", "open") == {}


async def test_definitions_and_file_writes_are_logged(share, tmp_path, caplog):
    (tmp_path / "data").mkdir()
    folder = {"path": "data", "exts": [".txt"], "opts": ["w"]}
    rpc = await (await share(settings={"http": {"dirs": [folder]}})).rpc()
    await rpc.call("DefineVariable", {"name": "speed", "addr": "gain"})
    await rpc.call("DefineSymbol", "spot", 0x2000)
    await rpc.call("LocalFileWriteString", await rpc.call("LocalFileOpen", "a.txt", "w"), "abc")
    for line in ("variable 'speed' at 'gain'", "'spot' at 0x2000", "3 bytes into file 'a.txt'"):
        assert line in caplog.text


async def test_dataset_methods_publish_their_level(share):
    document = await (await (await share()).rpc()).envelope("rpc.discover")
    needs = {method["name"]: method["x-needs"] for method in document["methods"]}
    assert (needs["ReadDataset"], needs["WriteDataset"]) == ("level 1", "level 2")
