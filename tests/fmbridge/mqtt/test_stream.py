import asyncio
import random

import pytest

from fmbridge.mqtt import clocks, topics
from fmbridge.mqtt.clocks import BridgeClock, ClientClock
from fmbridge.mqtt.packets import Kind, Packet
from fmbridge.mqtt.stream import Ended, Stream


def joined(largest=1 << 20):
    """Return two ends, and the packets that each has sent."""
    wires = [], []
    ends = [
        Stream(1, "key", clock, wire.append, largest=largest, timeout=60)
        for clock, wire in zip((ClientClock(0.0, 0.0), BridgeClock()), wires, strict=True)
    ]
    return *ends, *wires


def carry(wire, end):
    while wire:
        end.feed(Packet.decode(wire.pop(0)), 0)


@pytest.mark.parametrize("seed", range(30))
async def test_what_arrives_is_the_start_of_what_was_sent_whatever_the_broker_does(seed):
    chance = random.Random(seed)
    client, bridge, up, _ = joined()
    sent = [chance.choice(["é" * 20_000, b"", chance.randbytes(50), str(n)]) for n in range(6)]
    for message in sent:
        client.post(message)
    client.close("done")
    for _ in range(chance.randrange(4)):
        up.insert(chance.randrange(len(up) + 1), chance.choice(up))
    if seed % 2:
        del up[chance.randrange(len(up))]
    carry(up, bridge)
    bridge.end("enough")
    received = []
    with pytest.raises(Ended):
        while True:
            received.append((await bridge.receive()).message)
    assert received == (sent if bridge.was_orderly else sent[: len(received)])


async def test_a_reader_that_takes_nothing_stops_the_sender():
    client, bridge, up, down = joined()
    for _ in range(1000):
        bridge.post("x" * 1000)
    assert len(down) < 150
    for _ in range(1000):
        carry(down, client)
        await asyncio.wait_for(client.receive(), 5)
        carry(up, bridge)
    assert (bridge.unsent, client.end_cause) == (0, None)


async def test_a_sender_that_ignores_the_window_is_cut_off():
    _, bridge, _, _ = joined()
    for seq in range(1, 1000):
        bridge.feed(Packet(Kind.TEXT, 1, "key", seq), 0)
    assert "window" in bridge.end_cause


async def test_a_sign_of_life_vouches_for_no_time_after_a_message_that_waits():
    client, _, up, _ = joined()
    client.post(bytes(1 << 19))
    await asyncio.sleep(0.01)
    client.signal()
    first, *_, tick = map(Packet.decode, up)
    assert (tick.kind, tick.held) == (Kind.TICK, first.held)


@pytest.mark.parametrize("seed", range(20))
def test_a_request_is_never_taken_for_newer_than_it_is(seed, monkeypatch):
    chance, now = random.Random(seed), 1000.0
    monkeypatch.setattr(clocks, "monotonic", lambda: now)
    offset, rate = chance.uniform(-1e6, 1e6), chance.choice([0.9998, 1, 1.0002])
    bridge, client, arrived_at = BridgeClock(), ClientClock(0, offset + rate * now), now
    for _ in range(2000):
        now += 0.5
        stamp, _ = bridge.mark(now)
        way = chance.choice([0.001, 0.05, 3])
        arrived_at = max(arrived_at, now + way)
        client.read(stamp, 0, offset + rate * arrived_at)
        made_at = arrived_at + chance.uniform(0, 0.5)
        mark = client.mark(offset + rate * made_at)
        judged = bridge.read(*mark, made_at + chance.choice([0.001, 100]))
        assert made_at - 3.01 < judged < made_at + 0.002


def test_damaged_packets_are_no_packets():
    chance = random.Random(1)
    good = Packet(Kind.TEXT, 1, "key", 2, 3, 4.5, -0.25, b"a\nb")
    assert Packet.decode(good.encode()) == good
    odd = [b"", b"[]", b"[" * 1000, b'{"kind":"new"}', b'{"kind":"text","seq":true}']
    odd += [b'{"kind":"text","held":NaN}', b'{"kind":"text","stamp":1e999}', b"\xff\xfe\0"]
    assert [Packet.decode(payload) for payload in odd] == [None] * len(odd)
    for _ in range(2000):
        damaged = bytearray(good.encode())
        damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        packet = Packet.decode(bytes(damaged))
        assert packet is None or list(map(type, packet)) == list(map(type, good))


def test_an_account_stays_one_level_of_a_topic():
    assert topics.account_level("a/b+#%@lab") == "a%2Fb%2B%23%25@lab"
