"""Every pair of link and generation, behind a running bridge."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from typing import Any, NamedTuple

from fmbridge.protocol.commands import GetConfig
from fmbridge.protocol.messages import Reply
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.can import CanSimulator
from fmbridge.simulator.transports.net import NetSimulator
from fmbridge.simulator.transports.quirks import Quirks
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import running_bridge, until
from tests.support.probes import probe_simulator
from tests.support.ser2net import ser2net

#: Board timeouts. A busy machine can make SHORT run out, so its tests must take any failure.
PATIENT, SHORT = 20.0, 0.2
OFFLINE, OUTCOME_UNKNOWN = Reply(0x88), Reply(0x9F)
#: The codes that read memory, in either generation.
READS = {0x21, 0x22, 0x01, 0x04, 0xD2, 0xE2}

BOARDS = {
    "v4": lambda **options: motor_board(frozen=True, **options),
    "legacy": lambda **options: legacy_motor_board(frozen=True, **options),
    "be16": lambda **options: legacy_motor_board("be16", frozen=True, **options),
}


class SlowCanBoard(CanSimulator):
    @property
    def link(self):
        return super().link | {"frame_gap": 0.0025, "request_gap": 0.004}


WIRES = {
    "serial": lambda board, folder: SerialSimulator(board, folder / "tty"),
    "can": lambda board, folder: CanSimulator(board, folder / "can"),
    "canfd": lambda board, folder: CanSimulator(
        board, folder / "can", fd=True, extended=True, command_id=0x1234567, response_id=0x55
    ),
    "can-slow": lambda board, folder: SlowCanBoard(
        board, folder / "can", quirks=Quirks(poll_period=0.002, deaf_after_reply=0.003)
    ),
    "tcp": lambda board, _: NetSimulator(board, "tcp"),
    "udp": lambda board, _: NetSimulator(board, "udp"),
    "pdbdm": lambda board, _: probe_simulator(board),
    "bdm": lambda board, _: probe_simulator(board, mailbox=False),
    "pdbdm-m7": lambda board, _: probe_simulator(board, chip="cortex-m7"),
    "bdm-s32k344": lambda board, _: probe_simulator(board, mailbox=False, chip="s32k344"),
}


class SerialLine(NamedTuple):
    quirks: dict
    #: The link's keys that it needs.
    keys: dict = {}  # noqa: RUF012
    #: The scheme of a port server in front of it.
    server: str | None = None


#: To keep the suite short, each has several faults that it could have alone.
SERIAL_LINES = {
    "talkative": SerialLine({"print_rate": 50, "trailer": b"\r\n"}),
    "fussy": SerialLine(
        {"trailer": b"\0", "deaf_after_reply": 0.001, "deaf_after_open": 0.1},
        {"request_gap": 0.002, "start_delay": 0.2},
    ),
    "spaced": SerialLine({}, {"byte_gap": 0.0002}),
    "distant": SerialLine({"round_trip": 0.2}),
    "socket": SerialLine({"round_trip": 0.002}, server="socket"),
    "rfc2217": SerialLine({}, server="rfc2217"),
}


@dataclass(frozen=True)
class Pair:
    wire: str
    generation: str = "v4"
    #: The transport to a second bridge, if one stands between ours and the wire.
    chain: str | None = None
    #: One of SERIAL_LINES.
    line: str | None = None

    def __str__(self):
        return "-".join(
            filter(
                None, (self.chain and f"{self.chain}-chain", self.line, self.wire, self.generation)
            )
        )

    @property
    def has_driver(self):
        return not self.wire.startswith("bdm")


PAIRS = [
    *(Pair(wire) for wire in WIRES),
    *(Pair(wire, "legacy") for wire in ("serial", "can", "pdbdm")),
    Pair("can", "be16"),
    Pair("serial", chain="tcp"),
    Pair("can", "legacy", chain="udp"),
    *(Pair("serial", line=line) for line in ("talkative", "fussy", "rfc2217")),
    *(Pair("serial", "legacy", line=line) for line in ("talkative", "socket")),
]


class Client:
    """A frame client that takes commands."""

    def __init__(self, frames):
        self.frames = frames

    async def request(self, command):
        return Reply(*await self.frames.request(command.code, command.payload()))

    async def insist(self, command, despite=(OFFLINE,)):
        """Ask, for as long as the answer is that the board is out of reach."""
        async with asyncio.timeout(60):
            while (reply := await self.request(command)) in despite:
                await asyncio.sleep(0.02)
        return reply

    async def config(self, name):
        reply = await self.insist(GetConfig(name))
        return reply.data.partition(b"\0")[2] if reply.ok else None


class Served:
    """A bridge with one board."""

    def __init__(self, doors):
        self._doors = doors
        self.state = doors.board

    @property
    def cause(self):
        return self.state.outage and self.state.outage.cause

    @asynccontextmanager
    async def client(self):
        with closing(await self._doors.frames()) as frames:
            yield Client(frames)

    def link(self, transport):
        port = self._doors.frame_port()
        return {"kind": "net", "host": "127.0.0.1", "port": port, "transport": transport}


@dataclass
class Rig:
    pair: Pair
    simulator: Any
    front: Served
    far: Served | None

    @property
    def board(self):
        return self.simulator.board


@asynccontextmanager
async def serving(link, timeout=PATIENT, access=None, **board):
    boards = {"board": {"link": link, "timeout": timeout, **board}}
    async with running_bridge({"access": access or {}, "boards": boards}, online=False) as doors:
        yield Served(doors)


@asynccontextmanager
async def rig_for(pair, folder, timeout=PATIENT, **options):
    if pair.wire in ("tcp", "udp"):
        options["sessions"] = 2  # such a board demands feature locks
    async with AsyncExitStack() as stack:
        board = BOARDS[pair.generation](**options)
        simulator, line = WIRES[pair.wire](board, folder), SERIAL_LINES.get(pair.line)
        if line:
            simulator.quirks = Quirks(**line.quirks)
        link = stack.enter_context(simulator).link | (line.keys if line else {})
        if line and line.server:
            link["port"] = await stack.enter_async_context(ser2net(line.server, link["port"]))
        front, far = await stack.enter_async_context(serving(link, timeout)), None
        if pair.chain:
            far = front
            front = await stack.enter_async_context(serving(far.link(pair.chain)))
        await until(lambda: front.state.online)
        yield Rig(pair, simulator, front, far)
