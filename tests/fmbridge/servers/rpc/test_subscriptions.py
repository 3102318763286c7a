import asyncio
from collections import Counter
from itertools import pairwise

import pytest

from fmbridge.servers.rpc.state import outbox
from fmbridge.simulator.motor import motor_board
from tests.support.boards import PagesFirmware, pages_board
from tests.support.bridge import until


async def samples(client):
    async with asyncio.timeout(30):
        while True:
            for sample in (await client.notification("OnSamples"))[1]:
                yield sample


async def first(client, wanted=lambda sample: True):
    async for sample in samples(client):
        if wanted(sample):
            return sample
    return None


async def take(client, count):
    taken = []
    await first(client, lambda sample: taken.append(sample) or len(taken) == count)
    return taken


def failed(kind):
    return lambda sample: sample.get("errors", {}).get("0", {}).get("kind") == kind


def is_good(sample):
    return "errors" not in sample


async def quiet_after(client, doors):
    """Return what is sent to `client` while the board serves many more transfers."""
    start = doors.board.usage.transfers
    await until(lambda: doors.board.usage.transfers > start + 300)
    await client.call("ListBoards")
    return client.notifications


@pytest.mark.parametrize("period", [0, 5, 25])
async def test_samples_come_in_order_and_only_between_the_two_replies(share, period):
    client = await (await share(motor_board())).rpc()
    number = await client.call("Subscribe", ["ticks", "gain"], period)
    assert not client.notifications
    taken = await take(client, 10)
    assert all(a["time"] < b["time"] and a["values"] <= b["values"] for a, b in pairwise(taken))
    assert {sample["values"][1] for sample in taken} == {0.5}
    await client.call("Unsubscribe", number)
    client.notifications.clear()
    await client.call("SendAppCommand", 4, [6])  # which takes 60 ms
    assert not client.notifications


async def test_subscribers_share_one_poll_that_ends_with_the_last(share):
    doors = await share(pages_board())
    clients = [await doors.rpc() for _ in range(4)]
    for client in clients:
        await client.call(
            "DefineVariable", {"name": "x", "addr": "var16", "size": 2, "type": "int"}
        )
        await client.call("Subscribe", ["x"], 0)
    late = (await take(clients[3], 20))[-1]
    assert await first(clients[0], lambda sample: sample["time"] >= late["time"]) == late
    await clients[0].close()  # the one whose session did the reading
    doors.simulator.board.tick()
    assert (await first(clients[3], lambda s: s["values"] != [1600]))["values"] == [1601]
    for client in clients[1:]:
        await client.close()
    await until(lambda: not [t for t in asyncio.all_tasks() if "_Poll" in repr(t.get_coro())])


async def test_a_newcomer_does_not_wait_a_long_period_out(share):
    doors = await share(pages_board())
    early, late = await doors.rpc(), await doors.rpc()
    await early.call("Subscribe", ["var16"], 3_600_000)
    assert (await first(early))["values"] == [1600]
    doors.simulator.board.tick()
    await late.call("Subscribe", ["var16"], 3_600_000)
    assert (await first(late))["values"] == [1601]
    await early.call("ListBoards")
    assert not early.notifications


async def test_a_failing_variable_spoils_no_others(share):
    client = await (await share(pages_board(safety=True))).rpc()
    await client.call("DefineVariable", {"name": "guarded", "addr": 0x20008000, "size": 4})
    await client.call("Subscribe", ["guarded", "var16"], 5)
    sample = await first(client)
    assert (sample["values"], list(sample["errors"])) == ([None, 1600], ["0"])


async def test_a_subscription_outlives_a_replug_with_new_firmware(share):
    doors = await share(pages_board())
    client = await doors.rpc()
    await client.call("Subscribe", ["var32"], 5)
    await first(client)
    doors.simulator.unplug()
    assert (await first(client, failed("offline")))["values"] == [None]
    doors.simulator.board.reflash(PagesFirmware(padding=64), build_date="later")
    doors.simulator.board.set("var32", 7)
    doors.simulator.replug()
    assert (await first(client, is_good))["values"] == [7]


