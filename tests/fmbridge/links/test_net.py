"""The network link against a far end that the test plays, with recorded bytes."""

import asyncio
import socket
from contextlib import asynccontextmanager
from unittest.mock import Mock, call

import pytest

from fmbridge.errors import DamagedReply, LinkError, LinkLost, NoReply
from fmbridge.links import net
from fmbridge.links.net import NetLink
from fmbridge.links.settings import NetSettings
from fmbridge.protocol import net_framing
from fmbridge.protocol.messages import LONG, V4, Exchange, Reply
from tests.support import recordings

READ = Exchange(V4, 0x21, bytes.fromhex("800202"), 2)
MARKER = Exchange(V4, 0x20, b"\0MTU\0", LONG, lambda reply: reply.data.startswith(b"MTU"))
both = pytest.mark.parametrize("transport", ["tcp", "udp"])


class FarEnd:
    def __init__(self, endpoint):
        self.socket = endpoint
        self.loop = asyncio.get_running_loop()

    async def request(self):
        wire, peer = await self.loop.sock_recvfrom(self.socket, 4096)
        if self.socket.type == socket.SOCK_DGRAM:
            self.socket.connect(peer)
        return wire

    def answer(self, request, data, status=0):
        self.socket.send(net_framing.encode(request[2], status, data))


@asynccontextmanager
async def connected(transport):
    kind = socket.SOCK_STREAM if transport == "tcp" else socket.SOCK_DGRAM
    with socket.socket(type=kind) as listener:
        listener.bind(("127.0.0.1", 0))
        if transport == "tcp":
            listener.listen()
        link = NetLink(
            NetSettings(host="localhost", port=listener.getsockname()[1], transport=transport)
        )
        async with asyncio.timeout(20):
            await link.open()
            with listener.accept()[0] if transport == "tcp" else listener as endpoint:
                endpoint.setblocking(False)
                try:
                    yield link, FarEnd(endpoint)
                finally:
                    await link.close()


async def begin(link, far, exchange=READ, timeout=10):
    reply = asyncio.create_task(link.exchange(exchange, timeout))
    return reply, await far.request()


@both
async def test_the_recorded_tour_goes_over_the_link(transport):
    tour = recordings.exchanges("v4", f"{transport}-tour")
    steps = [step for step in tour if step["wire_response"]]
    async with connected(transport) as (link, far):
        for step in steps:
            data = bytes.fromhex(step["data"])
            size = LONG if step["status"] == 0x40 else len(data)
            exchange = Exchange(V4, step["command"], bytes.fromhex(step["payload"]), size)
            reply, wire = await begin(link, far, exchange)
            request, response = (bytes.fromhex(step[k]) for k in ("wire_request", "wire_response"))
            assert wire[:2] + wire[3:] == request[:2] + request[3:]
            far.socket.send(response[:2] + wire[2:3] + response[3:])
            assert await reply == Reply(step["status"], data)


@both
async def test_what_answers_no_request_is_counted_as_stray_bytes(transport):
    async with connected(transport) as (link, far):
        link.watcher = Mock()
        first, request = await begin(link, far)
        far.answer(request, b"ok")
        await first
        link.watcher.count.assert_not_called()
        second, following = await begin(link, far)
        strays = [net_framing.encode(request[2], 0, b"ok")]
        strays += [b"no frame"] if transport == "udp" else []
        for stray in strays:
            far.socket.send(stray)
        far.answer(following, b"go")
        assert (await second).data == b"go"
        assert link.watcher.count.mock_calls == [call("stray_bytes", len(s)) for s in strays]


async def test_a_late_datagram_is_no_answer_even_after_the_sequence_has_wrapped():
    async with connected("udp") as (link, far):
        reply, unanswered = await begin(link, far, timeout=0.01)
        with pytest.raises(NoReply):
            await reply
        for _ in range(600):
            reply, request = await begin(link, far)
            assert request[2] != unanswered[2]
            far.answer(request, b"ok")
            assert (await reply).data == b"ok"
        reply, request = await begin(link, far)
        far.answer(unanswered, b"no")
        far.answer(request, b"ok")
        assert (await reply).data == b"ok"


async def test_doubled_and_damaged_datagrams_are_passed_over():
    async with connected("udp") as (link, far):
        reply, first = await begin(link, far)
        far.answer(first, b"11")
        await reply
        reply, second = await begin(link, far)
        far.answer(first, b"11")
        far.socket.send(net_framing.encode(second[2], 0, b"33")[:-1])
        far.answer(second, b"22")
        assert (await reply).data == b"22"


async def test_tcp_holds_a_request_back_until_the_late_reply_has_come():
    async with connected("tcp") as (link, far):
        reply, first = await begin(link, far, timeout=0.01)
        with pytest.raises(NoReply):
            await reply
        reply = asyncio.create_task(link.exchange(READ, 10))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(far.request(), 0.05)
        far.answer(first, b"11")
        far.answer(await far.request(), b"22")
        assert (await reply).data == b"22"


async def test_tcp_gives_the_session_up_if_the_reply_never_comes(monkeypatch):
    monkeypatch.setattr(net, "_LATE_REPLY_PATIENCE", 0.02)
    async with connected("tcp") as (link, far):
        reply, _ = await begin(link, far, timeout=0.01)
        with pytest.raises(NoReply):
            await reply
        with pytest.raises(LinkLost, match="sessions"):
            await link.exchange(READ, 0.01)
        assert await far.request() == b""


@both
async def test_a_reply_of_another_size_is_no_data(transport):
    async with connected(transport) as (link, far):
        reply, request = await begin(link, far)
        far.answer(request, b"too long")
        with pytest.raises(DamagedReply):
            await reply


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        (lambda endpoint: endpoint.send(b"HTTP/1.1 400 Bad Request\r\n"), "net_garbled"),
        (lambda endpoint: endpoint.close(), "net_lost"),
    ],
)
async def test_a_broken_stream_fails_the_request_at_once_and_all_after_it(mishap, cause):
    async with connected("tcp") as (link, far):
        reply, _ = await begin(link, far)
        mishap(far.socket)
        for attempt in (reply, link.exchange(READ, 10)):
            with pytest.raises(LinkLost) as lost:
                await attempt
            assert lost.value.cause == cause


@pytest.mark.parametrize(("status", "cause"), [(0x88, "far_offline"), (0x89, "far_forbidden")])
async def test_a_far_bridge_that_cannot_serve_is_not_taken_for_silence(status, cause):
    async with connected("tcp") as (link, far):
        reply, request = await begin(link, far, MARKER)
        far.answer(request, b"", status)
        with pytest.raises(LinkError) as error:
            await reply
        assert error.value.cause == cause


@both
async def test_a_port_where_nothing_listens_is_named(transport):
    kind = socket.SOCK_STREAM if transport == "tcp" else socket.SOCK_DGRAM
    with socket.socket(type=kind) as holder:
        holder.bind(("127.0.0.1", 0))
        if transport == "udp":
            holder.connect(holder.getsockname())  # so it hears nobody else
        host, port = holder.getsockname()
        link = NetLink(NetSettings(host=host, port=port, transport=transport))
        with pytest.raises(LinkLost, match="Nothing listens") as lost:
            await link.open()
            await link.exchange(READ, 10)
        await link.close()
    assert lost.value.cause == "net_refused"
