"""A target on a serial line where console text meets replies, in several ways."""

import random
import string

from fmbridge.links.serial import SerialLink
from fmbridge.links.settings import SerialSettings
from fmbridge.simulator.faults import Faults
from fmbridge.simulator.transports.serial import SerialSimulator
from fmbridge.targets.detect import DetectingTarget
from tests.support.conformance_rig import BOARDS, READS


def inserted(wire, text, at):
    return wire[:at] + text + wire[at:]


def interleaved(wire, text, at):
    """Two writers take turns at the UART."""
    pairs = b"".join(bytes(pair) for pair in zip(text, wire[at:], strict=False))
    return wire[:at] + pairs + text[len(wire) - at :]


def overwritten(wire, text, at):
    return wire[:at] + text[: len(wire) - at]


class CollidingLine(Faults):
    def __init__(self, generation, mix, seed=0, timeout=5.0):
        super().__init__(seed)
        self.faults, self.board = self, BOARDS[generation]()
        self.scratch = self.board.address_of("scratch")
        self.collisions = 0
        self._mix, self._timeout, self._passing = mix, timeout, False
        self._values = random.Random(seed)

    async def __aenter__(self):
        self.simulator = SerialSimulator(self.board, faults=self).start()
        self.link = SerialLink(SerialSettings(port=self.simulator.port, baud=4_000_000))
        self.target = DetectingTarget(self.link, self._timeout)
        await self.target.connect()
        return self

    async def __aexit__(self, *_):
        await self.target.close()
        self.simulator.stop()

    def new_value(self):
        value = self._values.randbytes(4).replace(b"+", b"-")
        self.board.write(self.scratch, value)
        return value

    def collide_once(self, *, passing=False):
        """With `passing`, the text is chosen so that the spoilt frame has a right check byte."""
        self._passing = passing
        self.once("collision", code=READS)

    def collide(self, wire):
        self.collisions += 1
        while True:
            text = "".join(self.random.choices(string.ascii_letters + " :0123456789", k=12))
            mixed = self._mix(wire, text.encode() + b"\r\n", self.random.randrange(2, len(wire)))
            passes = self.board.check_byte(mixed[1:6]) == mixed[6] and mixed[2:6] != wire[2:6]
            if passes or not self._passing:
                return mixed[:7], mixed[7:]
