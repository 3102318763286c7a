"""Many variables cost no more round trips than one."""

import pytest

from fmbridge.client import AsyncClient, errors
from fmbridge.client.connection import Connection
from fmbridge.simulator import datatypes as c
from tests.support.reflash import build, plain_board

NAMES = [f"wide_{n}" for n in range(20)]


@pytest.fixture
async def bench(share, monkeypatch):
    """`trips` gets a method each time that the client sends with nothing under way."""
    firmware, trips, under_way = build(), [], []
    for n, name in enumerate(NAMES):
        firmware.add_variable(name, c.U64, (1 << 60) + n)
    firmware.add_variable("table", c.U8, length=1200)
    call = Connection.call

    async def counted(self, method, *more):
        trips.extend([] if under_way else [method])
        under_way.append(method)
        try:
            return await call(self, method, *more)
        finally:
            under_way.pop()

    monkeypatch.setattr(Connection, "call", counted)
    doors = await share(board := plain_board(firmware), {"limits": {"message_size": 40_000}})
    async with AsyncClient(doors.url) as client:
        yield client, board, trips


async def test_read_many_of_wide_integers(bench):
    client, _, trips = bench
    assert list((await client.read_many(NAMES)).values()) == [(1 << 60) + n for n in range(20)]
    assert len(trips) == 2


async def test_write_many(bench):
    client, board, trips = bench
    await client.write_many(dict.fromkeys(NAMES, 5))
    assert ([board.get(name) for name in NAMES], len(trips)) == ([5] * 20, 1)


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        ({"nothing": 1}, errors.UnknownSymbol),
        ({"limit": -1}, errors.OutOfRange),
        ({"limit": float("nan")}, errors.BadValue),
        ({"": 1}, errors.BadArgument),
    ],
)
async def test_write_many_stops_at_the_first_failure(bench, bad, error):
    client, board, _ = bench
    with pytest.raises(error):
        await client.write_many({"speed": 1} | bad | {"brake": 2})
    assert [board.get(name) for name in ("speed", "limit", "brake")] == [1, 22, 33]


async def test_write_many_keeps_within_the_size_of_a_message(bench):
    client, board, _ = bench
    await client.write_many({f"table[{n}]": 9 for n in range(1200)})
    assert board.read(board.address_of("table"), 1200) == b"\t" * 1200
