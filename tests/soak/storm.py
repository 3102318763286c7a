"""Mixed clients against the installed command, with every answer checked against the board."""

import asyncio
import contextlib
import itertools
import random
import re
from collections import Counter
from typing import NamedTuple

from fmbridge.simulator.faults import Faults
from fmbridge.simulator.motor import COUNT, motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support import frames, processes
from tests.support.bridge import running_daemon, until

KINDS = ("drop_request", "drop_reply", "corrupt_request", "corrupt_reply", "late_reply", "noise")
CLIENTS = 50
TIMEOUT = 0.1
SCRATCH = motor_board().address_of("scratch")
#: The first half of the scratch area never changes. In the second, each client has a cell.
CONSTANT = random.Random(3).randbytes(2048)
CELLS = SCRATCH + len(CONSTANT)
OK, BUSY, OFFLINE, UNKNOWN = 0x00, 0x87, 0x88, 0x9F


class Footprint(NamedTuple):
    descriptors: int
    tasks: int
    sessions: int


class Storm:
    def __init__(self, bridge, simulator, seed):
        self.bridge, self.simulator = bridge, simulator
        self.rng = random.Random(seed)
        self.statuses = Counter()
        self.replugs = 0
        self._serials = itertools.count(1)
        #: The times that the board has run each change that a client still waits for or doubts.
        self._runs = {}
        self._repeated = []
        self._cells = [{bytes(4)} for _ in range(CLIENTS)]
        simulator.board.on_request = self._executed

    @property
    def requests(self):
        return self.statuses.total()

    async def rage(self, requests, replug_every):
        goal = self.requests + requests
        async with asyncio.TaskGroup() as group:
            group.create_task(self._replug(goal, replug_every))
            for number in range(CLIENTS):
                group.create_task(self._clients_in_turn(number, goal))
        assert self._repeated == []
        assert self.simulator.board.crashes == []

    async def footprint(self):
        async with self.bridge.http.get(
            f"{self.bridge.url}/metrics", headers={"Connection": "close"}
        ) as response:
            text = await response.text()
            descriptors = processes.descriptors(self.bridge.process.pid)

        def total(name):
            return int(sum(map(float, re.findall(rf"^{name}(?:{{.*}})? (\S+)", text, re.M))))

        return Footprint(descriptors, total("fmbridge_tasks"), total("fmbridge_clients"))

    async def calm(self, before=None):
        """Wait until the last client's traces are gone, and return the footprint."""
        seen = [None]

        async def settled():
            await asyncio.sleep(0.3)
            seen.append(await self.footprint())
            return seen[-1] == (before or seen[-2]) and not seen[-1].sessions

        with contextlib.suppress(TimeoutError):
            await until(settled)
        return seen[-1]

    def _executed(self, request):
        if request.code in (0x23, 0x30) and request.reply is not None and request.reply.ok:
            serial = request.payload[-4:]
            if self._runs.get(serial) != 0:
                self._repeated.append(request)
            self._runs[serial] = 1

    async def _replug(self, goal, every):
        due = self.requests + every
        while self.requests < goal:
            await asyncio.sleep(0.02)
            if self.statuses[OK] and self.requests >= due:
                self.simulator.unplug()
                await asyncio.sleep(0.1)
                self.simulator.replug()
                self.replugs += 1
                due = self.requests + every

    async def _clients_in_turn(self, number, goal):
        while self.requests < goal:
            transport = self.rng.choice(["tcp", "udp", "websocket"])
            bridge = self.bridge
            client = await (bridge.rpc() if transport == "websocket" else bridge.frames(transport))
            scope = None
            for _ in range(self.rng.randrange(10, 300)):
                if self.requests >= goal:
                    break
                scope = await self._act(client, number, scope)
            if closing := client.close():
                await closing

    async def _act(self, client, number, scope):
        choice = self.rng.random()
        if choice < 0.5:
            at, size = self.rng.randrange(0, 256, 4), self.rng.choice([4, 4, 4, 1, 60])
            await self._expect(client.read(SCRATCH + at, size), {CONSTANT[at : at + size]})
        elif choice < 0.65:
            await self._expect(client.read(CELLS + 4 * number, 4), self._cells[number])
        elif choice < 0.8:
            serial, status = await self._change(
                client, 0x23, frames.write_payload(CELLS + 4 * number, bytes(4))[:-4]
            )
            if status in (OK, UNKNOWN):
                self._cells[number] = {serial} | (self._cells[number] if status else set())
        elif choice < 0.82:
            await self._change(client, 0x30, bytes([COUNT]))
            await self._answer(client.request(0x31))
        elif scope is None or choice < 0.83:
            offsets = self.rng.sample(range(0, 2048, 4), 3)
            payload = frames.scope_payload([(SCRATCH + at, 4) for at in offsets])
            status, _ = await self._answer(client.request(0x26, payload))
            return b"".join(CONSTANT[at : at + 4] for at in offsets) if status == OK else scope
        else:
            await self._expect(client.request(0x27, b"\0"), {scope})
        return scope

    async def _change(self, client, code, payload_start):
        serial = next(self._serials).to_bytes(4)
        self._runs[serial] = 0
        status, _ = await self._answer(client.request(code, payload_start + serial))
        if status != UNKNOWN:
            assert self._runs.pop(serial) == (status == OK), f"{status:#x} was not the truth"
        return serial, status

    async def _expect(self, request, possible):
        status, data = await self._answer(request)
        assert status == OFFLINE or (status == OK and data in possible), "a wrong value"

    async def _answer(self, request):
        status, data = await request  # which fails if no answer comes
        assert status in (OK, BUSY, OFFLINE, UNKNOWN)
        self.statuses[status] += 1
        if status == OFFLINE:
            await asyncio.sleep(0.25)
        return status, data


@contextlib.asynccontextmanager
async def brewing_storm(folder, fault_rate, seed=1):
    board = motor_board(log_size=0)
    board.write(SCRATCH, CONSTANT)
    faults = Faults(seed, lateness=3 * TIMEOUT, **dict.fromkeys(KINDS, fault_rate))
    with SerialSimulator(board, folder / "tty", faults=faults) as simulator:
        boards = {"motor": {"link": simulator.link, "timeout": TIMEOUT}}
        async with running_daemon(
            {"boards": boards, "limits": {"peer_timeout": 8}}, folder
        ) as bridge:
            yield Storm(bridge, simulator, seed)
