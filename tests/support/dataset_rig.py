"""The manual's example dataset on a simulated board, and what reaches that board."""

import asyncio
import contextlib
from ipaddress import ip_address

from fmbridge.protocol.commands import ReadMemory, ReadRelative, WriteMemory
from fmbridge.protocol.parsing import parse
from fmbridge.sharing.access.policy import Peer
from tests.support.bridge import until

BASE = 0x20000100
CONTENT = bytes.fromhex("01 2C 00 51 04 50 00 00 4F 4B 00 00")
VALUES = {"speed": 300, "enable": False, "mode": 5, "gain": 10.0, "label": "OK"}
DRIVE = {
    "address": BASE,
    "size": 12,
    "boundary": 2,
    "byte_order": "big",
    "encoded_command": 0x20,
    "fields": [
        {"name": "speed", "type": "i16", "offset": 0},
        {"name": "enable", "type": "bit", "offset": 2, "bit": 3},
        {"name": "mode", "type": "nibble", "offset": 2, "bit": 4},
        {"name": "gain", "type": "s5float", "offset": 4},
        {"name": "label", "type": "string", "offset": 8, "length": 4, "access": "r"},
    ],
}


def field(name, kind, offset, **more):
    return {"name": name, "type": kind, "offset": offset, **more}


async def define(client, name, *fields, **keys):
    return await client.call("DefineDataset", {"name": name, "fields": fields, **keys})


async def start(share, board=None, settings=None, **options):
    """Serve `drive` from the settings. Return the doors, a client and the simulated board."""
    doors = await share(board, {"datasets": {"drive": DRIVE}} | (settings or {}), **options)
    doors.simulator.board.write(BASE, CONTENT)
    return doors, await doors.rpc(), doors.simulator.board


def transfers(board):
    """Return and forget a v4 board's reads, (address, size), and writes, (address, data, mask)."""
    with board.lock:
        executed = list(board.log)
        board.log.clear()
    found = []
    for code, payload, *_ in executed:
        match parse(code, payload):
            case ReadMemory(address, size):
                found.append((address, size))
            case ReadRelative(offset, size):
                found.append((board.firmware.ram.start + offset, size))
            case WriteMemory(address, data, mask):
                found.append((address, data.hex(" "), mask and mask.hex(" ")))
    return found


def writes(board):
    return [transfer for transfer in transfers(board) if len(transfer) == 3]


@contextlib.asynccontextmanager
async def wire_blocked(doors):
    """Keep the wire busy. Yield a function that starts a call and waits until it is queued."""
    board, entered, release = doors.board, asyncio.Event(), asyncio.Event()
    session = board.open_session(Peer("tcp", ip_address("127.0.0.1"), 1))

    async def block(_turn):
        entered.set()
        await release.wait()

    async def queue(call):
        depth, task = board.queue_depth, asyncio.ensure_future(call)
        await until(lambda: board.queue_depth > depth)
        return task

    holding = asyncio.create_task(session.hold(block))
    await entered.wait()
    for other in board.sessions.values():
        other._queue.virtual_time = 0  # so that they are served in the order of arrival
    try:
        yield queue
    finally:
        release.set()
        await holding
        session.close()
