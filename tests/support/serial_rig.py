"""A bridge in front of a simulated board on a serial line with quirks."""

from contextlib import asynccontextmanager

from fmbridge.simulator.transports.quirks import Quirks
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import running_bridge
from tests.support.conformance_rig import BOARDS


@asynccontextmanager
async def bridge_on(board="v4", *, keys=None, timeout=5.0, online=True, baud=None, **quirks):
    """`board` is a board or a generation, and `keys` are the link's. Adds `doors.simulator`."""
    board = BOARDS[board]() if isinstance(board, str) else board
    with SerialSimulator(board, baud=baud, quirks=Quirks(**quirks)) as simulator:
        settings = {"link": simulator.link | (keys or {}), "timeout": timeout}
        async with running_bridge({"boards": {"board": settings}}, online=online) as doors:
            doors.simulator = simulator
            yield doors
