"""Every symbol and value that the real drivers' recordings expect, from their recorded bytes."""

import pytest

from fmbridge.data import resources
from fmbridge.data.streaming.recording import unroll
from fmbridge.data.symbols.board_tables import interpret
from fmbridge.data.types.composites import Array, Structure, Untyped
from fmbridge.data.types.scalars import Enumeration
from fmbridge.data.variables.variable import Variable
from fmbridge.protocol import commands as c
from fmbridge.protocol import tsa
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.parsing import parse
from fmbridge.protocol.replies import RecorderInfo
from fmbridge.sharing.requester import drive
from tests.fmbridge.targets.test_legacy_recordings import connected
from tests.support import legacy_rig, recordings

LEGACY_TYPES = {"u8": "uint8", "u16": "uint16", "u32": "uint32", "s16": "int16", "s32": "int32"}
LEGACY_TYPES |= {"s64": "int64", "f32": "float", "f64": "double", "q3_12": "q3.12", None: "uint8"}


def expecting(folder, *keys):
    found = [
        name
        for name in recordings.names(folder)
        if any(
            key in line.get("expect", ()) for line in recordings.lines(folder, name) for key in keys
        )
    ]
    assert found
    return found


def element(data_type):
    if isinstance(data_type, Array) and not isinstance(data_type, Untyped):
        return data_type.element.name
    return data_type.name


def as_recorded(variable, value):
    """The recordings are not strict JSON, and give untyped memory as hex."""
    if isinstance(variable.type, Untyped):
        return bytes(value).hex()
    return int(value) if isinstance(value, str) else value


def as_point(data, variables):
    return [
        as_recorded(v, values[0])
        for v, values in zip(variables, unroll(data, 0, variables), strict=True)
    ]


def as_rows(ring, first, variables):
    return [list(row) for row in zip(*unroll(ring, first, variables), strict=True)]


class V4Replay:
    def __init__(self, name):
        self.header, *self._lines = recordings.lines("v4", name)
        self.answers, self.memory, self.latest = {}, {}, {}

    def expectations(self):
        for line in self._lines:
            if "expect" in line:
                yield line["expect"]
            elif line.get("status") in (0, 0x40) and line.get("command") in (
                0x21,
                0x25,
                0x27,
                0x29,
                0x2A,
            ):
                self._learn(
                    parse(line["command"], bytes.fromhex(line["payload"])),
                    bytes.fromhex(line["data"]),
                )

    def _learn(self, command, data):
        self.answers[command] = self.latest[type(command), getattr(command, "query", 0)] = data
        if isinstance(command, c.ReadMemory):
            self.memory.update(enumerate(data, command.address))

    def read(self, address, size):
        return bytes(self.memory[at] for at in range(address, address + size))

    async def request(self, command):
        is_read = isinstance(command, c.ReadMemory)
        return Reply(
            0, self.read(command.address, command.size) if is_read else self.answers[command]
        )

    async def tables(self):
        board = BoardInfo({"MTU": self.header["board"]["mtu"]})
        return interpret(await drive(tsa.walk(board), self.request))


async def v4_tables(name="serial-tsa"):
    replay = V4Replay(name)
    expected = {key: value for line in replay.expectations() for key, value in line.items()}
    tables = await replay.tables()
    return replay, expected, tables, {s.name: Variable.of(s, "little") for s in tables.symbols}


@pytest.mark.parametrize("name", expecting("v4", "tsa"))
async def test_v4_symbols(name):
    _, expected, tables, _ = await v4_tables(name)
    expected = expected["tsa"]
    assert [
        (s.name, element(s.type), s.address, s.type.size, s.read_only) for s in tables.symbols
    ] == [
        (v["name"], v["type"], v["address"], v["size"], v["access"] != "rw")
        for v in expected["variables"]
    ]
    types = tables.types.values()
    assert expected["structs"] == [
        {
            "name": t.name,
            "size": t.size,
            "members": [
                {"name": n, "type": element(m), "offset": offset, "size": m.size}
                for n, (offset, m) in t.members.items()
            ],
        }
        for t in types
        if isinstance(t, Structure)
    ]
    assert expected["enums"] == [
        {"name": t.name, "size": t.size, "constants": t.constants}
        for t in types
        if isinstance(t, Enumeration)
    ]
    assert [resource[:4] for resource in tables.resources] == [
        (r["name"], r["kind"], r.get("id", r.get("address")), r.get("size", 0))
        for r in expected["resources"]
        if r["kind"] != "DIR"
    ]
    assert resources.find(tables.resources, "readme.txt").path == "/docs/readme.txt"


