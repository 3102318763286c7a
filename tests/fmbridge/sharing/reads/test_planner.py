"""Seeded properties of the pure read planner."""

import random

import pytest

from fmbridge.protocol.spans import Span
from fmbridge.sharing.reads.planner import (
    Gather,
    Read,
    Traits,
    cost,
    plan,
    read_command,
    set_up_cost,
)

BASE = 0x20000000


def cases():
    rng = random.Random(6)
    for _ in range(1500):
        reach = rng.choice([24, 200, 1 << 20])
        wanted = [
            Span(BASE + rng.randrange(reach), rng.choice([0, 1, 2, 3, 4, 4, 4, 8, 30]))
            for _ in range(rng.randint(1, 24))
        ]
        traits = Traits(
            rng.choice([32, 238]), rng.choice([None, BASE]), rng.random() < 0.7, rng.choice([2, 8])
        )
        values = sorted({span for span in wanted if span.size in (1, 2, 4)})
        loaded = [tuple(values[:2]), (*values[-1:], Span(4, 4)), ()]
        repeats = rng.choice([1, 3, 32])
        yield wanted, traits, loaded, repeats, plan(wanted, traits, loaded, 2, repeats)


def addresses(spans):
    return {address for span in spans for address in range(span.address, span.end)}


def test_each_range_comes_whole_from_exactly_one_transfer():
    for wanted, *_, transfers in cases():
        assert sorted(part for transfer in transfers for part in transfer.parts) == sorted(
            set(wanted)
        )


def test_no_byte_is_read_that_nobody_asked_for():
    for *_, transfers in cases():
        for read in (transfer for transfer in transfers if isinstance(transfer, Read)):
            assert addresses([read.span]) == addresses(read.parts)


def test_every_transfer_is_one_that_the_board_takes():
    kinds = set()
    for _, traits, _, _, transfers in cases():
        for transfer in transfers:
            kinds.add((type(transfer), len(transfer.parts) > 1))
            if isinstance(transfer, Gather):
                sizes = [part.size for part in transfer.parts]
                assert len(sizes) <= traits.scope_slots
                assert sum(sizes) <= traits.mtu
                assert set(sizes) <= {1, 2, 4, 8}
            else:
                assert transfer.span.size <= traits.mtu
                assert traits.joins or transfer.parts == (transfer.span,)
    assert kinds >= {(Read, False), (Read, True), (Gather, True)}


def test_a_plan_with_its_set_ups_never_costs_more_than_single_reads():
    for wanted, traits, loaded, repeats, transfers in cases():
        new = [t.parts for t in transfers if isinstance(t, Gather) and t.parts not in loaded]
        total = repeats * sum(cost(t, traits) for t in transfers) + sum(map(set_up_cost, new))
        assert len(new) <= 2
        assert total <= repeats * sum(cost(Read(span, (span,)), traits) for span in set(wanted))


@pytest.mark.parametrize("offset", [0, 63, 64, -64, -65, 8191, 8192, 1 << 27, -BASE])
def test_the_cost_of_a_read_is_its_length_on_the_wire(offset):
    span = Span(BASE + offset, 4)
    payload = read_command(span, BASE).payload()
    assert len(payload) <= len(read_command(span, None).payload())
    assert cost(Read(span, (span,)), Traits(238, BASE)) == 4 + len(payload) + 3 + 4


def test_eight_scattered_values_take_40_bytes_where_single_reads_take_136():
    wanted, traits = [Span(BASE + 64 * n, 4) for n in range(8)], Traits(238)
    assert sum(cost(t, traits) for t in plan(wanted, traits)) == 136
    assert sum(cost(t, traits) for t in plan(wanted, traits, free_scopes=1, repeats=2)) == 40
