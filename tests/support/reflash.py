"""Builds that look alike from outside, and the ways in which a reflash can show on the line."""

import asyncio

from fmbridge.simulator import datatypes as c
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.v4.board import DEFAULT_IDENTITY, V4Board

#: Longer than the pause after which a write proves its name.
SILENCE_S = 0.2
VALUES = {"speed": 11, "limit": 22, "brake": 33}
READMEM, READMEM_BA, WRITEMEM, GETTSAINFO, GETSTRLEN = 0x21, 0x22, 0x23, 0x29, 0x2A


def build(names=tuple(VALUES), *, padding=0, members=("low", "high"), extra=0, **processor):
    firmware = Firmware(**processor)
    firmware.ram.take(padding)
    for name in names:
        firmware.add_variable(name, c.U32, VALUES.get(name, 0))
    band = c.structure("band_t", **dict.fromkeys(members, c.U32))
    firmware.add_variable("band", band, {"low": 1, "high": 2})
    for number in range(extra):
        firmware.add_variable(f"parameter_{number}", c.U16, number)
    firmware.add_recorder("main", 256)
    return firmware


def plain_board(firmware=None, **options):
    return V4Board(firmware or build(), frozen=True, **DEFAULT_IDENTITY | options)


async def flash(board, firmware, **options):
    """A request that arrives meanwhile is lost."""
    board.halt()
    await asyncio.sleep(SILENCE_S)
    board.reflash(firmware, **options)


def state(board):
    return {name: board.get(name) for name in board.firmware.variables}


def symbol_transfers(board):
    return sum(board.counts[code] for code in (READMEM, READMEM_BA, GETTSAINFO, GETSTRLEN))
