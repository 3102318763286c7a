"""Fair turns, shared reads and the planner, seen from the board's side of the wire."""

import asyncio
from ipaddress import ip_address

import pytest

from fmbridge.config.loading import validate
from fmbridge.errors import RemoteForbidden
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.policy import Peer
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import motor_board
from tests.support.bridge import until
from tests.support.frames import scope_payload
from tests.support.stalls import stalled

SCRATCH = motor_board().address_of("scratch")
SCATTERED = [Span(SCRATCH + 64 * n, 4) for n in range(8)]
READS, SETOSC, READOSC = (0x21, 0x22), 0x26, 0x27


def sessions(bridge, count, address="127.0.0.1"):
    peer = Peer("test", ip_address(address), 1)
    return [bridge.board.open_session(peer) for _ in range(count)]


def traffic(bridge):
    """Return the requests since the last call, without the heartbeat's and the line's own."""
    log = bridge.simulator.board.log
    taken = [log.popleft() for _ in range(len(log))]
    return [request for request in taken if request.code not in (0x00, 0x20)]


def numbered(**options):
    board = motor_board(frozen=True, **options)
    board.write(SCRATCH, bytes(range(256)) * 16)
    return board


async def test_turns_are_shared_by_time_on_the_wire(share):
    bridge = await share(line={"baud": 115200})
    flooder, polite = sessions(bridge, 2)
    flood = asyncio.gather(*(flooder.read(SCRATCH + n, 238) for n in range(30)))
    small = asyncio.gather(*(polite.read(SCRATCH + 2000 + 8 * n, 4) for n in range(60)))
    await asyncio.gather(flood, small)
    sizes = [len(request.reply.data) for request in traffic(bridge)]
    last_small = len(sizes) - sizes[::-1].index(4)
    assert sizes[:last_small].count(238) < 20  # by count, it would be all 30


async def test_a_stream_of_newcomers_does_not_starve_a_lasting_client(share):
    bridge = await share(line={"baud": 115200})

    async def newcomers(address):
        while True:
            (session,) = sessions(bridge, 1)
            await session.read(address, 200)
            session.close()

    (lasting,) = sessions(bridge, 1)
    streams = [asyncio.create_task(newcomers(SCRATCH + n)) for n in range(3)]
    async with asyncio.timeout(20):
        for _ in range(8):
            await lasting.read(SCRATCH + 1000, 201)
    for stream in streams:
        stream.cancel()
    assert len(traffic(bridge)) < 8 * 8


async def test_a_lost_reply_is_not_charged_to_its_client(share):
    bridge = await share(numbered(without={"base_address"}), line={"baud": 115200}, timeout=1)
    victim, flooder = sessions(bridge, 2)
    bridge.simulator.faults.once("drop_reply", code=READS)
    small = [asyncio.create_task(victim.read(SCRATCH + 2000, 4)) for _ in range(2)]
    await asyncio.gather(*small, *(flooder.read(SCRATCH + n, 238) for n in range(30)))
    sizes = [len(request.reply.data) for request in traffic(bridge)]
    assert sizes[:10].count(4) == 3


async def test_readers_of_the_same_bytes_share_one_transfer_and_nothing_is_cached(share):
    bridge = await share(numbered())
    clients = sessions(bridge, 8)
    assert await asyncio.gather(*(c.read(SCRATCH, 2) for c in clients)) == [b"\0\1"] * 8
    assert len(traffic(bridge)) == 1
    bridge.simulator.board.write(SCRATCH, b"ab")
    assert await clients[0].read(SCRATCH, 2) == b"ab"


async def test_a_read_joins_a_transfer_that_is_on_the_wire(share):
    bridge = await share(numbered(without={"base_address"}), timeout=5)
    first, second = sessions(bridge, 2)
    on_the_wire = asyncio.Event()
    loop = asyncio.get_running_loop()
    bridge.simulator.board.on_request = lambda r: (
        r.code in READS and loop.call_soon_threadsafe(on_the_wire.set)
    )
    bridge.simulator.faults.once("late_reply", code=READS, seconds=0.5)
    early = asyncio.create_task(first.read(SCRATCH, 2))
    await on_the_wire.wait()
    assert await second.read(SCRATCH, 2) == await early
    assert len(traffic(bridge)) == 1


