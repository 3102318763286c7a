"""The two test applications behind the recordings, rebuilt on the simulator.

A recording supplies only the salts and the linker's choices: where tables, strings and buffers lie.
"""

from itertools import pairwise

from fmbridge.protocol.leb128 import Reader
from fmbridge.simulator import datatypes as c
from fmbridge.simulator.features import AppCommand, DriverPipe, EepromResource, RecorderMemory, echo
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.legacy.board import LegacyBoard
from fmbridge.simulator.v4.board import V4Board
from tests.support import recordings

V4_VARIANTS = {
    "bare": {"without": set(V4Board.features) - {"base_address"}},
    "debugtx": {"debug_frame": True},
    "local-only": {"remote": False},
    "safety": {"safety": True},
    "small": {"run_time_table": False},
}
#: It reads as U32, but the linker gave its type string an address of its own.
POINTER = c.CScalar(b"\xe2\0", "I")
LEGACY_TYPES = {
    "u8": c.U8,
    "u16": c.U16,
    "u32": c.U32,
    "s16": c.S16,
    "s32": c.S32,
    "s64": c.S64,
    "f32": c.FLOAT,
    "f64": c.DOUBLE,
    "q3_12": c.fixed_point(3, 12),
}


def board_for(folder, name):
    header, *lines = recordings.lines(folder, name)
    expected = {key: value for line in lines for key, value in line.get("expect", {}).items()}
    answered = [
        (line["command"], bytes.fromhex(line["payload"]), bytes.fromhex(line["data"]))
        for line in lines
        if line.get("command") is not None and line["status"] in (0x00, 0x40)
    ]
    return (_v4_board if folder == "v4" else _legacy_board)(header["board"], answered, expected)


