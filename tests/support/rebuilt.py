"""Pairs of builds that differ in one function, and in the order of two members."""

import struct

from fmbridge.simulator.firmware import Firmware
from tests.support.firmwares import FIRMWARE, firmware, sections

KINDS = ("small", "large", "build-id")


def elf(name):
    return FIRMWARE / "rebuilt" / f"{name}.elf"


def loaded(name):
    built = Firmware()
    built.memory.map(0, 0x4000, writable=False)
    for address, content in sections(elf(name)).items():
        built.memory.program(address, content)
    return built


def limits(board, name):
    places = (
        firmware(f"rebuilt/{name}").variable(f"limits.{m}_limit") for m in ("speed", "current")
    )
    return [struct.unpack("<f", board.read(*place.span))[0] for place in places]
