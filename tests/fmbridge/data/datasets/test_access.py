"""Who may know of, use and define a dataset."""

import asyncio
import contextlib

from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import running_bridge, until
from tests.support.dataset_rig import BASE, CONTENT, DRIVE, VALUES, define, field, start, writes

ALL_REMOTE = {"access": {"trust_loopback": False}}
PASSWORDS = {1: "look", 2: "touch"}
NEW = {"name": "new", "address": BASE, "size": 2}
READS = [("QueryDataset",), ("ReadDataset",), ("ReadDatasetRaw",), ("SubscribeDataset", 10)]
WRITES = [
    ("WriteDataset", {"speed": 1}),
    ("WriteDatasetRaw", 0, [0, 0]),
    ("WriteDatasetField", "speed", 1),
    ("WriteDatasetEncoded", "speed", 1),
    ("DeleteDataset",),
]


async def refusals(client, calls, name="drive"):
    return {(await client.error(method, name, *rest))["kind"] for method, *rest in calls}


@contextlib.asynccontextmanager
async def two_boards(folder, first, second, settings=None):
    """`drive` lies on the second, and a client at `/` is on the first."""
    second.write(BASE, CONTENT)
    with SerialSimulator(first, folder / "a") as a, SerialSimulator(second, folder / "b") as b:
        boards = {"first": {"link": a.link}, "second": {"link": b.link}}
        document = {"boards": boards, "datasets": {"drive": DRIVE | {"board": "second"}}}
        async with running_bridge(document | (settings or {})) as doors:
            yield doors


async def test_a_read_only_client_reads_but_cannot_write_define_or_delete(share):
    access = {"trust_loopback": False, "remote": "read-only"}
    _, client, board = await start(share, settings={"access": access})
    assert (await client.call("ReadDataset", "drive"))["values"] == VALUES
    assert await refusals(client, WRITES) == {"read_only"}
    assert (await client.error("DefineDataset", NEW))["kind"] == "read_only"
    assert await client.call("ListDatasets") == ["drive"]
    assert writes(board) == []


async def test_each_level_needs_its_password(share):
    _, client, _ = await start(share, motor_board(frozen=True, passwords=PASSWORDS))
    assert await client.call("ListDatasets") == []
    assert await refusals(client, [*READS, *WRITES, ("ReadDataset", ["sped"])]) == {
        "password_needed"
    }
    await client.call("Authenticate", "look", 1)
    assert await client.call("ListDatasets") == ["drive"]
    assert await refusals(client, WRITES) == {"password_needed"}
    assert (await client.error("DefineDataset", NEW))["kind"] == "password_needed"
    await client.call("Authenticate", "touch", 2)
    await client.call("DefineDataset", NEW)


async def test_a_subscriber_who_logs_out_gets_no_more_of_anothers_poll(share):
    doors, stayer, _ = await start(share, motor_board(frozen=True, passwords=PASSWORDS))
    leaver = await doors.rpc()
    for client in (stayer, leaver):
        await client.call("Authenticate", "look", 1)
        await client.call("SubscribeDataset", "drive", 20, "always")
        await client.notification("OnDatasetData")
    await leaver.call("Authenticate", "", 0)
    assert (await leaver.notification("OnDatasetError"))[2]["kind"] == "password_needed"
    await stayer.call("ListDatasets")
    stayer.notifications.clear()
    for _ in range(3):
        await stayer.notification("OnDatasetData")
    await leaver.call("ListDatasets")
    assert leaver.notifications == []


async def test_a_dataset_on_another_board_goes_through_a_session_there(tmp_path):
    first, second = motor_board(frozen=True), motor_board(frozen=True)
    async with two_boards(tmp_path, first, second) as doors:
        client, there = await doors.rpc(), doors.bridge.hub.boards["second"].board
        assert (await client.call("WriteDatasetField", "drive", "speed", 7))["job"] == 1
        await define(client, "here", field("x", "u8", 1), address=BASE)
        await define(client, "there", field("x", "u8", 1), address=BASE, board="second")
        assert await client.call("ListDatasets") == ["drive", "here", "there"]
        here = await client.call("ReadDataset", "here")
        assert (here["job"], here["values"]) == (1, {"x": 0})
        await client.call("SubscribeDataset", "there", 10)
        assert (await client.notification("OnDatasetData"))[2]["values"] == {"x": 7}
        assert len(there.sessions) == 1
        await client.close()
        await until(lambda: not there.sessions)


async def test_a_log_in_on_one_board_opens_no_other(tmp_path):
    boards = [motor_board(frozen=True, passwords=PASSWORDS) for _ in range(2)]
    async with two_boards(tmp_path, *boards) as doors:
        client = await doors.rpc()
        await client.call("Authenticate", "touch", 2)
        assert await client.call("ListDatasets") == []
        assert await refusals(client, READS + WRITES) == {"password_needed"}
        error = await client.error("DefineDataset", NEW | {"board": "second"})
        assert error["kind"] == "password_needed"
        assert "connect to /boards/second" in error["msg"]


async def test_a_closed_boards_dataset_looks_like_none(tmp_path):
    boards = motor_board(frozen=True), motor_board(frozen=True, remote=False)
    async with two_boards(tmp_path, *boards, ALL_REMOTE) as doors:
        client = await doors.rpc()
        assert await client.call("ListDatasets") == []
        assert await refusals(client, READS + WRITES) == {"unknown_dataset"}
        assert "drive" not in (await client.error("ReadDataset", "drove"))["msg"]
        for name in ("second", "secend"):
            error = await client.error("DefineDataset", NEW | {"board": name})
            assert error["msg"] == f"Dataset 'new': there is no board '{name}'."
        assert "second" not in (await client.error("DefineDataset", NEW | {"name": "drive"}))["msg"]


async def test_a_board_that_closes_sends_a_remote_subscriber_no_more(tmp_path, monkeypatch):
    monkeypatch.setattr("fmbridge.sharing.supervisor.HEARTBEAT_PERIOD", 0.1)
    first, second = motor_board(frozen=True), motor_board(frozen=True)
    async with two_boards(tmp_path, first, second, ALL_REMOTE) as doors:
        client, there = await doors.rpc(), doors.bridge.hub.boards["second"].board
        await client.call("SubscribeDataset", "drive", 10, "always")
        await client.notification("OnDatasetData")
        second.reflash(remote=False)
        await until(lambda: there.online and not there.open_to_remote)
        await client.notification("OnDatasetError")
        assert await client.call("ListDatasets") == []
        client.notifications.clear()
        await asyncio.sleep(0.1)  # ten periods, in which nothing may come
        assert await refusals(client, READS + WRITES) == {"unknown_dataset"}
        assert client.notifications == []


async def test_before_first_contact_only_local_clients_see_a_dataset(tmp_path):
    boards = {"absent": {"link": {"kind": "serial", "port": str(tmp_path / "none")}}}
    for settings, names, kind in [({}, ["drive"], "offline"), (ALL_REMOTE, [], "unknown_dataset")]:
        document = {"boards": boards, "datasets": {"drive": DRIVE}} | settings
        async with running_bridge(document, online=False) as doors:
            client = await doors.rpc()
            assert await client.call("ListDatasets") == names
            assert await refusals(client, READS) == {kind}
