"""Acting as a v4 client of a target."""

from fmbridge.protocol import commands as c
from fmbridge.protocol import tsa
from fmbridge.protocol.codes import RecorderQuery
from fmbridge.protocol.replies import RecorderInfo
from fmbridge.protocol.spans import Span


async def data_of(target, command):
    return (await target.request(command)).require("serve the test")


async def status_of(target, command):
    return (await target.request(command)).status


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
