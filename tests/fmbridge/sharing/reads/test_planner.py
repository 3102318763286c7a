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
        traits = traits._replace(turnaround=rng.choice([0, 0, 6, 256]))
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
        new = [t for t in transfers if isinstance(t, Gather) and (t.once or t.parts not in loaded)]
        set_ups = sum(set_up_cost(t.parts, traits) * (repeats if t.once else 1) for t in new)
        total = repeats * sum(cost(t, traits) for t in transfers) + set_ups
        assert sum(not t.once for t in new) + any(t.once for t in new) <= 2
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


SCATTERED = [Span(BASE + 64 * n, 4) for n in range(32)]


def test_scopes_that_hold_parts_of_a_set_make_way_for_one_that_holds_it_all():
    wanted, held = SCATTERED[:8], [tuple(SCATTERED[:4]), tuple(SCATTERED[4:7])]
    assert len(plan(wanted, Traits(238, BASE), held, 0, 32)) == 3
    assert plan(wanted, Traits(238, BASE), held, 0, 32, own=held) == (Gather(tuple(wanted)),)


def test_a_scope_is_set_up_for_each_group_in_turn_only_where_transfers_are_dear():
    def requests(turnaround):
        transfers = plan(SCATTERED, Traits(238, turnaround=turnaround), (), 2, 32)
        return len(transfers) + sum(isinstance(t, Gather) and t.once for t in transfers)

    assert (requests(0), requests(64)) == (2 + 16, 1 + 3 * 2)