@pytest.mark.parametrize("leaver", [0, 1], ids=["the reader", "a passenger"])
async def test_a_subscriber_who_logs_out_gets_nothing_from_a_shared_poll(share, leaver):
    doors = await share(pages_board(passwords={1: "secret"}))
    clients = [await doors.rpc(), await doors.rpc()]
    for client in clients:
        await client.call("Authenticate", "secret", 1)
        await client.call("Subscribe", ["var16"], 0)
        await first(client)
    leaving, staying = clients[leaver], clients[1 - leaver]
    await leaving.call("Authenticate", "", 0)
    await first(leaving, failed("password_needed"))
    doors.simulator.board.tick()
    assert not await quiet_after(leaving, doors)
    assert (await first(staying, lambda s: s["values"] != [1600]))["values"] == [1601]
    await leaving.call("Authenticate", "secret", 1)
    assert (await first(leaving))["values"] == [1601]


async def test_clearing_the_remote_flag_ends_a_remote_subscribers_values(share):
    doors = await share(pages_board())
    local, remote = await doors.rpc(), await doors.rpc(headers={"X-Forwarded-For": "192.0.2.1"})
    for client in (local, remote):
        await client.call("Subscribe", ["var16"], 0)
    doors.simulator.board.reflash(remote=False)
    await first(remote, failed("remote_forbidden"))
    assert not await quiet_after(remote, doors)


async def test_a_slow_client_is_told_of_its_gap_and_slows_no_other(share, monkeypatch):
    monkeypatch.setattr(outbox, "_OUTBOX_SIZE", 1000)
    doors = await share(pages_board())
    # Filling a loopback socket's buffers would take minutes, so stall its sender instead.
    flowing, enter = asyncio.Event(), outbox.Outbox.__init__

    def stalled(self, send, on_growth):
        async def send_later(text):
            await flowing.wait()
            await send(text)

        enter(self, send_later, on_growth)

    with monkeypatch.context() as patch:
        patch.setattr(outbox.Outbox, "__init__", stalled)
        slow = await doors.rpc()
        await slow.call("Subscribe", ["var16"], 1)
    quick = await doors.rpc()
    await quick.call("Subscribe", ["var16"], 1)
    times = [sample["time"] for sample in await take(quick, 200)]
    flowing.set()
    seen = []
    after = await first(slow, lambda sample: "gap" in sample or seen.append(sample["time"]))
    times += [s["time"] for s in (await take(quick, 1))]
    assert after["gap"] >= len([time for time in times if seen[-1] < time < after["time"]]) > 0


async def test_limits_and_mistakes_are_refused_at_once(share):
    doors = await share(pages_board(), {"limits": {"subscriptions": 1}})
    client = await doors.rpc()
    assert (await client.error("Subscribe", ["var16", "var61"]))["kind"] == "unknown_symbol"
    await client.call("Subscribe", ["var16"])
    assert (await client.error("Subscribe", ["var32"]))["kind"] == "limit"
    assert (await doors.post("Subscribe", ["var16"]))[1]["error"]["kind"] == "unsupported"


async def test_events_reach_only_those_who_asked(share):
    doors = await share(pages_board())
    listener, deaf = await doors.rpc(), await doors.rpc()
    await listener.call("EnableEvents", True)
    await deaf.call("FireCustomEvent", "hello")
    assert await listener.notification("OnCustomEvent") == ["hello"]
    await listener.call("SetupRecorder", 0, {"pointsTotal": 4}, ["var16"])
    await listener.call("StartRecorder", 0)
    doors.simulator.board.tick()
    await listener.call("StopRecorder", 0)
    assert await listener.notification("OnRecorderDone") == []
    doors.simulator.unplug()
    assert await listener.notification("OnCommPortStateChanged") == [False]
    doors.simulator.replug()
    assert await listener.notification("OnBoardDetected") == []
    await deaf.call("ListBoards")
    assert not deaf.notifications


@pytest.mark.parametrize("period_ms", [0, 50])
async def test_a_page_s_single_subscriptions_are_read_together(share, period_ms):
    board = motor_board(frozen=True, without={"scope"})
    board.write(board.address_of("scratch"), bytes(range(30)))
    doors = await share(board)
    client, samples = await doors.rpc(), Counter()
    ids = [await client.call("Subscribe", [f"scratch[{n}]"], period_ms) for n in range(30)]

    async def receive(count):
        while min(samples[number] for number in ids) < count:
            number, batch = await client.notification("OnSamples")
            assert all(sample["values"] == [ids.index(number)] for sample in batch)
            assert all(a["time"] < b["time"] for a, b in pairwise(batch))
            samples[number] += len(batch)

    await receive(3)
    board.counts.clear()
    before = samples.total()
    await receive(max(samples.values()) + 20)
    transfers = board.counts[0x21] + board.counts[0x22]
    assert (samples.total() - before) / 30 / 2 < transfers < (samples.total() - before) / 5
