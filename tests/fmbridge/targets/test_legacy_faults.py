"""Legacy boards on a bad line: a reply is exact or an error, and a write runs at most once."""

import random

import pytest

from fmbridge.errors import BoardChanged, BridgeError, NoReply, OutcomeUnknown
from fmbridge.protocol import commands as c
from fmbridge.protocol.messages import OK, Reply
from fmbridge.simulator.datatypes import align
from fmbridge.simulator.faults import WRITES, Faults
from fmbridge.simulator.legacy.board import LegacyBoard
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import MotorFirmware
from fmbridge.targets.legacy import LegacyTarget
from tests.support.legacy_rig import SHORT, attempt, insist, on_serial, read

PATTERN = bytes(range(1, 201))


def patterned(variant="standard"):
    board = legacy_motor_board(variant, frozen=True, log_size=10000)
    scratch = align(board.address_of("scratch"), 8)
    board.write(scratch, PATTERN)
    return board, scratch


async def assert_in_step(target, scratch):
    for at in range(0, 16, 4):
        assert await insist(target, c.ReadMemory(scratch + at, 4)) == (0, PATTERN[at : at + 4])


@pytest.mark.parametrize("variant", ["standard", "minimal"])
@pytest.mark.parametrize("timeouts_late", [1.5, 10])
async def test_a_late_reply_is_never_taken_for_the_next(variant, timeouts_late):
    board, scratch = patterned(variant)
    async with on_serial(board, timeout=SHORT) as rig:
        rig.faults.once("late_reply", seconds=timeouts_late * SHORT)
        late = await attempt(rig.target, c.ReadMemory(scratch + 100, 4))
        assert isinstance(late, BridgeError) or late.data == PATTERN[100:104]
        await assert_in_step(rig.target, scratch)


async def test_a_write_whose_reply_is_lost_is_not_repeated():
    board, scratch = patterned()
    async with on_serial(board, timeout=3 * SHORT) as rig:
        rig.faults.once("drop_reply", code=WRITES)
        with pytest.raises(OutcomeUnknown):
            await rig.target.request(c.WriteMemory(scratch + 100, bytes(200)))
        await assert_in_step(rig.target, scratch)
    assert board.counts[0x05] == 1


async def test_a_write_that_the_board_did_not_receive_is_sent_again():
    board, scratch = patterned()
    async with on_serial(board) as rig:
        rig.faults.once("corrupt_request", code=WRITES)
        assert await rig.target.request(c.WriteMemory(scratch, b"new!")) == OK
    assert (board.read(scratch, 4), board.counts[0x05]) == (b"new!", 1)


async def test_only_reads_of_plain_memory_are_retried():
    board, scratch = patterned()
    async with on_serial(board) as rig:
        rig.faults.once("corrupt_reply", code=0xE2)
        with pytest.raises(NoReply):
            await rig.target.request(c.ReadMemory(scratch, 4, volatile=True))
        assert board.counts[0xE2] == 1
        rig.faults.once("corrupt_reply", code=0xE2)
        assert await read(rig.target, scratch, 4) == PATTERN[:4]
        assert board.counts[0xE2] == 4  # on a damaged line, two readings must agree


@pytest.mark.parametrize("variant", ["standard", "minimal", "word16"])
async def test_random_faults_never_give_a_wrong_value_or_a_repeated_write(variant):
    (board, scratch), rng = patterned(variant), random.Random(5)
    kinds = (
        "drop_request",
        "drop_reply",
        "corrupt_request",
        "corrupt_reply",
        "late_reply",
        "noise",
    )
    async with on_serial(board, timeout=SHORT / 2, faults=Faults(6, lateness=SHORT)) as rig:
        rig.faults.rates = dict.fromkeys(kinds, 0.01)
        confirmed = set()
        for number in range(60):
            at, size = rng.randrange(150), rng.choice([2, 4, 6, 35])
            reply = await attempt(rig.target, c.ReadMemory(scratch + at, size))
            assert isinstance(reply, BridgeError) or reply == (0, PATTERN[at : at + size])
            value = number.to_bytes(2, "big")
            if await attempt(rig.target, c.WriteMemory(scratch + 300, value)) == OK:
                confirmed.add(value)
        assert rig.faults.injected.total() > 3
    written = [entry.payload[-2:] for entry in board.log if entry.code in WRITES]
    assert len(written) == len(set(written))
    assert confirmed and confirmed <= set(written)


@pytest.mark.parametrize("quirk", ["echo", "lumps"])
async def test_adapters_that_echo_or_deliver_in_lumps_work(quirk):
    board, scratch = patterned("minimal")
    async with on_serial(board, faults=Faults(**{quirk: True})) as rig:
        assert await read(rig.target, scratch, 20) == PATTERN[:20]


@pytest.mark.parametrize("change", [{"name": "other"}, {"without": {"recorder"}}])
async def test_the_heartbeat_notices_other_firmware(change):
    board, scratch = patterned()
    async with on_serial(board, kind=LegacyTarget) as rig:
        await rig.target.heartbeat()
        board.reflash(**change)
        with pytest.raises(BoardChanged):
            await rig.target.heartbeat()
        assert await rig.target.connect() != rig.info
        assert await read(rig.target, scratch, 4) == bytes(4)


async def test_no_write_follows_a_silence_in_which_the_firmware_changed():
    board, scratch = patterned()
    async with on_serial(board, timeout=3 * SHORT) as rig:
        rig.faults.once("drop_reply", code=0xE2)
        with pytest.raises(NoReply):
            await rig.target.request(c.ReadMemory(scratch, 4, volatile=True))
        board.reflash(name="other")
        with pytest.raises(BoardChanged):
            await rig.target.request(c.WriteMemory(scratch, b"a"))
    assert not board.counts[0x05]


class SizeReduced(LegacyBoard):
    """Leaves the description as the last long message left it in the buffer."""

    def _info(self, fields):
        return Reply(0, super()._info(fields).data[:10] + bytes(self._buffer[10:35]))


async def test_leftovers_in_place_of_a_description_are_no_reflash():
    board = SizeReduced(MotorFirmware(), frozen=True)
    async with on_serial(board) as rig:
        assert rig.info.text("NM") == "Legacy board"
        assert await rig.target.request(c.WriteMemory(board.address_of("scratch"), PATTERN)) == OK
        await rig.target.heartbeat()
        assert await rig.target.connect() == rig.info
