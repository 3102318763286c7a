"""Writes and subscriptions by name, while the board is reflashed with shuffled symbols.

Each value says whose it is, so the board can tell a stray write and a subscriber a stray sample.
"""

import asyncio
import contextlib
import itertools
import random
import struct
from collections import Counter
from time import monotonic

from fmbridge.protocol.leb128 import Reader
from fmbridge.simulator.motor import MotorFirmware, motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from fmbridge.simulator.v4.board import DEFAULT_IDENTITY
from tests.support.bridge import running_daemon

NAMES = (
    "motor.setpoint",
    "motor.speed",
    "motor.current",
    "motor.pid.kp",
    "motor.phases[1].current",
)
_WRITEMEM = 0x23
#: A reflash on an idle line may go unnoticed by reads for this long.
_STALE_READS_S = 2.0


def _value(name, serial=0):
    return 1000.0 * (NAMES.index(name) + 1) + serial % 1000


def _owner(value):
    is_ours = isinstance(value, float) and 1000 <= value < 1000 * (len(NAMES) + 1)
    return NAMES[int(value) // 1000 - 1] if is_ours else None


def _build(number):
    firmware = MotorFirmware(number)
    for name in NAMES:
        firmware.memory.program(firmware.find(name).address, struct.pack("<f", _value(name)))
    return firmware


class Reflashing:
    def __init__(self, bridge, simulator, seed):
        self.bridge, self.simulator, self.board = bridge, simulator, simulator.board
        self.rng = random.Random(seed)
        self.counts = Counter()
        self.faults = []
        self._flashed_at = monotonic()
        self._serials = itertools.count(1)
        self.board.on_request = self._executed

    async def run(self, reflashes, longest_silence=1.5):
        """Every second build meets a busy line, and the others a line that is mostly idle."""
        for number in range(1, reflashes + 1):
            is_busy = number % 2
            clients = [self._write(0.01 if is_busy else 0.6) for _ in range(2)]
            clients.append(self._subscribe(0 if is_busy else self.rng.choice([150, 400])))
            tasks = list(map(asyncio.create_task, clients))
            await asyncio.sleep(self.rng.uniform(0.3, 1.0))
            await self._reflash(
                number, self.rng.choice([0.2, self.rng.uniform(0.2, longest_silence)])
            )
            written = self.counts["written"]
            async with asyncio.timeout(30):
                while self.counts["written"] < written + 2 and not any(t.done() for t in tasks):
                    await asyncio.sleep(0.05)
            for task in tasks:
                task.cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    await task
        assert self.faults == []
        assert self.board.crashes == []

    async def _reflash(self, number, silence):
        firmware = _build(number)
        self.board.halt()
        await asyncio.sleep(silence)
        self.board.reflash(firmware)
        self._flashed_at = monotonic()
        self.counts["reflashes"] += 1

    def _executed(self, request):
        if request.code == _WRITEMEM:
            fields = Reader(request.payload)
            _, address, _ = fields.u8(), fields.uleb(), fields.uleb()
            name = _owner(struct.unpack("<f", request.payload[-4:])[0])
            if address != self.board.address_of(name):
                self.faults.append(f"a write to {name} went to {address:#x}")

    async def _write(self, longest_pause):
        client = await self.bridge.rpc()
        try:
            while True:
                name = self.rng.choice(NAMES)
                result = await client.envelope(
                    "WriteVariable", name, _value(name, next(self._serials))
                )
                self.counts["written" if result["success"] else result["error"]["kind"]] += 1
                await asyncio.sleep(self.rng.uniform(0, longest_pause))
        finally:
            await client.close()

    async def _subscribe(self, period_ms):
        client = await self.bridge.rpc()
        try:
            while not (await client.envelope("Subscribe", NAMES, period_ms))["success"]:
                await asyncio.sleep(0.05)
            while True:
                _, samples = await client.notification("OnSamples")
                for sample in samples:
                    self._check(sample["values"], period_ms)
        finally:
            await client.close()

    def _check(self, values, period_ms):
        self.counts["samples"] += 1
        pairs = zip(NAMES, values, strict=True)
        if any(value is not None and _owner(value) != name for name, value in pairs):
            self.counts["stale samples"] += 1
            if not period_ms or monotonic() - self._flashed_at > _STALE_READS_S:
                self.faults.append(f"a sample at a period of {period_ms} ms was {values}")


@contextlib.asynccontextmanager
async def reflashing(folder, seed=1):
    board = motor_board(frozen=True, log_size=0, **DEFAULT_IDENTITY)
    board.reflash(_build(0))
    with SerialSimulator(board, folder / "tty") as simulator:
        async with running_daemon(
            {"boards": {"motor": {"link": simulator.link}}}, folder
        ) as bridge:
            yield Reflashing(bridge, simulator, seed)
