"""A target on a simulated board's serial port, and acting as a v4 client of it."""

import asyncio
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

from fmbridge.errors import BridgeError, LinkError, Malformed
from fmbridge.links.serial import SerialLink
from fmbridge.links.settings import SerialSettings
from fmbridge.protocol import commands as c
from fmbridge.protocol import tsa
from fmbridge.protocol.codes import RecorderQuery
from fmbridge.protocol.replies import RecorderInfo
from fmbridge.protocol.spans import Span
from fmbridge.simulator.transports.serial import SerialSimulator
from fmbridge.targets.detect import DetectingTarget
from fmbridge.targets.settings import LegacySettings

#: For tests that wait a timeout out. A busy machine may add timeouts of its own.
SHORT = 0.1


@asynccontextmanager
async def on_serial(
    board, *, timeout=10, kind=DetectingTarget, connect=True, faults=None, **options
):
    """Fails the test if the board was sent anything that would harm a real one."""
    with SerialSimulator(board, faults=faults) as simulator:
        link = SerialLink(SerialSettings(port=simulator.port, baud=921600))
        target = kind(link, timeout, LegacySettings(**options))
        try:
            async with asyncio.timeout(30):
                info = await reconnect(target) if connect else None
                yield SimpleNamespace(
                    target=target,
                    info=info,
                    link=link,
                    simulator=simulator,
                    faults=simulator.faults,
                )
        finally:
            await target.close()
    assert board.crashes == []


async def reconnect(target):
    """Connect as the supervisor does: again and again."""
    while True:
        with suppress(BridgeError):
            return await target.connect()


async def attempt(target, command):
    """Return the reply or the error, and leave the target connected."""
    try:
        return await target.request(command)
    except BridgeError as error:
        if isinstance(error, LinkError) or isinstance(error.__cause__, LinkError):
            await reconnect(target)
        return error


async def insist(target, command):
    """Repeat a request that is safe to repeat until it is answered."""
    while isinstance(outcome := await attempt(target, command), BridgeError):
        pass
    return outcome


async def data_of(target, command):
    return (await target.request(command)).require("serve the test")


async def status_of(target, command):
    """Return the status that a frame client would get."""
    try:
        return (await target.request(command)).status
    except Malformed as refusal:
        return refusal.status


async def read(target, address, size):
    pieces = Span(address, size).pieces(240)
    return b"".join([await data_of(target, c.ReadMemory(*piece)) for piece in pieces])


async def walk(target, info):
    steps = tsa.walk(info)
    try:
        command = next(steps)
        while True:
            command = steps.send(await target.request(command))
    except StopIteration as done:
        return done.value


def set_scope(variables):
    slots = (c.ScopeSlot(slot, *variable) for slot, variable in enumerate(variables))
    return c.SetScope(0, (c.ScopeCount(len(variables)), *slots))


def set_recorder(variables, points=0, pre_trigger=0, time_div=0, start=False):
    """A variable is (address, size), or (address, size, trigger, threshold)."""
    memory = c.RecorderMemory(len(variables), points, pre_trigger, time_div)
    slots = (c.RecorderSlot(slot, *variable) for slot, variable in enumerate(variables))
    return c.SetRecorder(0, (memory, *slots, *[c.RecorderStart()] * start))


async def recorder_info(target):
    return RecorderInfo.decode(await data_of(target, c.GetRecorder(0, RecorderQuery.INFO)))


async def recorded_rows(target):
    """Return the ring's rows, oldest first."""
    info = await recorder_info(target)
    ring = await read(target, *info.buffer)
    rows = [ring[at : at + info.point_size] for at in range(0, len(ring), info.point_size)]
    return rows[info.point_first :] + rows[: info.point_first]
