"""Subscriptions to datasets."""

import asyncio

from aiohttp import web

from tests.support.bridge import until
from tests.support.dataset_rig import BASE, CONTENT, VALUES, define, field, start


async def sample(client):
    return (await client.notification("OnDatasetData"))[2]


async def polled(doors, times):
    before = doors.board.usage.transfers
    await until(lambda: doors.board.usage.transfers >= before + times)


async def test_only_a_change_of_a_fields_own_bits_is_delivered(share):
    doors, client, board = await start(share)
    number = await client.call("SubscribeDataset", "drive", 10)
    assert client.notifications == []
    subscription, name, first = await client.notification("OnDatasetData")
    assert (subscription, name, list(first)) == (
        number,
        "drive",
        ["seq", "job", "time", "values", "invalid"],
    )
    assert (first["seq"], first["values"]) == (1, VALUES)
    board.write(BASE + 2, b"\xff")  # the part of the container that no field has
    await polled(doors, 5)
    board.write(BASE + 3, b"\x59")
    second = await sample(client)
    assert (second["seq"], second["values"]) == (2, VALUES | {"enable": True})
    assert second["job"] > first["job"] + 2
    assert await client.call("UnsubscribeDataset", number) is None
    assert (await client.error("UnsubscribeDataset", number))["kind"] == "bad_argument"


async def test_one_poll_serves_each_subscriber_at_its_own_period(share):
    doors, slow, _ = await start(share)
    fast = await doors.rpc()
    await slow.call("SubscribeDataset", "drive", 300, "always")
    await sample(slow)
    await fast.call("SubscribeDataset", "drive", 11)
    await sample(fast)
    await fast.call("SubscribeDataset", "drive", 0, "always")
    quick = [await sample(fast) for _ in range(80)]
    assert [each["seq"] for each in quick] == list(range(1, 81))
    polls, seconds = (quick[-1][key] - quick[0][key] for key in ("job", "time"))
    assert polls < seconds / 0.010 + 10  # a second poll would nearly double them
    await fast.close()
    thinned = [await sample(slow)]
    while len(thinned) < 4 or thinned[-1]["job"] - thinned[-2]["job"] > 1:  # until it slows down
        thinned.append(await sample(slow))
    assert thinned[-1]["time"] - thinned[0]["time"] > 0.3 * (len(thinned) - 2)


async def test_a_fast_subscriber_speeds_up_a_slow_poll_at_once(share):
    _, client, _ = await start(share)
    await client.call("SubscribeDataset", "drive", 3_600_000)
    await sample(client)
    await client.call("SubscribeDataset", "drive", 10, "always")
    assert [(await sample(client))["seq"] for _ in range(3)] == [1, 2, 3]


async def test_an_outage_is_told_once_and_the_next_sample_always(share):
    doors, client, board = await start(share, timeout=0.2)
    number = await client.call("SubscribeDataset", "drive", 10)
    await sample(client)
    doors.simulator.faults.mute = True
    await until(lambda: not doors.board.online)
    doors.simulator.faults.mute = False
    told, again = await client.receive(), await client.receive()
    assert (told["method"], told["params"][:2]) == ("OnDatasetError", [number, "drive"])
    assert told["params"][2]["kind"] in ("timeout", "offline")
    assert (again["method"], again["params"][2]["values"]) == ("OnDatasetData", VALUES)
    assert board.read(BASE, 12) == CONTENT


async def test_deleting_a_dataset_ends_its_subscriptions(share):
    doors, client, _ = await start(share)
    await define(client, "d", field("x", "u8", 0), address=BASE)
    watcher = await doors.rpc()
    number = await watcher.call("SubscribeDataset", "d", 10)
    await sample(watcher)
    assert await client.call("DeleteDataset", "d") is None
    subscription, name, error = await watcher.notification("OnDatasetError")
    assert (subscription, name, error["kind"]) == (number, "d", "unknown_dataset")
    assert (await watcher.error("UnsubscribeDataset", number))["kind"] == "bad_argument"


async def test_the_end_never_overtakes_the_subscribe_result(share):
    _, client, _ = await start(share)
    await define(client, "d", field("x", "u8", 0), address=BASE)
    calls = [("SubscribeDataset", ["d", 10]), ("DeleteDataset", ["d"]), ("ReadDataset", ["drive"])]
    await client.websocket.send_json([{"id": 1, "method": m, "params": p} for m, p in calls])
    assert len(await client.receive()) == len(calls)
    assert (await client.receive())["method"] == "OnDatasetError"


async def test_polling_ends_with_the_connection(share):
    doors, client, _ = await start(share)
    await client.call("SubscribeDataset", "drive", 10)
    await sample(client)
    await client.close()
    await until(lambda: not doors.board.sessions)
    other = await doors.rpc()
    first = await other.call("ReadDataset", "drive")
    await asyncio.sleep(0.1)  # ten periods, in which nothing may happen
    assert (await other.call("ReadDataset", "drive"))["job"] == first["job"] + 1


async def test_a_slow_client_keeps_only_the_newest_sample(share, monkeypatch):
    doors, client, board = await start(share)
    flowing, send = asyncio.Event(), web.WebSocketResponse.send_str

    async def congested(socket, text):
        await send(socket, text)
        if "OnDatasetData" in text:
            await flowing.wait()

    monkeypatch.setattr(web.WebSocketResponse, "send_str", congested)
    await client.call("SubscribeDataset", "drive", 20, "always")
    assert (await sample(client))["seq"] == 1
    await polled(doors, 6)
    board.write(BASE, b"\0\7")
    await polled(doors, 4)
    flowing.set()
    newest = await sample(client)
    assert newest["seq"] > 4
    assert newest["values"]["speed"] == 7


async def test_subscriptions_need_a_socket_and_share_the_limit(share):
    doors, client, _ = await start(share, settings={"limits": {"subscriptions": 2}})
    _, posted = await doors.post("SubscribeDataset", "drive", 10)
    assert posted["error"]["kind"] == "unsupported"
    await client.call("Subscribe", ["ticks"], 1000)
    await client.call("SubscribeDataset", "drive", 1000)
    assert (await client.error("SubscribeDataset", "drive", 1000))["kind"] == "limit"
