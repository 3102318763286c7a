"""Every link on a bad wire: a value is exact or an error, and a change runs at most once."""

import random

import pytest

from fmbridge.protocol import commands as c
from fmbridge.protocol.messages import OK, Reply
from fmbridge.simulator.faults import WRITES
from fmbridge.simulator.motor import COUNT, ECHO_PORT
from fmbridge.simulator.v4.recorder import RecordedVariable
from tests.support import legacy_rig as steps
from tests.support.conformance_rig import OFFLINE, OUTCOME_UNKNOWN, PAIRS, READS, SHORT

pytestmark = pytest.mark.asyncio(loop_scope="module")

TIMEOUT = SHORT
STATUS = c.GetRecorder(0, 0x84)
SEND_COMMAND, PIPE = {0x30, 0x10}, {0x28, 0x15}
LOSSES = ("drop_request", "drop_reply", "corrupt_request", "corrupt_reply", "late_reply")
FRAGMENT_FAULTS = (
    *("lose_fragment", "double_fragment", "swap_fragments"),
    *("lose_request_fragment", "double_request_fragment", "swap_request_fragments"),
)


def lose_reply(rig, codes):
    """Return what the client may hear. TCP delays what other links lose, perhaps not by enough."""
    is_tcp = rig.pair.wire == "tcp"
    rig.simulator.faults.once("late_reply" if is_tcp else "drop_reply", code=codes, seconds=0.6)
    return (OUTCOME_UNKNOWN, OK) if is_tcp else (OUTCOME_UNKNOWN,)


async def test_a_pipe_carries_every_byte_once(rig, client):
    if not rig.pair.has_driver:
        assert await client.insist(c.Pipe(ECHO_PORT, toggle=False)) == Reply(0x81)
        return
    sent = unsent = random.Random(4).randbytes(500)
    received = output = b""
    for turn in range(200):
        if turn == 2:
            lose_reply(rig, PIPE)
        request = c.Pipe(ECHO_PORT, bool(turn % 2), len(output), unsent[:100])
        data = (await client.insist(request, (OFFLINE, OUTCOME_UNKNOWN))).require("echo")
        unsent, output = unsent[data[1] :], data[2:]
        received += output
        rig.board.tick()
        if len(received) >= len(sent) and not output:
            break
    assert received == sent


# A probe sends no replies that could be lost.
@pytest.mark.parametrize("rig", [p for p in PAIRS if p.has_driver], ids=str, indirect=True)
async def test_a_change_whose_reply_is_lost_runs_once_and_is_reported(rig, client, scratch):
    board = rig.board
    for change, codes in (
        (c.WriteMemory(scratch, b"once"), WRITES),
        (c.SendAppCommand(COUNT), SEND_COMMAND),
    ):
        before, answers = sum(board.counts[code] for code in codes), lose_reply(rig, codes)
        assert await client.insist(change) in answers
        assert await client.insist(c.ReadMemory(scratch, 4)) == Reply(0, b"once")
        assert sum(board.counts[code] for code in codes) == before + 1
    assert await client.insist(c.GetAppStatus()) == Reply(0, b"\xfe")
    board.tick()
    assert await client.insist(c.GetAppStatus()) == Reply(0, b"\1")
    assert board.get("command_count") == 1


async def test_after_any_fault_a_read_is_exact_or_an_error(rig, client, scratch):
    if not rig.pair.has_driver:
        assert await client.insist(c.ReadMemory(0x30000000, 4)) == Reply(0x89)
        assert (await client.insist(c.ReadMemory(scratch, 4))).ok
        return
    faults, wire = rig.simulator.faults, rig.pair.wire
    extra = {"serial": ("noise", "collision"), "can": FRAGMENT_FAULTS, "canfd": FRAGMENT_FAULTS}
    # On TCP a lost request is the same silence as a lost reply, which takes 2 s to wait out.
    for number, kind in enumerate((*LOSSES[wire == "tcp" :], *extra.get(wire, ()))):
        size = 4 if kind in LOSSES or "request" in kind or "double" in kind else 50
        before = faults.injected[kind]
        faults.once(kind, code=READS, seconds=1.5 * TIMEOUT)
        for address in range(scratch + 64 * number, scratch + 64 * number + 12, 4):
            reply = await client.insist(c.ReadMemory(address, size))
            assert reply == Reply(0, rig.board.read(address, size)), kind
        assert faults.injected[kind] == before + 1
    counted = (rig.far or rig.front).state.usage.line_faults
    assert counted["retries"] or wire == "tcp"  # there, a fault ends the connection
    if wire in ("serial", "can", "canfd"):
        assert all(counted.values())


@pytest.mark.parametrize("rig", [p for p in PAIRS if p.has_driver], ids=str, indirect=True)
async def test_a_recording_does_not_outlive_a_reset(rig, client, scratch):
    board = rig.board
    if rig.pair.generation == "v4":  # such firmware can start a recorder of the same shape itself
        board.options.own_recording = ([RecordedVariable(scratch + 4, 4, 0x51, 0)], 20)
    assert await client.insist(steps.set_recorder([(scratch, 4, 0, 0)], 20, start=True)) == OK
    assert await client.insist(STATUS) == Reply(0x40, b"\2")
    with board.lock:
        board.reset()
        board.tick(100)
    assert await client.insist(STATUS) == Reply(0x40, b"\0")
