"""The demo firmware: a motor under a speed loop, with a load that comes and goes."""

import math
import random
import struct
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from fmbridge.protocol.leb128 import uleb
from fmbridge.simulator import datatypes as c
from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.encoded_write import carry_out
from fmbridge.simulator.features import AppCommand, DriverPipe, EepromResource, echo
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.v4.board import V4Board

_T = TypeVar("_T")

START, STOP, REVERSE_BYTES, CALIBRATE, COUNT, PING, ENCODED_WRITE = 1, 2, 3, 4, 5, 0x10, 0x20
CONSOLE_PORT, ECHO_PORT = 1, 2
FAULT, STOPPED, RAMPING, RUNNING = -1, 0, 1, 2
MODE = c.Enum(
    "motor_mode_t",
    {
        "MODE_FAULT": FAULT,
        "MODE_STOPPED": STOPPED,
        "MODE_RAMPING": RAMPING,
        "MODE_RUNNING": RUNNING,
    },
)
PID = c.structure("pid_t", kp=c.FLOAT, ki=c.FLOAT, limit=c.FLOAT)
PHASE = c.structure("phase_t", current=c.FLOAT, duty=c.FRAC16)

MAX_SPEED = 6000.0  # rpm
ACCELERATION = 2.0  # rpm per tick for each ampere
DRAG = 0.001  # amperes for each rpm
LOAD_STEP = 0.0003  # more drag, for 2048 ticks in every 4096
#: The loop has settled after this many ticks, so earlier ones of a long pause are skipped.
SETTLING_TICKS = 2000
README = b"""A simulated motor. Write motor.setpoint (rpm) and watch motor.speed follow.
Application commands: 1 start, 2 stop, 3 reverse bytes, 4 calibrate, 5 count.
Pipe 1 is a console (try "help"), and pipe 2 echoes.
"""