class V4Application(Firmware):
    def __init__(self, variant, resources):
        super().__init__()
        self.memory.map(0x08410000, 0x100, writable=False)
        self.count = 0
        add = self.add_variable
        for name, kind in [
            *(("ticks", c.U32), ("saw", c.U8), ("triangle", c.S16)),
            *(("wave", c.FLOAT), ("cmd_count", c.U16)),
        ]:
            add(name, kind, access="ro")
        for variable in [
            *(("u8", c.U8, 200), ("u16", c.U16, 0xBEEF), ("u32", c.U32, 0x12345678)),
            *(("u64", c.U64, 0xFEDCBA9876543210), ("s8", c.S8, -100), ("s16", c.S16, -300)),
            *(("s32", c.S32, -123456789), ("s64", c.S64, -1234567890123456789)),
            *(("f32", c.FLOAT, 3.25), ("f64", c.DOUBLE, -0.1), ("fr16", c.FRAC16, -0x4000)),
            *(("fr32", c.FRAC32, 0x20000000), ("ufr16", c.UFRAC16, 0xC000)),
            ("q12", c.fixed_point(3, 12), -0x1800),
            ("uq8", c.fixed_point(8, 8, signed=False), 0x280),
        ]:
            add(*variable)
        add("pointer", POINTER, 0x20000000, access="ro")
        add("table", c.S16, [1, -2, 300, -400], length=4)
        add("label", c.U8, b"motor A", length=12)
        add("serial_no", c.U32, 20260115, access="ro")
        add("cal_gain", c.FLOAT, 1.5, access="flash", address=0x08410000)
        add("scratch", c.U8, length=256)
        add("blob", c.UNTYPED, [1, 2, 3, 4], length=4, access="ro")
        if variant == "safety":
            self.tables[0].pop()  # that build's first table is one entry shorter
        self._add_structures()
        self._add_resources(resources)
        if variant != "small":
            self.new_table()
            add("late_var", c.U16, 4242)
        self.memory.program(0x20000198, bytes.fromhex("aae7c25e"))  # in no table
        self.pinned = {3: 0x2000019C}
        self.recorders = [
            RecorderMemory("Main loop", 0x200001DC, 1024, 1_000_000),
            RecorderMemory("Fast loop", 0x200005DC, 512, 50_000),
        ]
        self.pipes = [DriverPipe(1, "echo", 0, 16, 32, echo), DriverPipe(2, "tick log", 5)]
        self.commands = {
            1: AppCommand(lambda data: self._counted(sum(data) % 128)),
            2: AppCommand(lambda data: self._counted(0, data[::-1])),
            3: AppCommand(lambda data: self._counted(0x33), duration=lambda data: data[0]),
            16: AppCommand(lambda data: (len(data), b"done"), callback=True),
        }

    def _add_structures(self):
        mode = c.Enum("mode_e", {"MODE_FAULT": -1, "MODE_IDLE": 0, "MODE_RUN": 5})
        pid = c.structure("pid_s", kp=c.FLOAT, ki=c.FLOAT, limit=c.S16)
        motor = c.structure(
            "motor_s", enabled=c.U8, speed=c.S32, pid=pid, phase=(c.S16, 3), mode=mode
        )
        gains = {"kp": 0.5, "ki": 0.125, "limit": 1000}
        value = {"enabled": 1, "speed": -1500, "pid": gains, "phase": [10, -20, 30], "mode": -1}
        self.new_table()
        self.declare(mode)
        self.declare(pid)
        self.declare(motor)
        self.add_variable("mode", mode, 5)
        self.add_variable("motor", motor, value)

    def _add_resources(self, places):
        controls = {0: lambda _: bytes(2), 4: lambda _: b"\x40", 0x800: lambda data: data}
        eeprom = EepromResource(bytearray(range(0xA0, 0xE0)), controls)
        self.new_table()
        self.add_resource("eeprom", eeprom, address=places.get("eeprom"), context=7)
        self.add_directory("/docs")
        self.add_file("readme.txt", b"hello from the board\n", address=0x08410004)
        self.add_file("Demo project", b"/docs/demo.pmpx\0", "PRJ", places.get("Demo project"))
        self.add_file("Home page", b"http://board.example/\0", "HREF", places.get("Home page"))
        self.add_resource(
            "log.bin", EepromResource(bytearray(8)), "U:FILE", places.get("log.bin", 0x08001316)
        )

    def _counted(self, result, data=b""):
        self.set("cmd_count", self.get("cmd_count") + 1)
        return result, data

    def run(self, ticks):
        for _ in range(ticks):
            self.count += 1
            triangle = 1000 - 100 * abs(self.count % 40 - 20)
            self.set("ticks", self.count)
            self.set("saw", 5 * self.count % 256)
            self.set("triangle", triangle)
            self.set("wave", triangle / 4)
            if not self.count % 4:
                self.pipes[1].write(self.count.to_bytes(2, "little"))


def _v4_board(header, answered, expected):
    listed = expected.get("tsa", {}).get("resources", [])
    places = {resource["name"]: resource.get("id", resource.get("address")) for resource in listed}
    for code, payload, _ in answered:
        if code == 0x2E:
            places["eeprom"] = Reader(payload[1:]).uleb()
    firmware = V4Application(header["variant"], places)
    for code, payload, data in answered:
        if code == 0x29:
            reader = Reader(data[1:])
            _, firmware.pinned[payload[0]] = reader.uleb(), reader.uleb()
    for (code, address, _), (next_code, read, text) in pairwise(answered):
        if (code, next_code) == (0x2A, 0x21) and read.startswith(address):
            firmware.pinned[text + b"\0" * (text in firmware.pinned)] = Reader(address).uleb()
    if header["variant"] == "safety":  # it sees pointers to these strings, but not the strings
        firmware.pinned |= {b"\xe2": 0x0800A105, b"late_var": 0x0800A0F0}
    salts = [data[1:] for code, _, data in answered if code == 0x2C and data[0]]
    return V4Board(
        firmware,
        frozen=True,
        name="demo-drive",
        description="Bench motor controller",
        mtu=header["mtu"],
        base_address=header["base_address"],
        sessions=header["sessions"],
        passwords={int(level): text for level, text in header.get("passwords", {}).items()},
        new_salt=iter(salts).__next__,
        **V4_VARIANTS.get(header["variant"], {}),
    )


