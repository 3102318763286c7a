"""What dataset reads and writes put on the wire."""

import random
import time

import pytest

from fmbridge.data.types.composites import Array
from fmbridge.data.types.scalars import Integer
from fmbridge.data.variables.frames import frames
from fmbridge.data.variables.variable import Variable
from fmbridge.protocol.spans import Span
from fmbridge.simulator.faults import WRITES
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import motor_board
from tests.support.bridge import running_bridge
from tests.support.dataset_rig import (
    BASE,
    CONTENT,
    DRIVE,
    VALUES,
    define,
    field,
    start,
    transfers,
    writes,
)
from tests.support.probes import probe_simulator

LEGACY_MASKED = (0x03, 0x06)


async def test_the_manuals_example(share):
    doors = await share(settings={"datasets": {"motor": DRIVE}})
    client, board = await doors.rpc(), doors.simulator.board
    board.write(BASE, CONTENT)
    for _ in range(4):
        await client.call("ReadDataset", "motor")
    written = await client.call("WriteDatasetField", "motor", "enable", True)
    assert written == {"job": 5, "method": "masked"}
    assert writes(board) == [(0x20000102, "00 08", "00 08")]
    assert board.read(0x20000102, 2) == bytes.fromhex("00 59")
    assert await client.call("ReadDataset", "motor") == {
        "job": 6,
        "time": pytest.approx(time.time(), abs=60),
        "values": {"speed": 300, "enable": True, "mode": 5, "gain": 10.0, "label": "OK"},
        "invalid": [],
    }
    board.firmware.container_order = "big"
    board.write(BASE, CONTENT)
    board.log.clear()
    board.on_request = lambda _: board.tick(1)
    result = await client.call("WriteDatasetEncoded", "motor", "enable", True)
    assert result == {"job": 7, "result": 0}
    [record] = [each.payload for each in board.log if each.payload[:1] == b"\x20"]
    assert record[1:] == bytes.fromhex("07 00 03 01 02 01 00 20 02 00 01")
    assert board.read(0x20000102, 2) == bytes.fromhex("00 59")


async def test_a_block_read_covers_the_wanted_fields_in_whole_units(share):
    _, client, board = await start(share)
    fields = field("a", "u8", 5), field("b", "u8", 14), field("c", "u8", 30)
    assert (await define(client, "d", *fields, address=BASE, boundary=4))["size"] == 32
    transfers(board)
    assert (await client.call("ReadDataset", "d", ["b", "a"]))["values"] == {"a": 0x50, "b": 0}
    assert transfers(board) == [(BASE + 4, 12)]


async def test_a_set_joins_neighbours_and_never_reads_a_gap(share):
    _, client, board = await start(share, motor_board(frozen=True, without={"scope"}))
    places = {"a": BASE, "b": BASE + 2, "overlap": BASE + 3, "far": BASE + 8}
    fields = [{"name": name, "address": at, "type": "u16"} for name, at in places.items()]
    await define(client, "d", *fields, {"name": "pid", "symbol": "motor.pid"}, byte_order="big")
    transfers(board)
    values = (await client.call("ReadDataset", "d", list(places)))["values"]
    assert values == {"a": 0x012C, "b": 0x0051, "overlap": 0x5104, "far": 0x4F4B}
    assert transfers(board) == [(BASE, 5), (BASE + 8, 2)]
    assert set((await client.call("ReadDataset", "d"))["values"]["pid"]) == {"kp", "ki", "limit"}
    assert (await client.error("ReadDatasetRaw", "d"))["kind"] == "bad_range"


async def test_a_set_works_where_the_board_allows_one_variable_a_read(share):
    _, client, _ = await start(share, motor_board(frozen=True, safety=True))
    names = "temperature", "bus_voltage", "command_count", "gain"
    await define(client, "d", *({"name": name, "symbol": name} for name in names))
    values = (await client.call("ReadDataset", "d"))["values"]
    assert values == {"temperature": 25.0, "bus_voltage": 24.0, "command_count": 0, "gain": 0.5}


async def test_a_block_write_changes_only_the_named_fields(share):
    _, client, board = await start(share)
    done = await client.call("WriteDataset", "drive", {"gain": 1, "speed": -2})
    assert done == {"job": 1, "written": 6}
    assert writes(board) == [(BASE, "ff fe", None), (BASE + 4, "01 40 00 00", None)]
    await client.call("WriteDataset", "drive", {"speed": 1, "mode": 10, "enable": 1})
    assert writes(board) == [(BASE, "00 01 00 a8", "ff ff 00 f8")]
    assert board.read(BASE, 4) == bytes.fromhex("00 01 00 A9")


