"""Reads that crash the board, or that it ignores."""

import pytest

from fmbridge.sharing.reads import pauses
from fmbridge.simulator.motor import motor_board
from tests.support.bridge import until
from tests.support.frames import scope_payload, uleb

SCRATCH = motor_board().address_of("scratch")
NOWHERE, END_OF_RAM = 0x30000000, 0x20010000
SETOSC, READOSC, GETSTRLEN = 0x26, 0x27, 0x2A


@pytest.fixture
def clock(monkeypatch):
    """The time that pauses go by."""
    now = [0.0]
    monkeypatch.setattr(pauses, "monotonic", lambda: now[0])
    return now


async def crashing(share, **options):
    board = motor_board(frozen=True, watchdog=0, **options)
    return board, await share(board, timeout=0.1)


async def test_a_read_that_crashes_is_refused_for_a_time_that_doubles(share, clock, caplog):
    board, bridge = await crashing(share)
    rpc = await bridge.rpc()
    for crashes, seconds in ((4, 5), (5, 10), (6, 20)):
        await until(lambda: bridge.board.online)
        errors = [await rpc.error("ReadMemory", NOWHERE, 4) for _ in range(4)]
        assert all("0x30000000" in error["message"] for error in errors)
        assert (errors[-1]["kind"], len(board.crashes)) == ("timeout", crashes)
        assert f"refused for {seconds} s" in errors[-1]["message"]
        assert f"0x30000000, so such reads are refused for {seconds} s" in caplog.text
        clock[0] += seconds
    board.firmware.memory.map(NOWHERE, 16)
    assert await rpc.call("ReadMemory", NOWHERE, 4) == [0] * 4


async def test_a_board_that_takes_long_to_restart_is_spared_too(share, clock):
    board = motor_board(frozen=True)
    bridge = await share(board, timeout=0.05)
    client = await bridge.frames()
    for _ in range(6):
        await until(lambda: bridge.board.online)
        assert await client.read(NOWHERE, 4) == (0x88, b"")
        board.reset()
    assert len(board.crashes) == 4


@pytest.mark.parametrize("bad", [NOWHERE, END_OF_RAM], ids=["gathered", "joined"])
async def test_only_the_guilty_range_of_a_transfer_is_refused(share, clock, bad):
    board, bridge = await crashing(share)
    guilty, innocent = await bridge.frames(), await bridge.frames()
    assert await guilty.status(SETOSC, scope_payload([(END_OF_RAM - 4, 4), (bad, 4)])) == 0
    for _ in range(6):
        assert await guilty.request(READOSC, b"\0") == (0x88, b"")
        assert await innocent.read(END_OF_RAM - 4, 4) == (0, bytes(4))
    assert len(board.crashes) <= 4


async def test_the_other_names_of_a_subscription_keep_their_values(share, clock):
    board = motor_board(frozen=True, ignored=range(SCRATCH, SCRATCH + 8))
    rpc = await (await share(board, timeout=0.1)).rpc()
    await rpc.call("Subscribe", ["scratch[0]", "pole_pairs"], 10)
    samples = []
    while len(samples) < 20:
        samples += (await rpc.notification("OnSamples"))[1]
    assert {tuple(sample["values"]) for sample in samples} == {(None, 2)}
    assert board.unanswered == 4


async def test_a_walk_through_a_missing_page_is_stopped_whoever_asks(share, clock):
    board, bridge = await crashing(share)
    for offset in range(0, 80, 4):
        assert await (await bridge.frames()).read(NOWHERE + offset, 4) == (0x88, b"")
    assert len(board.crashes) == 6


async def test_a_client_with_many_bad_addresses_is_kept_to_good_areas(share, clock):
    board, bridge = await crashing(share)
    client, other = await bridge.frames(), await bridge.frames()
    assert (await client.read(SCRATCH, 4))[0] == 0
    for page in range(20):
        assert await client.read(NOWHERE + 0x10000 * page, 4) == (0x88, b"")
    assert len(board.crashes) == 6
    assert (await client.read(SCRATCH + 64, 4))[0] == 0
    assert (await other.read(board.address_of("pole_pairs"), 2))[0] == 0


async def test_measuring_a_string_counts_as_a_read(share, clock):
    board, bridge = await crashing(share)
    client = await bridge.frames()
    assert {await client.status(GETSTRLEN, uleb(NOWHERE)) for _ in range(5)} == {0x88}
    assert len(board.crashes) == 6


async def test_a_bad_line_does_not_put_a_good_range_in_quarantine(share, clock):
    bridge = await share(timeout=0.1)
    client = await bridge.frames()
    for losses in (3, 5, 5):
        for _ in range(losses):
            bridge.simulator.faults.once("drop_reply", code=0x22)
        statuses = [(await client.read(SCRATCH, 4))[0] for _ in range(4)]
        assert statuses[-1] == 0
