"""The real driver's recorded answers, seen through the translation by a v4 client."""

import struct

import pytest

from fmbridge.links.base import Link
from fmbridge.protocol import commands as c
from fmbridge.protocol.codes import Trigger
from fmbridge.protocol.messages import Reply
from fmbridge.targets.legacy import LegacyTarget
from tests.support import recordings
from tests.support.legacy_rig import (
    data_of,
    read,
    recorded_rows,
    recorder_info,
    set_recorder,
    set_scope,
    walk,
)

FORMATS = {"u8": "B", "u16": "H", "s16": "h", "u32": "I", "s64": "q", "f32": "f", "f64": "d"}
READS = (0x01, 0x04)
RAMP_RISES = ("ramp", Trigger.SIGNED | Trigger.RISING, -20, 0)
#: The trigger (variable, flags, threshold) and time divisor of each recording, in order.
RECORDER_RUNS = {
    "full-recorder": [
        (None, 0, 0, 0),
        (None, 0, 0, 0),
        RAMP_RISES,
        ("phase", Trigger.UNSIGNED | Trigger.FALLING, 100, 2),
        ("wave", Trigger.FLOAT | Trigger.RISING, 0x3F8CCCCD, 0),
    ],
    "large": [RAMP_RISES],
    "be16": [RAMP_RISES],
    "word16": [RAMP_RISES],
}


class Replay(Link):
    """Gives the latest recorded answer to each request, and fails on one never recorded.

    Reads are served from the bytes that recorded reads have shown, so they may be cut differently.
    """

    description = "a recording"

    def __init__(self, name):
        header, *self.lines = recordings.lines("legacy", name)
        self.board = header["board"]
        self.width = self.board["bus_width"]
        self.symbols = {symbol["name"]: symbol for symbol in self.board["symbols"]}
        self.answers, self.memory = {}, {}
        variant = self.board["variant"]
        detection = variant if variant in ("minimal", "large", "be16", "word16") else "full-detect"
        for line in recordings.exchanges("legacy", detection):
            if line["note"].startswith(("GETINFO", "capability")):
                self.learn(line)

    async def open(self):
        pass

    async def close(self):
        pass

    async def exchange(self, exchange, timeout):
        code, payload = exchange.command, exchange.payload
        if code in READS and payload[0]:
            start = self.byte_address(payload)
            return Reply(0, bytes(self.memory[start + at] for at in range(payload[0])))
        if code in (0x00, 0xD0, 0xD1, 0xD2, 0xE0, 0xE1, 0xE2):
            return exchange.check(self.answers.get((code, payload), Reply(0x81)))
        return exchange.check(self.answers[code, payload])

    def learn(self, line):
        if line.get("command") is None:
            return
        code, payload, data = line["command"], *map(bytes.fromhex, (line["payload"], line["data"]))
        self.answers[code, payload] = Reply(line["status"], data)
        if code in READS:
            self.memory.update(enumerate(data, self.byte_address(payload)))

    def byte_address(self, payload):
        return int.from_bytes(payload[1:], self.board["byte_order"]) * self.width

    def expectations(self, key):
        """Play the recording, pausing at each `expect` of this kind. There must be one."""
        assert any(key in line.get("expect", ()) for line in self.lines)
        for line in self.lines:
            self.learn(line)
            if key in line.get("expect", ()):
                yield line["expect"][key]

    def span(self, name):
        return self.symbols[name]["address"] * self.width, self.symbols[name]["size"]

    def pack(self, name, value):
        order = "<" if self.board["byte_order"] == "little" else ">"
        if name == "axis":
            pid = value["pid"]
            fields = (value["pos"], pid["kp"], pid["limit"], pid["mode"], *value["taps"])
            return struct.pack(order + "ifhBxHH", *fields)
        values = value if isinstance(value, list) else [value]
        return struct.pack(
            order + FORMATS.get(self.symbols[name]["type"], "h") * len(values), *values
        )


async def connected(name):
    replay = Replay(name)
    target = LegacyTarget(replay, 1)
    return replay, target, await target.connect()


@pytest.mark.parametrize(
    ("name", "title", "flags", "recorders", "scopes"),
    [
        ("full-detect", "Bench full", 0x02, 1, 1),
        ("minimal", "Legacy board", 0x02, 0, 0),
        ("large", "Bench large", 0x02, 1, 1),
        ("be16", "Bench be16", 0x03, 1, 1),
        ("word16", "Bench word16", 0x02, 1, 1),
    ],
)
async def test_configuration(name, title, flags, recorders, scopes):
    replay, _, info = await connected(name)
    assert info.config == {
        "MTU": 240,
        "VS": "2.0",
        "NM": title,
        "DS": title,
        "BD": "",
        "F1": flags,
        "RC": recorders,
        "SC": scopes,
        "PV": 4,
        "PC": 0,
    }
    assert info.protocol == "legacy"
    assert bool(info.virtual_memory) == ("tsa" in replay.board["features"])
    assert bool(info.plain_memory) == (replay.board["address_bits"] == 32)


