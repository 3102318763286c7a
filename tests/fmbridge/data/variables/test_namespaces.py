"""What one connection defines never redirects a name for another."""

import pytest

from tests.support.reflash import plain_board, state


async def leave_behind(doors, method, *params):
    script = await doors.rpc()
    await script.call(method, *params)
    await script.close()


@pytest.mark.parametrize("name", ["speed", "configured"])
@pytest.mark.parametrize("by_number", [False, True])
async def test_an_inherited_definition_that_points_elsewhere_is_ambiguous(share, name, by_number):
    doors = await share(board := plain_board(), variables=[{"name": "configured", "addr": "brake"}])
    addr = board.address_of("limit") if by_number else "limit"
    await leave_behind(doors, "DefineVariable", {"name": name, "addr": addr, "size": 4})
    client, before = await doors.rpc(), state(board)
    for call in (("WriteVariable", name, 99), ("ReadVariable", name), ("Subscribe", [name])):
        assert (await client.error(*call))["kind"] == "ambiguous_symbol"
    assert state(board) == before
    await client.call("DeleteVariable", name)
    assert await client.call("ReadVariable", name) != 22


async def test_one_that_points_at_the_same_place_may_give_it_another_type(share):
    doors = await share(plain_board())
    await leave_behind(doors, "DefineVariable", {"name": "speed", "addr": "speed", "shift": 1})
    assert await (await doors.rpc()).call("ReadVariable", "speed") == 5


async def test_a_name_that_has_been_used_keeps_its_meaning(share):
    doors = await share(board := plain_board())
    await leave_behind(doors, "DefineVariable", {"name": "x", "addr": "brake"})
    await leave_behind(doors, "DefineSymbol", "s", "band", "band_t")
    client = await doors.rpc()
    assert [await client.call("ReadVariable", n) for n in ("speed", "x", "s.low")] == [11, 33, 1]
    for name in ("speed", "x"):
        await leave_behind(doors, "DefineVariable", {"name": name, "addr": "limit"})
    await leave_behind(doors, "DefineSymbol", "s", "limit", "band_t")
    for name in ("speed", "x", "s.low"):
        await client.call("WriteVariable", name, 99)
    assert state(board) == {"speed": 99, "limit": 22, "brake": 99, "band": {"low": 99, "high": 2}}


async def test_a_name_that_was_unknown_can_still_be_inherited(share):
    doors = await share(plain_board())
    client = await doors.rpc()
    await client.error("ReadVariable", "x")
    await leave_behind(doors, "DefineVariable", {"name": "x", "addr": "limit"})
    assert await client.call("ReadVariable", "x") == 22
