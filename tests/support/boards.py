"""Boards for the API's tests."""

from fmbridge.simulator import datatypes as c
from fmbridge.simulator.features import DriverPipe, echo
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.v4.board import V4Board
from tests.support.firmwares import FIRMWARE, sections

DRIVE_ELF = FIRMWARE / "dwarf5-little.elf"
WRITEMEM, SETREC, GETTSAINFO = 0x23, 0x24, 0x29


class PagesFirmware(Firmware):
    """The variables that existing pages and scripts ask for."""

    def __init__(self, padding=0):
        super().__init__()
        self.ram.take(padding)
        add = self.add_variable
        add("var16", c.U16, 1600)
        add("var16inc", c.U16, 1)
        add("var32", c.U32, 320000)
        add("var32inc", c.U32, 100)
        add("varFLT", c.FLOAT, 1.25)
        control = c.structure("control_t", mode=c.U8, switchAppOnOff=c.U8)
        state = c.structure("state_t", event=c.U16, usrControl=control)
        add("cntrState", state, {"usrControl": {"switchAppOnOff": 1}})
        node = c.structure("key_t", id=c.U16, signal=c.S16)
        add(
            "first_key",
            c.U32,
            add("keys", node, [{"id": 1, "signal": -5}, {"id": 2, "signal": 77}], length=2),
        )
        self.add_recorder("main", 1024)
        self.pipes.append(DriverPipe(1, "echo", serve=echo))

    def run(self, ticks):
        self.set("var16", (self.get("var16") + ticks * self.get("var16inc")) % 65536)


def pages_board(**options):
    return V4Board(PagesFirmware(), frozen=True, **options)


def elf_firmware(path=DRIVE_ELF):
    """Return firmware with the file's code and data, and no symbol tables."""
    firmware = Firmware()
    firmware.memory.map(0, 0x1000, writable=False)
    for address, content in sections(path).items():
        firmware.memory.program(address, content)
    return firmware


def elf_board(**options):
    return V4Board(elf_firmware(), frozen=True, without={"tsa"}, **options)
