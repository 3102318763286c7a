"""Writes that the firmware carries out."""

import asyncio

import pytest

from fmbridge.simulator.features import AppCommand
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import CALIBRATE, COUNT, ENCODED_WRITE, motor_board
from tests.support.bridge import until
from tests.support.dataset_rig import BASE, CONTENT, define, field, start, writes

#: Type, keys, value, the record's conversion code and value, memory after `12 34 56 78`.
RECORDS = [
    ("bit", {"bit": 17, "width": 4}, False, "11 01", "00 00 00 00", "12 34 54 78"),
    ("nibble", {"bit": 12, "width": 2}, 15, "0C 03", "0F 00", "12 F4 56 78"),
    ("i8", {"bit": 8, "width": 2}, -2, "08 04", "FE 00", "12 FE 56 78"),
    ("u8", {"bit": 8, "width": 2}, 200, "08 05", "C8 00", "12 C8 56 78"),
    ("i8", {}, -2, "00 04", "FE", "FE 34 56 78"),
    ("i16", {"byte_order": "big"}, -2, "00 06", "FF FE", "FF FE 56 78"),
    ("u16", {}, 1, "00 07", "01 00", "01 00 56 78"),
    ("bcd16", {}, 90, "80 07", "90 00", "90 00 56 78"),
    ("i32", {}, 1, "00 08", "01 00 00 00", "01 00 00 00"),
    ("u32", {}, 2, "00 09", "02 00 00 00", "02 00 00 00"),
    ("bcd32", {}, 905, "80 09", "05 09 00 00", "05 09 00 00"),
    ("s5float", {}, 1, "00 0A", "00 00 40 01", "00 00 40 01"),
    ("f32", {}, -2.5, "80 0A", "00 00 20 C0", "00 00 20 C0"),
    ("f64", {}, 1, "00 0B", "00 00 00 00 00 00 F0 3F", "00 00 00 00"),
    ("bytes", {"length": 2}, [1, 255], "00 0C", "01 FF", "01 FF 56 78"),
    ("string", {"length": 3}, "OK", "80 0C", "4F 4B 00", "4F 4B 00 78"),
]
COMMAND_TIME = "fmbridge.data.datasets.jobs._COMMAND_TIME_S"


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """A busy machine can take more than the second that a command has."""
    monkeypatch.setattr(COMMAND_TIME, 20.0)


def records(board):
    sent = (each.payload for each in list(board.log) if each.code == 0x30)
    return [payload[1:] for payload in sent if payload[0] == ENCODED_WRITE]


async def test_each_type_has_its_record_and_the_firmware_carries_it_out(share):
    _, client, board = await start(share, motor_board())
    for job, (kind, keys, value, code, data, after) in enumerate(RECORDS, 1):
        name, data = f"d{job}", bytes.fromhex(data)
        await define(client, name, field("x", kind, 0, **keys), address=BASE, encoded_command=32)
        board.write(BASE, bytes.fromhex("12 34 56 78"))
        done = await client.call("WriteDatasetEncoded", name, "x", value)
        assert done == {"job": job, "result": 0}
        header = bytes([job, 0]) + bytes.fromhex(code + "00 01 00 20") + bytes([len(data)])
        assert records(board)[-1] == header + data
        assert board.read(BASE, 4) == bytes.fromhex(after)
    assert writes(board) == []


@pytest.mark.parametrize("make_board", [motor_board, legacy_motor_board])
async def test_what_no_record_can_say_is_unsupported(share, make_board):
    _, client, board = await start(share, make_board())
    fields = [
        field("fine", "u16", 0),
        field("array", "u8", 0, count=1),
        field("swapped", "u32", 0, word_swap=True),
        *(field(f"text{length}", "string", 0, length=length) for length in (100, 250, 300)),
    ]
    await define(client, "d", *fields, address=BASE, encoded_command=ENCODED_WRITE)
    await define(client, "plain", fields[0], address=BASE)
    await define(client, "set", {"name": "x", "symbol": "motor.pid"}, encoded_command=32)
    texts = [("d", f"text{length}", "x") for length in (100, 250, 300)]
    others = ("d", "array", [1]), ("d", "swapped", 1), ("plain", "fine", 1), ("set", "x", {})
    for call in (*texts, *others):
        assert (await client.error("WriteDatasetEncoded", *call))["kind"] == "unsupported", call
    for name, value, kind in [("label", "x", "not_writable"), ("mode", 16, "out_of_range")]:
        assert (await client.error("WriteDatasetEncoded", "drive", name, value))["kind"] == kind
    assert board.read(BASE, 12) == CONTENT
    await client.call("WriteDatasetEncoded", "d", "fine", 7)
    assert board.read(BASE, 2) == b"\x07\0"