@pytest.mark.parametrize(
    ("make_board", "places"),
    [(motor_board, [(0, 4), (64, 4)]), (legacy_motor_board, [(0, 200)])],
    ids=["two ranges", "one range that the target cuts up"],
)
async def test_a_read_does_not_join_one_whose_first_transfer_has_ended(share, make_board, places):
    board = make_board(frozen=True)
    start = board.address_of("scratch")
    spans = [Span(start + offset, size) for offset, size in places]
    board.write(start, b"old!")
    board.write(spans[-1].end - 4, b"last")
    bridge = await share(board)
    first, second = sessions(bridge, 2)

    def is_last(request):
        return request.reply.data.endswith(b"last")

    with stalled(board, is_last, then=lambda: board.write(start, b"new!")) as reached:
        early = asyncio.create_task(first.read_many(spans))
        await reached.wait()
        late = asyncio.create_task(second.read_many(spans))
        await until(lambda: bridge.board.queue_depth == 2)
    assert ((await early)[0][:4], (await late)[0][:4]) == (b"old!", b"new!")


async def test_a_client_that_is_shut_out_while_it_waits_gets_no_shared_value(share, tmp_path):
    board = numbered()
    bridge = await share(board)
    (local,), (remote,) = sessions(bridge, 1), sessions(bridge, 1, "192.0.2.9")
    assert await remote.read(SCRATCH, 2) == b"\0\1"
    with stalled(board, lambda request: request.code in READS) as reached:
        allowed = asyncio.create_task(local.read(SCRATCH, 2))
        await reached.wait()
        shut_out = asyncio.create_task(remote.read(SCRATCH, 2))
        await until(lambda: bridge.board.queue_depth == 2)
        settings = bridge.document | {"access": {"allow": ["198.51.100.0/24"]}}
        await bridge.bridge.apply(validate(settings, "test", tmp_path))
    assert await allowed == b"\0\1"
    with pytest.raises(RemoteForbidden):
        await shut_out


async def test_identical_scopes_share_one_transfer(share):
    bridge = await share(numbered())
    clients = sessions(bridge, 4)
    for client in clients:
        await client.transact(SETOSC, scope_payload(SCATTERED))
    await clients[0].transact(READOSC, b"\0")
    traffic(bridge)
    replies = await asyncio.gather(*(client.transact(READOSC, b"\0") for client in clients))
    assert [request.reply for request in traffic(bridge)] * 4 == replies


async def test_no_read_passes_its_own_clients_write(share):
    bridge = await share(numbered())
    reader, writer = sessions(bridge, 2)
    work = [reader.read(SCRATCH, 1), writer.write(SCRATCH, b"x"), writer.read(SCRATCH, 1)]
    assert await asyncio.gather(*work) == [b"\0", None, b"x"]


async def test_registers_are_neither_shared_nor_joined(share):
    bridge = await share(numbered(), plain_memory=[[0x08000000, 0x1000]])
    clients = sessions(bridge, 4)
    await asyncio.gather(*(c.read(SCRATCH, 2) for c in clients))
    for _ in range(10):
        await clients[0].read_many([Span(SCRATCH, 2), Span(SCRATCH + 2, 2)])
    assert [len(request.reply.data) for request in traffic(bridge)] == [2] * 24


async def test_a_register_is_not_read_again_when_its_reply_is_lost(share):
    bridge = await share(numbered(), plain_memory=[[0x08000000, 0x1000]])
    client = await bridge.frames()
    assert await client.status(SETOSC, scope_payload([(SCRATCH, 2), (SCRATCH + 2, 2)])) == 0
    for request in (client.read(SCRATCH, 2), client.request(READOSC, b"\0")):
        bridge.simulator.faults.once("corrupt_reply", code=(*READS, READOSC))
        assert await request == (0x88, b"")
    assert len([each for each in traffic(bridge) if each.code != SETOSC]) == 2


