"""Lines on which the whole suite would take minutes get the part that moves few bytes."""

import asyncio

import pytest

from fmbridge.protocol import commands as c
from fmbridge.protocol.messages import OK, Reply
from tests.conformance.test_every_link import (  # noqa: F401 - they run here too
    test_a_command_runs_and_gives_its_result_and_data,
    test_a_masked_write_changes_only_its_bits,
    test_equal_answers_in_a_row_are_each_a_fresh_read,
)
from tests.support.conformance_rig import PATIENT, Pair

SLOW = [
    Pair("serial", line="spaced"),
    Pair("serial", "legacy", line="spaced"),
    Pair("serial", line="distant"),
]
pytestmark = [
    pytest.mark.asyncio(loop_scope="module"),
    pytest.mark.parametrize("rig", SLOW, ids=str, indirect=True),
]

TIMEOUT = PATIENT


async def test_several_clients_are_each_served(rig, client, scratch):
    async def write_and_read(number):
        address, value = scratch + 8 * number, b"++%d" % number
        async with rig.front.client() as own:
            assert await own.request(c.WriteMemory(address, value)) == OK
            assert await own.request(c.ReadMemory(address, 3)) == Reply(0, value)

    await asyncio.gather(*map(write_and_read, range(3)))
