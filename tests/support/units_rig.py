"""A motor controller that keeps its values as fractions of scales, which are on the board too."""

from fmbridge.simulator import datatypes as c
from fmbridge.simulator.firmware import Firmware
from tests.support.reflash import plain_board

_STATE = c.Enum("state_t", {"IDLE": 0, "RUN": 1, "FAULT": 2})
_MEMORY = {
    "current": (c.S16, 0x1000),
    "i_scale": (c.FLOAT, 8.25),
    "other": (c.FLOAT, 100.0),
    "adc": (c.U16, 653),
    "flags": (c.U16, 0xA5F0),
    "state": (_STATE, 1),
    "level": (c.FLOAT, 2.0),
}
VARIABLES = [
    {"name": "I", "addr": "current", "type": "fract", "scale": "i_scale", "unit": "A"},
    {"name": "T", "addr": "adc", "scale": 0.1, "offset": -40, "unit": "°C", "min": 0, "max": 90.3},
    {"name": "State", "addr": "state", "labels": {"0": "Stopped", "1": "Running"}, "max": 1},
    {"name": "Board ID", "addr": "board_id", "type": "string"},
    {"name": "Table", "addr": "table", "scale": 0.5, "max": 10, "unit": "V"},
]


def controller(order=tuple(_MEMORY)):
    firmware = Firmware()
    for name in order:
        firmware.add_variable(name, *_MEMORY[name])
    firmware.add_variable("board_id", c.U8, b"evk", length=8)
    firmware.add_variable("table", c.S16, [1, 2, 3], length=3)
    firmware.add_recorder("main", 512)
    return firmware


async def start(share, *more, **settings):
    """Return the doors, a client and the board."""
    board = plain_board(controller())
    doors = await share(board, variables=[*VARIABLES, *more], **settings)
    return doors, await doors.rpc(), board