async def test_neighbours_are_joined_and_gaps_are_not_read(share):
    bridge = await share(numbered())
    spans = [Span(SCRATCH + 4, 2), Span(SCRATCH, 4), Span(SCRATCH + 7, 1)]
    assert await sessions(bridge, 1)[0].read_many(spans) == [b"\4\5", b"\0\1\2\3", b"\7"]
    assert [(r.code, r.reply.data) for r in traffic(bridge)] == [
        (0x22, b"\0\1\2\3\4\5"),
        (0x22, b"\7"),
    ]


async def test_a_set_that_recurs_earns_a_scope_and_one_that_does_not_gets_none(share):
    bridge = await share(numbered())
    (client,) = sessions(bridge, 1)
    expected = [bridge.simulator.board.read(*span) for span in SCATTERED]
    assert await client.read_many(SCATTERED) == expected
    assert SETOSC not in [request.code for request in traffic(bridge)]
    for _ in range(3):
        await client.read_many(SCATTERED)
    traffic(bridge)
    assert await client.read_many(SCATTERED) == expected
    assert [request.code for request in traffic(bridge)] == [READOSC]
    bridge.simulator.board.reset()
    assert await client.read_many(SCATTERED) == [bridge.simulator.board.read(*s) for s in SCATTERED]


async def test_a_scope_for_part_of_a_set_gives_way_to_one_for_all(share):
    bridge = await share(numbered())
    (client,) = sessions(bridge, 1)
    for spans in (SCATTERED[1:], SCATTERED[:7], SCATTERED):
        for _ in range(40):
            traffic(bridge)
            await client.read_many(spans)
    assert [request.code for request in traffic(bridge)] == [READOSC]


async def test_waiting_reads_of_different_clients_are_gathered(share):
    bridge = await share(numbered())
    clients = sessions(bridge, 8)
    for _ in range(5):
        traffic(bridge)
        values = await asyncio.gather(
            *(c.read(*s) for c, s in zip(clients, SCATTERED, strict=True))
        )
        assert values == [bridge.simulator.board.read(*span) for span in SCATTERED]
    assert [request.code for request in traffic(bridge)] == [READOSC]


async def test_more_sets_than_scopes_do_not_take_them_from_each_other(share):
    bridge = await share(numbered())
    (client,) = sessions(bridge, 1)
    for _ in range(20):
        for offset in (0, 8, 16):
            await client.read_many([Span(span.address + offset, 4) for span in SCATTERED])
    assert bridge.simulator.board.counts[SETOSC] == 2


async def test_tsa_safety_is_learnt_and_a_refused_range_spoils_no_other(share):
    board = motor_board(frozen=True, safety=True)
    table, label = board.address_of("speed_table"), board.address_of("label")
    bridge = await share(board)
    (client,) = sessions(bridge, 1)
    neighbours = [Span(label - 2, 2), Span(label, 2)]
    assert table + 10 == label
    for transfers in (3, 2):
        assert await client.read_many(neighbours) == [board.read(*span) for span in neighbours]
        assert len(traffic(bridge)) == transfers
    for _ in range(10):
        refused, *values = await client.read_many([Span(0x2000FF00, 4), *SCATTERED[:7]])
        assert (refused.status, values) == (0x89, [bytes(4)] * 7)
    assert board.counts[SETOSC] == 1


@pytest.mark.parametrize("lacking", [{"without": {"scope", "base_address"}}, {"max_variables": 3}])
async def test_a_board_with_less_still_gives_every_value(share, lacking):
    bridge = await share(numbered(**lacking))
    (client,) = sessions(bridge, 1)
    for _ in range(30):
        assert await client.read_many(SCATTERED) == [
            bridge.simulator.board.read(*s) for s in SCATTERED
        ]
    assert bridge.simulator.board.counts[SETOSC] <= 7


async def test_a_held_turn_lets_reads_pass_but_no_write_to_its_range(share):
    bridge = await share(numbered())
    holder, reader, writer = sessions(bridge, 3)

    async def job(turn):
        await turn.write(SCRATCH, b"1")
        await turn.let_others_pass(Span(SCRATCH, 2))
        await turn.write(SCRATCH + 1, b"2")
        return await turn.read(SCRATCH, 2)

    work = [holder.hold(job), writer.write(SCRATCH, b"w"), reader.read(SCRATCH, 2)]
    assert await asyncio.gather(*work) == [b"12", None, b"1\1"]