@pytest.mark.parametrize("name", ["full-memory", "minimal", "large", "be16", "word16"])
async def test_values(name):
    replay, target, _ = await connected(name)
    for values in replay.expectations("values"):
        for symbol, value in values.items():
            assert await read(target, *replay.span(symbol)) == replay.pack(symbol, value), symbol


@pytest.mark.parametrize("name", ["full-memory", "minimal", "large", "be16", "word16"])
async def test_writes_are_sent_as_recorded(name):
    replay, target, _ = await connected(name)
    start = 1 + replay.board["address_bits"] // 8
    writes = [line for line in replay.lines if line.get("command") in (2, 3, 5, 6)]
    accepted = [line for line in writes if line["status"] == 0]
    assert len(accepted) >= 4
    for line in accepted:
        replay.answers = {}
        replay.learn(line)
        payload = bytes.fromhex(line["payload"])
        data, mask = payload[start : start + payload[0]], payload[start + payload[0] :]
        write = c.WriteMemory(replay.byte_address(payload[:start]), data, mask or None)
        assert await target.request(write) == Reply(0)


@pytest.mark.parametrize("name", ["full-memory", "minimal", "large", "be16", "word16"])
async def test_memory(name):
    replay, target, _ = await connected(name)
    for memory in replay.expectations("memory"):
        data = bytes.fromhex(memory["hex"])
        assert await read(target, memory["address"] * replay.width, len(data)) == data


@pytest.mark.parametrize("name", ["full-scope", "be16", "word16", "can", "pdbdm"])
async def test_scope(name):
    replay, target, _ = await connected(name)
    for values in replay.expectations("scope"):
        expected = b"".join(replay.pack(*item) for item in values.items())
        await data_of(target, set_scope([replay.span(symbol) for symbol in values]))
        assert await data_of(target, c.ReadScope(0, len(expected))) == expected


@pytest.mark.parametrize("name", RECORDER_RUNS)
async def test_recordings(name):
    replay, target, _ = await connected(name)
    runs = zip(replay.expectations("recording"), RECORDER_RUNS[name], strict=True)
    for recording, (trigger_on, flags, threshold, time_div) in runs:
        names, rows = recording["variables"], recording["rows"]
        variables = [
            (*replay.span(symbol), *((flags, threshold) if symbol == trigger_on else ()))
            for symbol in names
        ]
        before = recording["trigger_row"] or 5  # one run has no trigger row, but the same set-up
        await data_of(target, set_recorder(variables, len(rows), before, time_div, start=True))
        info = await recorder_info(target)
        assert (info.status, info.variables, info.point_first) == (4, 2, recording["start_index"])
        assert await recorded_rows(target) == [b"".join(map(replay.pack, names, r)) for r in rows]


async def test_recorder_limits_count_the_large_flag():
    _, target, _ = await connected("large")
    assert await target.request(c.GetRecorder(0, 0x82)) == (0x40, bytes.fromhex("808008c0843d0000"))


@pytest.mark.parametrize("name", ["full-tsa", "be16-tsa"])
async def test_tables_are_rewritten_to_version_3(name):
    replay, target, info = await connected(name)
    [entries] = replay.expectations("tsa_entries")
    special = {"special:DIR": b"\xed:DIR", None: b"\xe0"}
    access = {"struct": 0, "member": 0, "ro": 1, "rw": 3}
    assert [entry[:4] for entry in await walk(target, info)] == [
        (
            entry["name"].encode(),
            b"\xed:STRUCT"
            if entry["kind"] == "struct"
            else special.get(entry["type"]) or bytes.fromhex(entry["type_hex"]),
            entry["address"],
            entry["size"] << 2 | access[entry["kind"]],
        )
        for entry in entries
    ]


async def test_a_file_in_memory_can_be_read():
    replay, target, info = await connected("full-tsa")
    [file] = replay.expectations("file")
    [entry] = [entry for entry in await walk(target, info) if entry.name == file["name"].encode()]
    assert await read(target, entry.address, entry.info >> 2) == file["text"].encode()


async def test_application_commands():
    replay, target, _ = await connected("full-appcmd")
    for result in replay.expectations("app_result"):
        assert await target.request(c.GetAppStatus()) == (0, bytes([result]))
    assert await target.request(c.SendAppCommand(2, bytes.fromhex("28603d"))) == Reply(0)
    assert await target.request(c.GetAppData(2, 3)) == (0x40, bytes.fromhex("8214"))
