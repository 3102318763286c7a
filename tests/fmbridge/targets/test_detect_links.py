"""Detection and translation on CAN and PD-BDM."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from fmbridge.errors import LinkError
from fmbridge.links.can.link import CanLink
from fmbridge.links.probes.pdbdm import PdBdmLink
from fmbridge.links.settings import CanSettings, PdBdmSettings
from fmbridge.protocol import commands as c
from fmbridge.protocol.messages import OK
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.can import CanSimulator
from fmbridge.targets.detect import DetectingTarget
from tests.support.legacy_rig import SHORT, insist, reconnect
from tests.support.probes import probe_simulator


def on_can(board, tmp_path):
    bus = {"interface": "virtual", "channel": str(tmp_path)}
    return CanSimulator(board, bus=bus), lambda _: CanLink(CanSettings(**bus))


def on_pdbdm(board, tmp_path):
    return probe_simulator(board), lambda link: PdBdmLink(PdBdmSettings(**link))


@asynccontextmanager
async def detecting(simulator, make_link):
    with simulator:
        target = DetectingTarget(make_link(simulator.link), 3 * SHORT)
        try:
            async with asyncio.timeout(60):
                yield simulator, target
        finally:
            await target.close()


@pytest.mark.parametrize("wire", [on_can, on_pdbdm])
async def test_each_board_in_a_row_of_swaps_is_found_and_served(wire, tmp_path):
    boards = [legacy_motor_board(), motor_board(), legacy_motor_board("minimal")]
    scratch, data = boards[0].address_of("scratch"), bytes(range(30))
    assert boards[0].handle(0x0A, b"\1\x08" + scratch.to_bytes(4, "little")).ok  # a leftover scope
    async with detecting(*wire(boards[0], tmp_path)) as (simulator, target):
        for board in boards:
            if board is not simulator.board:
                simulator.board = board
                with pytest.raises(LinkError):
                    await target.heartbeat()
            info = await reconnect(target)
            assert (info.protocol, info.number("SC") > 0) == (
                board.generation,
                board is not boards[2],
            )
            scratch = board.address_of("scratch")
            assert await insist(target, c.WriteMemory(scratch, data)) == OK
            assert await insist(target, c.ReadMemory(scratch, 30)) == (0, data)
            assert board.crashes == []