class LegacyApplication(Firmware):
    def __init__(self, header, readme_address):
        width = header["bus_width"]
        super().__init__(
            big_endian=header["byte_order"] == "big",
            address_bits=header["address_bits"],
            bus_width=width,
        )
        if self.address_bits == 32:
            self.memory.map(0x2B2B2B00, 0x1000)
            self.memory.map(0x08040000, 0x10000)
        else:
            self.memory.map(0x7000, 0x1000)
        pid = c.structure("pid_t_", kp=c.FLOAT, limit=c.S16, mode=c.U8)
        types = LEGACY_TYPES | {
            "axis_t": c.structure("axis_t", pos=c.S32, pid=pid, taps=(c.U16, 2))
        }
        for symbol in header["symbols"]:
            if symbol["name"] == "table":
                scratch = header["scratch"]["address"] * width
                self.add_variable("scratch", c.UNTYPED, length=256, address=scratch)
                self.new_table()
            if symbol["name"] == "axis":
                self.declare(pid)
            self.add_variable(
                symbol["name"],
                types[symbol["type"]],
                symbol["initial"],
                length=symbol["count"] if symbol["count"] > 1 else None,
                access=symbol["access"],
                address=symbol["address"] * width,
            )
        self.tables[1].sort(key=lambda entry: entry.kind != "variable")
        if self.address_bits == 32:
            self.add_directory("/doc")
            self.add_file("readme.txt", b"hello", address=readme_address)
        self.pipes = [DriverPipe(1, "echo", serve=echo), DriverPipe(2, "source", input_size=8)]
        self.commands = {
            1: AppCommand(lambda data: (len(data), data[::-1])),
            2: AppCommand(self._call, callback=True),
        }

    def _call(self, data):
        self.set("calls", self.get("calls") + 1)
        return 0x40 + len(data), b""

    def reset(self):
        super().reset()
        self.pipes[1].write(bytes(range(7, 107)))

    def run(self, ticks):
        count = self.get("counter") + ticks
        self.set("counter", count)
        self.set("ramp", count * 7 % 200 - 100)
        self.set("wave", min(count % 40, 40 - count % 40) / 4 - 2)
        if "phase" in self.variables:
            self.set("phase", 3 * count % 256)


def _legacy_board(header, answered, expected):
    def number(data):
        return int.from_bytes(data, header["byte_order"])

    files = [entry for entry in expected.get("tsa_entries", []) if entry["name"] == "readme.txt"]
    firmware = LegacyApplication(header, files[0]["address"] if files else None)
    variant, buffer = header["variant"], 0x08070000 if header["address_bits"] == 32 else 0x4000
    for code, payload, data in answered:
        if code in (0x11, 0x12):
            firmware.pinned[number(payload)] = number(data[4:])
        elif code in (0xC4, 0xC9):
            buffer = number(data[:-2])
    for (code, address, _), (next_code, read, text) in pairwise(answered):
        if (code, next_code) in ((0xD4, 0x01), (0xE6, 0x04)) and read[1:] == address:
            firmware.pinned[text] = number(address)
    size = {"large": 0x20000, "word16": 256}.get(variant, 512)
    buffer *= header["bus_width"]
    firmware.memory.map(buffer, size)
    firmware.recorders = [RecorderMemory("", buffer, size, 1_000_000)]
    optional = set(LegacyBoard.features) - {"write", "masked_write", "app_command_data"}
    return LegacyBoard(
        firmware,
        frozen=True,
        name=f"Bench {variant}",
        buffer_size=header["buffer_size"],
        protocol_version=header["protocol_version"],
        large_recorder=variant == "large",
        safety="tsa_safety" in header["features"],
        without=optional - set(header["features"]),
    )