async def test_one_bad_entry_writes_nothing(share):
    _, client, board = await start(share, address_ranges=[[0x08000000, 65536], [0x20000000, 0x200]])
    views = field("word", "u16", 0), field("low", "bit", 1, bit=0), field("out", "u8", 0x100)
    await define(client, "views", *views, address=BASE)
    for name, values, kind in [
        ("drive", {"speed": 1, "mode": 16}, "out_of_range"),
        ("drive", {"speed": 1, "label": "x"}, "not_writable"),
        ("drive", {"speed": 1, "gain": None}, "bad_value"),
        ("drive", {"speed": 1, "gian": 1}, "bad_argument"),
        ("views", {"word": 0, "low": 0}, "bad_argument"),
        ("views", {"word": 0, "out": 0}, "address_forbidden"),
        ("drove", {"speed": 1}, "unknown_dataset"),
    ]:
        assert (await client.error("WriteDataset", name, values))["kind"] == kind
    assert writes(board) == []


async def test_raw_calls_take_aligned_ranges_inside_the_block(share):
    _, client, board = await start(share)
    assert bytes((await client.call("ReadDatasetRaw", "drive"))["bytes"]) == CONTENT
    assert (await client.call("ReadDatasetRaw", "drive", 8))["bytes"] == [0x4F, 0x4B, 0, 0]
    assert (await client.call("WriteDatasetRaw", "drive", 2, [1, 2]))["written"] == 2
    assert (await client.call("ReadDatasetRaw", "drive", 2, 2))["bytes"] == [1, 2]
    assert writes(board) == [(BASE + 2, "01 02", None)]
    for offset, size in [(1, 2), (0, 3), (10, 4), (14, 0)]:
        assert (await client.error("ReadDatasetRaw", "drive", offset, size))["kind"] == "bad_range"
        error = await client.error("WriteDatasetRaw", "drive", offset, [0] * size)
        assert error["kind"] == "bad_range"
    await define(client, "locked", address=BASE, size=4, access="r")
    await define(client, "constant", symbol="serial_number")
    for name, offset in [("drive", 6), ("locked", 0), ("constant", 0)]:
        error = await client.error("WriteDatasetRaw", name, offset, [0] * 4)
        assert error["kind"] == "not_writable"
    assert writes(board) == []


async def test_a_write_is_narrowed_to_the_units_that_change(share):
    _, client, board = await start(share)
    fields = field("high", "u8", 0, bit=8, width=4), field("flag", "bit", 0, bit=31, width=4)
    await define(client, "d", *fields, address=BASE)
    assert (await client.call("WriteDatasetField", "d", "high", 7))["method"] == "direct"
    assert (await client.call("WriteDatasetField", "d", "flag", 1))["method"] == "masked"
    assert writes(board) == [(BASE + 1, "07", None), (BASE + 3, "80", "80")]


async def test_a_board_without_masked_writes_is_patched_and_asked_only_once(share):
    _, client, board = await start(share, legacy_motor_board(frozen=True, without={"masked_write"}))
    assert (await client.call("WriteDatasetField", "drive", "enable", 1))["method"] == "patched"
    assert (await client.call("WriteDatasetField", "drive", "speed", 7))["method"] == "direct"
    await client.call("WriteVariable", "drive.mode", 10)
    assert board.read(BASE, 4) == bytes.fromhex("00 07 00 A9")
    assert sum(board.counts[code] for code in LEGACY_MASKED) == 1


async def test_a_refused_masked_write_is_not_tried_again_as_a_patch(share):
    _, client, board = await start(share, motor_board(frozen=True, safety=True))
    for name, place in (("closed", "ticks"), ("open", "scratch")):
        await define(client, name, field("x", "bit", 0, bit=1), address=board.address_of(place))
    assert (await client.error("WriteDatasetField", "closed", "x", 1))["kind"] == "board_error"
    assert board.counts[0x23] == 1
    assert (await client.call("WriteDatasetField", "open", "x", 1))["method"] == "masked"


async def test_a_range_that_the_board_refuses_fails_the_whole_read(share):
    _, client, _ = await start(share, motor_board(frozen=True, safety=True))
    await define(client, "d", field("x", "u8", 0), address=0x2000FF00)
    assert (await client.error("ReadDataset", "d"))["kind"] == "board_error"


async def test_a_debug_probe_patches():
    board = motor_board(frozen=True)
    board.write(BASE, CONTENT)
    with probe_simulator(board, mailbox=False) as probe:
        document = {"boards": {"chip": {"link": probe.link}}, "datasets": {"drive": DRIVE}}
        async with running_bridge(document) as doors:
            client = await doors.rpc()
            done = await client.call("WriteDatasetField", "drive", "enable", True)
            assert done["method"] == "patched"
            assert (await client.call("ReadDataset", "drive"))["values"] == VALUES | {"enable": 1}
            assert await client.call("ReadVariable", "drive.speed") == 300
            error = await client.error("WriteDatasetEncoded", "drive", "speed", 1)
            assert error["kind"] == "unsupported"


