"""Loads. All are equally bare, so that the client's own cost favours no contender.

Every reply is compared with what the board's memory is known to hold.
"""

import contextlib
import json
import os
import random
import re
import select
import struct
import time
import urllib.request
from typing import NamedTuple

from tests.bench.boards import SCRATCH, value_at
from tests.support.bench_rig import NAMES, SCATTERED, connect
from tests.support.frames import crc8, frame, read_payload

LARGE = 238
VALUES = [int.from_bytes(value_at(address, 4), "little") for address in SCATTERED]


class Asker(NamedTuple):
    descriptor: int
    request: bytes
    reply: bytes


def serial_asker(descriptor, address=SCRATCH):
    def wire(message):
        return b"+" + (message + bytes([crc8(message)])).replace(b"+", b"++")

    payload = read_payload(address, 4)
    request = wire(bytes([0x21, len(payload)]) + payload)
    return Asker(descriptor, request, wire(b"\0" + value_at(address, 4)))


def frame_asker(stack, port, address, size=4):
    descriptor = stack.enter_context(connect(port)).fileno()
    request = frame(1, 0x21, read_payload(address, size))
    return Asker(descriptor, request, frame(1, 0, value_at(address, size)))


def _receive(asker):
    reply = os.read(asker.descriptor, len(asker.reply))
    while len(reply) < len(asker.reply) and (
        more := os.read(asker.descriptor, len(asker.reply) - len(reply))
    ):
        reply += more
    assert reply == asker.reply, f"wrong reply: {reply.hex()}"


def one_client(asker, seconds):
    return cycle([asker], seconds)


def time_one(asker):
    start = time.monotonic()
    os.write(asker.descriptor, asker.request)
    _receive(asker)
    return time.monotonic() - start


def cycle(askers, seconds):
    """Make each request in turn, one at a time. Return reads a second."""
    count, start = 0, time.monotonic()
    while (elapsed := time.monotonic() - start) < seconds:
        asker = askers[count % len(askers)]
        os.write(asker.descriptor, asker.request)
        _receive(asker)
        count += 1
    return count / elapsed


def many_clients(askers, seconds):
    """Each keeps one request going. Return reads a second in all."""
    waiting = {asker.descriptor: asker for asker in askers}
    count, start = 0, time.monotonic()
    with select.epoll() as poll:
        for asker in askers:
            poll.register(asker.descriptor, select.EPOLLIN)
            os.write(asker.descriptor, asker.request)
        while waiting:
            ready = poll.poll()
            going = time.monotonic() - start < seconds
            for descriptor, _ in ready:
                _receive(asker := waiting[descriptor])
                count += 1
                if going:
                    os.write(descriptor, asker.request)
                else:
                    del waiting[descriptor]
    return count / (time.monotonic() - start)


def frame_clients(ports, addresses, seconds):
    with contextlib.ExitStack() as stack:
        askers = [frame_asker(stack, ports[n % len(ports)], at) for n, at in enumerate(addresses)]
        return one_client(askers[0], seconds) if len(askers) == 1 else many_clients(askers, seconds)


def frame_cycle(port, seconds):
    """The first second does not count: `connect` learns the cycle in it."""
    with connect(port) as connection:
        askers = [
            Asker(
                connection.fileno(),
                frame(1, 0x21, read_payload(at, 4)),
                frame(1, 0, value_at(at, 4)),
            )
            for at in SCATTERED
        ]
        cycle(askers, 1)
        return cycle(askers, seconds)


def polite_beside_flood(port, seconds):
    """Four clients keep eight large reads waiting. Return a fifth's p99, in their transfers."""
    rng, waits, transfers = random.Random(2), [], 0
    with contextlib.ExitStack() as stack:
        flood = [frame_asker(stack, port, SCRATCH + 512 * (n + 1), LARGE) for n in range(4)]
        polite = frame_asker(stack, port, SCRATCH)
        transfer_time = 1 / one_client(flood[0], 0.3)
        for asker in flood:
            os.write(asker.descriptor, asker.request * 8)
        askers = {asker.descriptor: asker for asker in (*flood, polite)}
        start = time.monotonic()
        next_at = start + 0.2  # once the flood is under way
        asked_at = None
        while time.monotonic() - start < seconds:
            if asked_at is None and time.monotonic() >= next_at:
                asked_at = time.monotonic()
                os.write(polite.descriptor, polite.request)
            for descriptor in select.select(askers, [], [], 0.002)[0]:
                _receive(askers[descriptor])
                if descriptor == polite.descriptor:
                    waits.append(time.monotonic() - asked_at)
                    asked_at, next_at = None, time.monotonic() + rng.uniform(0, 0.02)
                else:
                    transfers += 1
                    os.write(descriptor, askers[descriptor].request)
    assert transfers * transfer_time > seconds / 2, "the flood was starved"
    return sorted(waits)[int(len(waits) * 0.99)] / transfer_time


