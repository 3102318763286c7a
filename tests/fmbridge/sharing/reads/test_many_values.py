"""How many transfers a large set of values takes, once the planner has settled."""

import random
from ipaddress import ip_address

import pytest

from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.policy import Peer
from fmbridge.sharing.reads.turnaround import Turnaround
from fmbridge.simulator.motor import motor_board

SCRATCH = motor_board().address_of("scratch")
SCATTERED = [Span(SCRATCH + 64 * n, 4) for n in range(64)]


async def transfers_for(share, spans, *, rounds, before=(), **options):
    board = motor_board(frozen=True, **options)
    board.write(SCRATCH, random.Random(1).randbytes(4096))
    doors = await share(board)
    session = doors.board.open_session(Peer("test", ip_address("127.0.0.1"), 1))
    for earlier in before * 20:
        await session.read_many(earlier)
    for _ in range(rounds):
        count = doors.board.usage.transfers
        assert await session.read_many(spans) == [board.read(*span) for span in spans]
    return doors.board.usage.transfers - count


@pytest.fixture
def turnaround(monkeypatch):
    """Stands in for the clock."""

    def set_to(value):
        monkeypatch.setattr(Turnaround, "note", lambda self, *_: setattr(self, "value", value))

    set_to(0)
    return set_to


async def test_neighbours_are_joined_in_whatever_order_they_are_named(share):
    spans = random.Random(1).sample([Span(SCRATCH + 4 * n, 4) for n in range(1000)], 1000)
    assert await transfers_for(share, spans, rounds=1) == 32


async def test_a_set_takes_over_the_scopes_that_held_parts_of_it(share, turnaround):
    before = (SCATTERED[:4], SCATTERED[4:7])
    assert await transfers_for(share, SCATTERED[:8], rounds=60, before=before) == 1


@pytest.mark.parametrize(("slots", "expected"), [(8, 18), (20, 2)])
async def test_scopes_are_filled_as_far_as_the_board_allows(share, turnaround, slots, expected):
    assert await transfers_for(share, SCATTERED[:32], rounds=80, max_variables=slots) == expected


@pytest.mark.parametrize(("count", "most"), [(32, 7), (64, 15)])
async def test_where_transfers_are_dear_a_scope_serves_several_groups(
    share, turnaround, count, most
):
    turnaround(64)
    assert await transfers_for(share, SCATTERED[:count], rounds=50) <= most


@pytest.mark.parametrize(
    ("per_transfer_s", "per_byte_s", "expected"),
    [(1e-4, 87e-6, 0), (1e-4, 11e-6, 6), (1e-3, 0, 256)],
    ids=["115200 baud", "921600 baud", "USB"],
)
def test_the_cost_of_a_transfer_is_measured_through_noise(per_transfer_s, per_byte_s, expected):
    rng, measured = random.Random(1), Turnaround()
    for size in [15, 15, 15, 40] * 16:
        measured.note(size, per_transfer_s + size * per_byte_s + rng.choice([0, 0, 5e-3]))
    assert measured.value == expected


def test_transfers_of_one_size_prompt_a_short_trial():
    measured, values = Turnaround(), []
    for _ in range(64 * 32):
        measured.note(12, 1e-3)
        values.append(measured.value)
    assert values.count(256) == 64
    assert values[-1] == 0