async def test_a_word_addressed_board_raises_the_boundary(share):
    doors = await share(legacy_motor_board("word16", frozen=True))
    client, board = await doors.rpc(), doors.simulator.board
    address = board.address_of("scratch")
    board.write(address, b"\x11\x22")
    assert (await define(client, "d", field("x", "u8", 0), address=address))["boundary"] == 2
    assert (await client.call("WriteDatasetField", "d", "x", 7))["method"] == "masked"
    assert board.read(address, 2) == b"\x07\x22"
    odd = {"name": "odd", "address": address + 1, "size": 2}
    assert (await client.error("DefineDataset", odd))["kind"] == "bad_range"


@pytest.mark.parametrize("generation", ["v4", "legacy"])
async def test_no_frame_ends_inside_a_field(share, generation):
    make = {"v4": lambda: motor_board(frozen=True, mtu=64), "legacy": legacy_motor_board}
    _, client, board = await start(share, make[generation]())
    fields = [field(f"f{n}", "string", 14 * n, length=14) for n in range(20)]
    await define(client, "d", *fields, address=BASE, boundary=2)
    values = {f"f{n}": chr(65 + n) * 14 for n in range(20)}
    board.write(BASE, bytes(280))
    torn = []

    def look(_):
        torn.extend(n for n in range(20) if len(set(board.read(BASE + 14 * n, 14))) > 1)

    board.on_request = look
    assert (await client.call("WriteDataset", "d", values))["written"] == 280
    assert not torn
    assert (await client.call("ReadDataset", "d"))["values"] == values
    letters = iter(range(33, 255))
    board.on_request = lambda _: board.write(BASE, bytes([next(letters)]) * 280)
    read = (await client.call("ReadDataset", "d"))["values"].values()
    assert len(set(read)) > 1
    assert all(len(set(text)) == 1 for text in read)


def test_frames_tile_any_layout_and_keep_elements_whole():
    chance = random.Random(3)
    for _ in range(300):
        boundary, room = chance.choice((1, 2, 4, 8)), chance.randrange(16, 70)
        span, variables, whole = Span(BASE, 400), [], []
        at = BASE - 8 * chance.randrange(3)
        while at < span.end:
            element = Integer(chance.choice((1, 2, 4, 8)), signed=False)
            array = Array(element, chance.choice((1, 3, 40)))
            variables.append(Variable("v", at, array, "big", boundary=boundary))
            unit = array.size if variables[-1].span.size <= room else element.size
            whole += [Span(start, unit) for start in range(at, at + array.size, unit)]
            at = variables[-1].span.end + boundary * chance.randrange(2)
        cut = list(frames(span, room, boundary, variables))
        assert [frame.address for frame in cut] == [BASE] + [frame.end for frame in cut[:-1]]
        assert cut[-1].end == span.end
        for frame in cut[:-1]:
            assert 0 < frame.size <= room
            assert frame.end % boundary == 0
            assert not any(part.address < frame.end < part.end for part in whole)


async def test_a_failure_midway_says_how_much_is_confirmed(share):
    doors, client, board = await start(share)

    def lose_the_next(executed):
        if executed.code in WRITES:
            board.on_request = None
            doors.simulator.faults.once("drop_request", code=WRITES)

    board.on_request = lose_the_next
    error = await client.error("WriteDataset", "drive", {"speed": 1, "gain": 1})
    assert error["kind"] == "outcome_unknown"
    assert "first 2 of 6 bytes are confirmed" in error["msg"]
    assert board.read(BASE, 12) == b"\0\1" + CONTENT[2:]


async def test_the_most_fields_and_the_most_bytes_work(share):
    _, client, board = await start(share)
    fields = [field(f"f{n}", "u16", 32 * n, count=16) for n in range(1024)]
    await define(client, "d", *fields, address=0x20004000, size=32768)
    values = {f"f{n}": [n] * 16 for n in range(1024)}
    await client.call("WriteDataset", "d", values)
    assert board.read(0x20004000 + 32 * 1023, 2) == b"\xff\x03"
    assert (await client.call("ReadDataset", "d"))["values"] == values
    await define(client, "all", address=0x20000000, size=65536)
    assert bytes((await client.call("ReadDatasetRaw", "all"))["bytes"]) == board.read(
        0x20000000, 65536
    )