class WebSocket:
    def __init__(self, stack, port):
        self.socket = stack.enter_context(connect(port))
        self.socket.sendall(
            b"GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        )
        assert self.socket.recv(4096).startswith(b"HTTP/1.1 101")
        self._received = b""

    @staticmethod
    def call(method, *params):
        text = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode()
        size = bytes([0x80 | len(text)]) if len(text) < 126 else struct.pack(">BH", 0xFE, len(text))
        return b"\x81" + size + bytes(4) + text  # a mask of zeros changes nothing

    def messages(self):
        """Wait for data, and return the messages that it completes."""
        data, messages = self._received + self.socket.recv(1 << 16), []
        while len(data) >= 2:
            start = {126: 4, 127: 10}.get(data[1], 2)
            end = start + (data[1] if start == 2 else int.from_bytes(data[2:start]))
            if len(data) < end:
                break
            messages.append(json.loads(data[start:end]))
            data = data[end:]
        self._received = data
        return messages


def read_variable(port, seconds):
    with contextlib.ExitStack() as stack:
        websocket, call = WebSocket(stack, port), WebSocket.call("ReadVariable", NAMES[0])
        count, start = 0, time.monotonic()
        while (elapsed := time.monotonic() - start) < seconds:
            websocket.socket.sendall(call)
            while not (messages := websocket.messages()):
                pass
            assert messages[0]["result"]["data"] == VALUES[0]
            count += 1
        return count / elapsed


def subscribers(port, count, seconds):
    """Return the values a second that the worst served subscriber receives."""
    with contextlib.ExitStack() as stack:
        websockets = {w.socket: w for w in [WebSocket(stack, port) for _ in range(count)]}
        arrivals = {connection: [] for connection in websockets}
        for connection in websockets:
            connection.sendall(WebSocket.call("Subscribe", NAMES, 0))
        warm = time.monotonic() + 0.2
        while time.monotonic() < warm + seconds:
            for connection in select.select(websockets, [], [], 1)[0]:
                for message in websockets[connection].messages():
                    samples = message["params"][1] if "method" in message else []
                    assert all(sample["values"] == VALUES for sample in samples)
                    if samples and (now := time.monotonic()) > warm:
                        arrivals[connection].append((now, len(samples) * len(VALUES)))
        return min(
            sum(values for _, values in got[1:]) / (got[-1][0] - got[0][0])
            for got in arrivals.values()
        )


def subscriber_after_clients(served, seconds):
    """The board's scopes are first left as eight frame clients leave them."""
    frame_clients(served.frame_ports, SCATTERED, 0.3)
    return subscribers(served.http_port, 1, seconds)


def page(port, count, seconds, *, singly=False):
    """Return the values a second for one client's subscriptions to so many scattered bytes."""
    offsets = range(0, 48 * count, 48)
    wanted = [[offset] for offset in offsets] if singly else [offsets]
    with contextlib.ExitStack() as stack:
        websocket, values, warm = WebSocket(stack, port), 0, time.monotonic() + 1.5
        for each in wanted:
            websocket.socket.sendall(
                WebSocket.call("Subscribe", [f"scratch[{n}]" for n in each], 0)
            )
        while (now := time.monotonic()) < warm + seconds:
            for message in websocket.messages():
                number, samples = message.get("params", (1, []))
                expected = [value_at(SCRATCH + offset, 1)[0] for offset in wanted[number - 1]]
                assert all(sample["values"] == expected for sample in samples)
                values += len(samples) * len(expected) * (now > warm)
        return values / (now - warm)


def transfers_for_a_sample(port, count, seconds):
    """Return how many transfers one subscription to so many scattered bytes settles at."""

    def transfers():
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as response:
            return float(
                re.search(rb"^fmbridge_transfers_total\S* (\S+)", response.read(), re.M)[1]
            )

    with contextlib.ExitStack() as stack:
        websocket, names = WebSocket(stack, port), [f"scratch[{48 * n}]" for n in range(count)]
        websocket.socket.sendall(WebSocket.call("Subscribe", names, 0))
        for duration in (1.0, seconds):
            before, samples, end = transfers(), 0, time.monotonic() + duration
            while time.monotonic() < end:
                samples += sum(len(m["params"][1]) for m in websocket.messages() if "params" in m)
        return (transfers() - before) / samples