class MotorFirmware(Firmware):
    def __init__(self, build: int = 0, **processor: Any) -> None:
        """Each `build` above 0 has the variables, and the motor's members, in another order."""
        super().__init__(**processor)
        self._linker = random.Random(build) if build else None
        #: The byte order that encoded writes assume of a container of bit fields.
        self.container_order = self.byte_order
        self._add_variables()
        self.new_table()
        eeprom = EepromResource(
            bytearray(range(256)), {0: lambda _: bytes(2), 4: lambda _: uleb(256)}
        )
        self.add_resource("eeprom", eeprom)
        self.add_directory("/docs")
        self.add_file("readme.txt", README)
        self.add_recorder("Speed loop", 8192)
        self._console = DriverPipe(CONSOLE_PORT, "console", serve=self._serve_console)
        self.pipes += [self._console, DriverPipe(ECHO_PORT, "echo", serve=echo)]
        self.commands |= {
            START: AppCommand(lambda _: self._enable(True)),
            STOP: AppCommand(lambda _: self._enable(False)),
            REVERSE_BYTES: AppCommand(lambda data: (len(data), data[::-1])),
            CALIBRATE: AppCommand(lambda _: (0, b""), lambda data: 10 * data[0] if data else 200),
            COUNT: AppCommand(self._count),
            PING: AppCommand(lambda _: (0, b"pong"), callback=True),
            ENCODED_WRITE: AppCommand(
                lambda record: (carry_out(record, self.memory, self.container_order), b"")
            ),
        }
        self._ram = self.memory.region(self.ram.start, 1).content
        self._inputs = self._view(
            "motor.enabled motor.setpoint motor.pid.kp motor.pid.ki motor.pid.limit"
        )
        phases = " ".join(f"motor.phases[{n}].current motor.phases[{n}].duty" for n in range(3))
        self._outputs = self._view(
            "ticks motor.mode motor.speed motor.current motor.angle temperature bus_voltage "
            + phases
        )
        self.reset()

    def _add_variables(self) -> None:
        byte = c.U8 if self.bus_width == 1 else c.U16  # a word-addressed processor has no bytes
        members: dict[str, Any] = {
            "setpoint": c.FLOAT,
            "speed": c.FLOAT,
            "current": c.FLOAT,
            "mode": MODE,
            "enabled": byte,
            "angle": c.UFRAC16,
            "pid": PID,
            "phases": (PHASE, 3),
        }
        motor = c.structure("motor_t", **dict(self._ordered(list(members.items()))))
        gains = {"kp": 0.02, "ki": 0.2, "limit": 10.0}
        steps: list[Callable[[], object]] = []

        def add(*arguments: Any, **keywords: Any) -> None:
            steps.append(partial(self.add_variable, *arguments, **keywords))

        add("ticks", c.U32, access="ro")
        add("motor", motor, {"setpoint": 1500.0, "enabled": 1, "pid": gains})
        add("temperature", c.fixed_point(7, 8), 25 << 8, access="ro")
        add("bus_voltage", c.FLOAT, 24.0, access="ro")
        add("command_count", c.U32, access="ro")
        add("gain", c.FRAC16, 0x4000)
        add("position_limit", c.S64, -1234567890123456789)
        add("torque_constant", c.DOUBLE, 0.042)
        add("speed_table", c.S16, [0, 500, 1500, 3000, -1500], length=5)
        add("label", byte, b"motor A", length=16)
        add("scratch", byte, length=4096 // byte.size)
        add("serial_number", c.U32, 20260115, access="ro")
        add("max_speed", c.FLOAT, MAX_SPEED, access="flash")
        add("pole_pairs", c.U16, 2, access="flash")
        for step in self._ordered(steps):
            step()

    def _ordered(self, items: list[_T]) -> list[_T]:
        return items if self._linker is None else self._linker.sample(items, len(items))

    def _view(self, paths: str) -> list[tuple[struct.Struct, int]]:
        """Look scalars up once, because the loop uses them a thousand times a second."""
        found = [self.find(path) for path in paths.split()]
        return [
            (struct.Struct(self.order + field.type.format), field.address - self.ram.start)
            for field in found
            if not isinstance(field.type, c.Struct)
        ]

    def reset(self) -> None:
        super().reset()
        self._ticks = 0
        self._speed = self._integral = self._current = self._turns = 0.0
        self._temperature = 25.0
        self._console.write(b"motor ready\r\n")

    def run(self, ticks: int) -> None:
        inputs = [layout.unpack_from(self._ram, offset)[0] for layout, offset in self._inputs]
        sane = all(map(math.isfinite, inputs))
        enabled, setpoint, kp, ki, limit = inputs if sane else (0, 0, 0, 0, 0)
        setpoint = max(-MAX_SPEED, min(MAX_SPEED, setpoint))
        self._ticks += ticks
        self._control(ticks, setpoint, kp, ki, min(abs(limit), 50.0) if enabled else 0.0)
        if not enabled:
            self._publish(STOPPED if sane else FAULT)
        else:
            self._publish(RUNNING if abs(setpoint - self._speed) < 100 else RAMPING)

    def _control(self, ticks: int, setpoint: float, kp: float, ki: float, limit: float) -> None:
        speed, integral, current = self._speed, self._integral, self._current
        ki *= self.period
        for tick in range(self._ticks - min(ticks, SETTLING_TICKS), self._ticks):
            error = setpoint - speed
            current = kp * error + integral
            if current >= limit:
                current = limit
            elif current <= -limit:
                current = -limit
            else:
                integral += ki * error
            speed += ACCELERATION * (current - speed * (DRAG + LOAD_STEP if tick & 2048 else DRAG))
        self._integral = max(-limit, min(limit, integral))
        self._speed, self._current = speed, current
        self._turns = (self._turns + speed / 60 * ticks * self.period) % 1
        self._temperature += (25 + min(current**2 * 4, 90) - self._temperature) * (
            1 - math.exp(-ticks * self.period / 20)
        )

    def _publish(self, mode: int) -> None:
        speed, current, seconds = self._speed, self._current, self._ticks * self.period
        ripple = math.sin(seconds * math.tau * 1.3) + 0.4 * math.sin(seconds * math.tau * 7)
        values = [
            self._ticks & 0xFFFFFFFF,
            mode,
            speed * (1 + 0.003 * ripple) if abs(speed) > 0.5 else 0.0,
            current,
            int(self._turns * 0xFFFF),
            int(self._temperature * 256),
            24.0 - 0.1 * abs(current) + 0.05 * ripple,
        ]
        depth = min(abs(speed) / MAX_SPEED, 1) * 0x7FFF if mode > STOPPED else 0
        for phase in range(3):
            wave = math.sin((self._turns - phase / 3) * math.tau)
            values += current * wave, int(depth * wave)
        for (layout, offset), value in zip(self._outputs, values, strict=True):
            layout.pack_into(self._ram, offset, value)

    def _enable(self, enabled: bool) -> tuple[int, bytes]:
        self.set("motor.enabled", enabled)
        self._console.write(b"started\r\n" if enabled else b"stopped\r\n")
        return 0, b""

    def _count(self, arguments: bytes) -> tuple[int, bytes]:
        count = (self.get("command_count") + 1) & 0xFFFFFFFF
        self.set("command_count", count)
        return count & 0x7F, count.to_bytes(4, self.byte_order)

    def _serve_console(self, pipe: DriverPipe) -> None:
        *lines, unfinished = pipe.input.replace(b"\r", b"\n").split(b"\n")
        pipe.input[:] = unfinished if len(unfinished) < pipe.input_size else b""
        for line in lines:
            match line.decode(errors="replace").split():
                case []:
                    pass
                case ["start" | "stop" as word]:
                    self._enable(word == "start")
                case ["speed", rpm] if len(rpm) < 6 and rpm.removeprefix("-").isdecimal():
                    self.set("motor.setpoint", int(rpm))
                    pipe.write(b"ok\r\n")
                case ["status"]:
                    pipe.write(b"%d rpm, %.2f A\r\n" % (self._speed, self._current))
                case _:
                    pipe.write(b"commands: start, stop, speed RPM, status\r\n")


def motor_board(*, big_endian: bool = False, **options: Any) -> V4Board:
    """Return the motor on a v4 board. `options` are the fields of `V4Options`."""
    return V4Board(MotorFirmware(big_endian=big_endian), **{"max_arguments": 64} | options)


def reflash_shuffled(board: AnyBoard, build: int, silence_s: float) -> None:
    """Flash another build of the motor. This blocks while the board is silent."""
    old = board.firmware
    new = MotorFirmware(
        build,
        big_endian=old.byte_order == "big",
        address_bits=old.address_bits,
        bus_width=old.bus_width,
    )
    board.halt()
    time.sleep(silence_s)
    board.reflash(new)
