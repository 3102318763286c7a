"""The PD-BDM link, through unmodified pyOCD. A child is slow to start, so the tests are long."""

from contextlib import asynccontextmanager

import pytest

from fmbridge.errors import BoardChanged, DamagedReply, LinkError, NoReply
from fmbridge.links.probes.pdbdm import PdBdmLink
from fmbridge.links.settings import PdBdmSettings
from fmbridge.protocol.commands import SendAppCommand
from fmbridge.protocol.legacy.messages import LEGACY
from fmbridge.protocol.messages import LONG, V4, Exchange
from fmbridge.protocol.spans import Span
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import COUNT, motor_board
from tests.support.probes import probe_simulator

MAILBOX = 0x2000F3FC  # across two blocks of the search
#: The last of RAM, and nothing after it.
SEARCH = Span(0x2000E000, 0x3000)
GET_MTU = Exchange(V4, 0x20, b"\1", LONG)
GET_INFO = Exchange(LEGACY, 0xC0, b"", 35)
COMMAND = Exchange(V4, 0x30, SendAppCommand(COUNT).payload(), 0)


@asynccontextmanager
async def rig(place):
    with probe_simulator(motor_board(frozen=True), mailbox_address=MAILBOX) as simulator:
        where = {"address" if isinstance(place, int) else "search": place}
        link = PdBdmLink(PdBdmSettings(probe=simulator.address, **where))
        try:
            yield simulator, link
        finally:
            await link.close()
        assert simulator.chip.disturbances == []


def writes(simulator):
    return [access for access in simulator.accesses if access[0] == "write"]


async def test_a_search_only_reads_and_takes_nothing_but_one_whole_mailbox():
    async with rig(SEARCH) as (simulator, link):
        board = simulator.board
        whole = board.read(MAILBOX, 256)
        board.write(0x2000E100, whole)
        with pytest.raises(LinkError, match=r"mailboxes at 0x2000e100, 0x2000f3fc"):
            await link.open()
        board.write(0x2000E100 + 252, b"\0")
        board.write(0x2000E400, bytes.fromhex("e0073d01"))
        board.write(0x2000FFFC, whole[:4])  # its end marker would lie past the end of RAM
        await link.open()
        assert link.generation == "v4"
        assert not writes(simulator)
        assert (await link.exchange(GET_MTU, 10)).data == b"MTU\0\xf0\1"
        assert all(MAILBOX + 4 <= address < MAILBOX + 252 for _, address, _ in writes(simulator))


async def test_new_firmware_is_never_written_to_as_if_it_were_the_old():
    async with rig(SEARCH) as (simulator, link):
        for marker in (MAILBOX, MAILBOX + 3, MAILBOX + 255):
            await link.open()
            simulator.board.write(marker, b"\x40")
            for _ in range(2):
                with pytest.raises(BoardChanged):
                    await link.exchange(GET_MTU, 10)
            with pytest.raises(LinkError, match="no mailbox"):
                await link.open()
            simulator.board.reset()

        await link.open()
        simulator.mailbox_address = 0x2000E7FE
        simulator.board = legacy_motor_board(frozen=True)
        with pytest.raises(BoardChanged):
            await link.exchange(GET_MTU, 10)
        await link.open()
        assert link.generation == "legacy"
        with pytest.raises(LinkError, match='protocol = "legacy"'):
            await link.exchange(GET_MTU, 10)
        assert (await link.exchange(Exchange(LEGACY, 5, bytes(200), 0), 10)).status == 0x83
        assert not writes(simulator)
        assert (await link.exchange(GET_INFO, 10)).data[0] == 3


async def test_a_slow_or_halted_board_runs_a_request_at_most_once_and_never_late():
    async with rig(MAILBOX) as (simulator, link):
        board, faults = simulator.board, simulator.faults
        await link.open()
        faults.mute = True
        with pytest.raises(NoReply):
            await link.exchange(COMMAND, 0.02)
        faults.mute = False
        assert (await link.exchange(GET_MTU, 10)).ok
        assert board.counts[0x30] == 0

        faults.once("late_reply", seconds=0.5)
        with pytest.raises(NoReply):
            await link.exchange(COMMAND, 0.01)
        assert (await link.exchange(GET_MTU, 10)).data == b"MTU\0\xf0\1"
        assert board.counts[0x30] == 1

        faults.once("corrupt_reply")
        with pytest.raises(DamagedReply):
            await link.exchange(GET_MTU, 10)


async def test_an_address_without_memory_is_named():
    async with rig(0x30000000) as (_, link):
        with pytest.raises(LinkError, match="no memory at 0x30000000"):
            await link.open()