@pytest.mark.parametrize("name", expecting("v4", "values", "files"))
async def test_v4_values_and_files(name):
    replay, expected, tables, variables = await v4_tables(name)
    for symbol, value in expected["values"].items():
        variable = variables[symbol]
        assert as_recorded(variable, variable.decode(replay.read(*variable.span))) == value
    for file, text in expected["files"].items():
        resource = resources.find(tables.resources, file)
        assert replay.read(resource.address, resources.size_of(resource)).decode() == text


@pytest.mark.parametrize("name", expecting("v4", "scope", "recorder"))
async def test_v4_scopes_and_recordings(name):
    *_, variables = await v4_tables()
    replay = V4Replay(name)
    for expected in replay.expectations():
        if scope := expected.get("scope"):
            sampled = [variables[symbol] for symbol in scope]
            assert as_point(replay.latest[c.ReadScope, 0], sampled) == list(scope.values())
        if recorder := expected.get("recorder"):
            info = RecorderInfo.decode(replay.latest[c.GetRecorder, 0x83])
            recorded = [variables[symbol] for symbol in recorder["variables"]]
            assert (
                as_rows(replay.read(*info.buffer), info.point_first, recorded)
                == recorder["samples"]
            )


async def legacy_tables(name="full-tsa"):
    replay, target, info = await connected(name)
    [entries] = replay.expectations("tsa_entries")
    return replay, entries, interpret(await legacy_rig.walk(target, info))


@pytest.mark.parametrize("name", expecting("legacy", "tsa_entries"))
async def test_legacy_symbols(name):
    replay, entries, tables = await legacy_tables(name)
    expected = [e for e in entries if not (e["type_hex"] or "").startswith("ec")]
    found = [
        (s.name, "ro" if s.read_only else "rw", element(s.type), s.address, s.type.size)
        for s in tables.symbols
    ]
    for structure in tables.types.values():
        found.append((structure.name, "struct", "uint8", 0, structure.size))
        found += [(n, "member", element(m), at, m.size) for n, (at, m) in structure.members.items()]
    assert found == [
        (e["name"], e["kind"], LEGACY_TYPES.get(e["type"], e["type"]), e["address"], e["size"])
        for e in expected
    ]
    for file in [
        line["expect"]["file"] for line in replay.lines if "file" in line.get("expect", ())
    ]:
        resource = resources.find(tables.resources, file["name"])
        content = bytes(replay.memory[resource.address + at] for at in range(resource.size))
        assert content.decode() == file["text"]


@pytest.mark.parametrize("name", expecting("legacy", "values", "scope", "recording"))
async def test_legacy_values(name):
    *_, tables = await legacy_tables()
    replay, target, info = await connected(name)
    order, latest = info.byte_order, {}
    variables = {symbol.name: Variable.of(symbol, order) for symbol in tables.symbols}
    for line in replay.lines:
        replay.learn(line)
        if line.get("status") == 0:
            latest[line["command"]] = bytes.fromhex(line["data"])
        expected = line.get("expect", {})
        for symbol, value in expected.get("values", {}).items():
            variable = variables[symbol]
            decoded = variable.decode(await legacy_rig.read(target, *replay.span(symbol)))
            assert as_recorded(variable, decoded) == (value / 4096 if symbol == "duty" else value)
        if scope := expected.get("scope"):
            assert as_point(latest[0xC5], [variables[s] for s in scope]) == list(scope.values())
        if recording := expected.get("recording"):
            place = latest.get(0xC9) or latest[0xC4]
            start = int.from_bytes(place[:-2], order) * replay.width
            recorded = [variables[symbol] for symbol in recording["variables"]]
            size = len(recording["rows"]) * sum(variable.type.size for variable in recorded)
            ring = await legacy_rig.read(target, start, size)
            assert as_rows(ring, int.from_bytes(place[-2:], order), recorded) == recording["rows"]