async def test_a_result_other_than_zero_is_an_error(share):
    _, client, _ = await start(share, motor_board())
    await define(client, "flash", field("x", "u8", 0), address=0x08000000, encoded_command=32)
    error = await client.error("WriteDatasetEncoded", "flash", "x", 1)
    assert error["kind"] == "board_error"
    assert "result is 2" in error["msg"]


async def test_a_command_that_never_ends_times_out_and_is_sent_once(share, monkeypatch):
    monkeypatch.setattr(COMMAND_TIME, 0.1)
    _, client, board = await start(share)
    board.firmware.commands[ENCODED_WRITE] = AppCommand(lambda _: (0, b""), lambda _: 10)
    assert (await client.error("WriteDatasetEncoded", "drive", "speed", 1))["kind"] == "timeout"
    assert len(records(board)) == 1


async def test_commands_of_several_clients_wait_for_each_other(share):
    doors, first, board = await start(share)
    second, third, reader = [await doors.rpc() for _ in range(3)]
    board.firmware.commands[ENCODED_WRITE] = AppCommand(lambda _: (0, b""), lambda _: 10)
    calls = [asyncio.ensure_future(first.call("WriteDatasetEncoded", "drive", "speed", 1))]
    await until(lambda: records(board))
    calls.append(asyncio.ensure_future(second.call("WriteDatasetEncoded", "drive", "speed", 2)))
    calls.append(asyncio.ensure_future(third.call("SendAppCommand", COUNT)))
    assert (await reader.call("ReadDataset", "drive"))["job"] == 2
    board.on_request = lambda _: board.tick(10)
    assert await asyncio.gather(*calls) == [{"job": 1, "result": 0}, {"job": 3, "result": 0}, 1]


async def test_it_waits_a_while_for_a_slot_that_is_taken(share, monkeypatch):
    doors, client, board = await start(share)
    other = await doors.rpc()
    await other.call("SendAppCommand", CALIBRATE, [1], 1000, False)
    requests = doors.board.usage.requests
    write = asyncio.ensure_future(client.call("WriteDatasetEncoded", "drive", "speed", 1))
    await until(lambda: doors.board.usage.requests > requests + 1)
    board.on_request = lambda _: board.tick(10)
    await other.call("GetAppCommandStatus")
    await other.call("GetAppCommandStatus")
    assert await write == {"job": 1, "result": 0}
    monkeypatch.setattr(COMMAND_TIME, 0.1)
    await other.call("LockFeature", "app_commands")
    assert (await client.error("WriteDatasetEncoded", "drive", "speed", 2))["kind"] == "busy"
    assert len(records(board)) == 1


async def test_a_write_that_waits_for_the_slot_is_not_sent_to_new_firmware(share, monkeypatch):
    monkeypatch.setattr("fmbridge.data.datasets.jobs._BUSY_PAUSE_S", 1.0)  # room to reconnect in
    doors, client, board = await start(share)
    holder = await doors.rpc()
    await holder.call("LockFeature", "app_commands")
    requests = doors.board.usage.requests
    write = asyncio.ensure_future(client.error("WriteDatasetEncoded", "drive", "speed", 1))
    await until(lambda: doors.board.usage.requests > requests)
    board.reflash(name="other")
    doors.simulator.replug()
    await holder.envelope("ReadMemory", BASE, 1)  # so that the bridge notices at once
    assert (await write)["kind"] == "offline"
    assert records(board) == []
