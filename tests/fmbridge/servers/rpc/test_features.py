"""Scope, recorder, pipes, application commands and resources."""

import random

import pytest

from fmbridge.simulator.faults import Faults
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import CALIBRATE, COUNT, ECHO_PORT, REVERSE_BYTES, motor_board
from tests.support import recordings
from tests.support.boards import SETREC, PagesFirmware, pages_board
from tests.support.bridge import until
from tests.support.recorded_boards import board_for

READS, PIPE, SENDAPPCMD = (0x21, 0x22), 0x28, 0x30
#: The recorded set-ups, by the start of their note: points, pre-trigger, divisor and trigger.
SET_UPS = {
    "signed rising": (12, 4, 1, "triangle", 0x10, 250),
    "signed falling": (8, 2, 1, "triangle", 0x20, "-400"),
    "unsigned level": (6, 5, 1, "saw", 0x50, 200),
    "float": (7, 3, 2, "wave", 0x30, 100.5),
    "trigger-only": (6, 1, 1, "triangle", 0x94, "s16"),
    "pre-trigger not": (5, 5, 1, "triangle", 0x10, 0),
}


async def test_recorder_set_ups_and_captures_are_those_recorded(share):
    board = board_for("v4", "serial-recorder")
    client = await (await share(board)).rpc()
    set_ups, running = iter(SET_UPS.items()), False
    for line in recordings.lines("v4", "serial-recorder"):
        board.tick(line.get("tick", 0))
        if line.get("command") == 0x23:
            board.handle(0x23, bytes.fromhex(line["payload"]))
        if line.get("note", "").startswith("set up and start"):
            note, (points, before, divisor, name, kind, threshold) = next(set_ups)
            assert note in line["note"]
            config = {"pointsTotal": points, "pointsPreTrigger": before, "timeDiv": divisor}
            trigger = {"name": name, "trgType": kind, "trgThr": threshold}
            await client.call("SetupRecorder", 1, config, [{"name": "ticks"}, trigger])
            sent = [entry.payload for entry in board.log if entry.code == SETREC][-1]
            assert sent.hex() + "0300" == line["payload"]
            running = await client.call("StartRecorder", 1) == {}
        if running and (expected := line.get("expect", {}).get("recorder")):
            assert await client.call("GetRecording", 1) == {
                "names": expected["variables"],
                "series": [list(column) for column in zip(*expected["samples"], strict=True)],
                "period_s": 50e-6 * divisor,
                "trigger_index": expected["trigger_index"],
            }
    assert next(set_ups, None) is None


@pytest.mark.parametrize("board", [motor_board, legacy_motor_board])
async def test_a_recorder_is_one_clients_until_it_lets_go(share, board):
    board = board(frozen=True)
    doors = await share(board)
    owner, other = await doors.rpc(), await doors.rpc()
    set_up = (
        "SetupRecorder",
        0,
        {"pointsTotal": 8},
        ["ticks"],
        [{"name": "gain", "trgType": 0x11, "trgThr": 0.75}],
    )
    assert (await owner.error("GetRecorderData", 0))["kind"] == "not_set_up"
    await owner.call(*set_up)
    await owner.call("StartRecorder", 0)
    board.tick(20)
    assert (await owner.error("GetRecorderData", 0))["kind"] == "busy"
    assert (await other.error(*set_up))["kind"] == "busy"
    board.set("gain", 0x6000)
    board.tick(20)
    assert await owner.call("GetRecorderStatus", 0) == 4
    assert await owner.call("GetCurrentRecorderSeries", "ticks") == list(range(21, 29))
    await owner.call("UnlockFeature", "recorder")
    await other.call(*set_up)
    assert not (await owner.envelope("GetRecorderData", 0))["success"]


@pytest.mark.parametrize("event", ["restart", "reset"])
async def test_a_recording_that_changes_during_its_download_is_refused(share, event):
    board = motor_board(frozen=True)
    client = await (await share(board)).rpc()
    await client.call("SetupRecorder", 0, {"pointsTotal": 200}, ["ticks"])
    await client.call("StartRecorder", 0)
    board.tick(300)
    await client.call("StopRecorder", 0)
    assert (await client.call("GetRecording", 0))["series"] == [list(range(101, 301))]

    def after_the_first_piece(request):
        if request.code in READS:
            board.on_request = None
            if event == "reset":
                board.reset()
            else:
                board.handle(SETREC, b"\0\3\0")  # as firmware may do by itself
                board.tick(150)

    board.on_request = after_the_first_piece
    error = await client.error("GetRecording", 0)
    assert (error["kind"], "during the download" in error["message"]) == ("busy", True)


async def test_a_stopped_recording_has_no_trigger_point(share):
    board = pages_board()
    client = await (await share(board)).rpc()
    assert (await client.call("ListRecorders"))[0]["name"] == "main"
    assert (await client.call("GetRecorderLimits", 0))["baseRate_ns"] == 1_000_000
    trigger = {"name": "var16", "trgType": 0x10, "trgThr": 60000}
    await client.call("SetupRecorder", 0, {"pointsTotal": 3}, [trigger])
    await client.call("StartRecorder", 0)
    board.tick(5)
    await client.call("StopRecorder", 0)
    refused = await client.error("SetupRecorder", 0, {}, [trigger | {"trgThr": -1}])
    assert refused["kind"] == "out_of_range"
    recording = await client.call("GetRecording", 0)
    assert (recording["series"], recording["trigger_index"]) == ([[1603, 1604, 1605]], None)


@pytest.mark.parametrize("board", [motor_board, legacy_motor_board])
@pytest.mark.parametrize(("before", "trigger_index"), [(100, 100), (50_000, 0), (None, 0)])
async def test_a_shortened_recording_says_so_and_keeps_its_trigger(
    share, board, before, trigger_index
):
    board = board(frozen=True)
    client = await (await share(board)).rpc()
    config = {"pointsTotal": 60_000, "pointsPreTrigger": before, "timeDiv": None}
    channels = [{"name": "ticks", "trgType": 0x10, "trgThr": 1000}, "motor.speed", "position_limit"]
    points = (await client.envelope("SetupRecorder", 0, config, channels))["xtra"]["pointsTotal"]
    await client.call("StartRecorder", 0)
    board.tick(1600)
    recording = await client.call("GetRecording", 0)
    assert recording["trigger_index"] == trigger_index
    assert recording["series"][0] == [1000 - trigger_index + n for n in range(points)]


async def test_a_recorder_that_was_stopped_at_once_says_so(share):
    client = await (await share()).rpc()
    await client.call("SetupRecorder", 0, {}, ["ticks"])
    assert "Call StartRecorder" in (await client.error("GetRecorderData", 0))["message"]
    await client.call("StartRecorder", 0)
    await client.call("StopRecorder", 0)
    assert "before its first sample" in (await client.error("GetRecorderData", 0))["message"]


async def test_a_scope_follows_its_variables_through_a_reflash(share):
    board = pages_board(mtu=32)
    doors = await share(board)
    client = await doors.rpc()
    assert (await client.error("GetScopeData", 0))["kind"] == "not_set_up"
    await client.call(
        "SetupOscilloscope", 0, ["varFLT", "var16", "keys[1].signal", "var32", "var16"]
    )
    assert await client.call("GetOscilloscopeData", 0) == [1.25, 1600, 77, 320000, 1600]
    board.reflash(PagesFirmware(padding=64), build_date="later")
    await until(lambda: doors.board.firmware.generation == 2 and doors.board.online)
    assert await client.call("GetOscilloscopeData", 0) == [1.25, 1600, 77, 320000, 1600]


async def test_a_console_and_its_next_owner(share):
    doors = await share()
    first, second = await doors.rpc(), await doors.rpc()
    assert (await first.call("ListPipes"))[0] == {
        "port": 1,
        "name": "console",
        "type": "text",
        "element_size": 1,
    }
    await first.call("PipeOpen", 1)
    assert (await second.error("PipeOpen", 1))["kind"] == "busy"
    await first.call("PipeWriteString", 1, "speed 900\n")
    assert await first.call("PipeReadString", 1, 5000, 17, True) == "motor ready\r\nok\r\n"
    await first.call("PipeClose", 1)
    await second.call("PipeOpen", 1)
    await second.call("PipeWriteString", 1, "stop\n")
    assert await second.call("PipeReadString", 1, 5000, 9) == "stopped\r\n"


async def test_no_byte_is_lost_or_doubled_on_a_bad_wire(share):
    faults = Faults(seed=4)
    doors = await share(motor_board(frozen=True, mtu=64), line={"faults": faults})
    client = await doors.rpc()
    await client.call("PipeOpen", ECHO_PORT, 4096, 100)
    for kind in ("drop_reply", "corrupt_reply"):
        faults.once(kind, code=PIPE)
    sent, received = list(random.Random(4).randbytes(1500)), []
    assert await client.call("PipeWriteUIntArray", ECHO_PORT, 1, sent) == len(sent)

    async def all_back():
        received.extend(await client.call("PipeReadUIntArray", ECHO_PORT, 1, 100))
        return len(received) >= len(sent)

    await until(all_back)
    assert received == sent
    assert faults.injected.total() == 2


async def test_pipes_move_whole_elements_and_characters(share):
    client = await (await share(motor_board(frozen=True, big_endian=True))).rpc()
    await client.call("PipeOpen", 2, 9, 64)
    assert await client.call("PipeWriteFloatArray", 2, [1, 2, 3], True) == 0
    assert await client.call("PipeWriteFloatArray", 2, [1, -2.5, 3]) == 2
    assert await client.call("PipeReadIntArray", 2, 2, 5000, 2) == [0x3F80, 0]
    assert await client.call("PipeReadFloatArray", 2, 0, 2, True) == []
    assert await client.call("PipeGetRxBytes", 2) == 4
    assert await client.call("PipeReadFloatArray", 2, 0, 2) == [-2.5]
    assert await client.call("PipeWriteString", 2, "°" * 5) == 4
    assert await client.call("PipeReadString", 2, 5000, 4) == "°" * 4
    await client.call("PipeSetDefaultStringMode", True)
    await client.call("PipeWriteString", 2, "A")
    assert await client.call("PipeReadUIntArray", 2, 1, 5000, 2) == [0, 65]


async def test_bytes_written_before_an_outage_are_not_sent_after_it(share):
    doors = await share()
    client, pipe = await doors.rpc(), doors.simulator.board.firmware.pipes[1]
    pipe.input_size = 0
    await client.call("PipeOpen", ECHO_PORT)
    await client.call("PipeWriteString", ECHO_PORT, "start")
    assert (await client.error("PipeFlush", ECHO_PORT, 10))["kind"] == "timeout"
    doors.simulator.unplug()
    await until(lambda: not doors.board.online)
    pipe.input_size = 256
    doors.simulator.replug()
    await until(lambda: doors.board.online)
    assert "5 bytes were not sent" in (await client.error("PipeFlush", ECHO_PORT))["message"]
    await client.call("PipeOpen", ECHO_PORT)
    await client.call("PipeWriteString", ECHO_PORT, "!")
    assert await client.call("PipeReadString", ECHO_PORT, 5000) == "!"


async def test_application_commands_give_result_and_data(share):
    client = await (await share(motor_board())).rpc()
    assert await client.call("GetAppCommandStatus") == 255
    await client.call("LockFeature", "app_commands")
    assert await client.call("SendAppCommand", REVERSE_BYTES, [1, 2, 3]) == 3
    assert await client.call("GetAppCommandData", 2, 1) == [2, 1]
    assert (await client.envelope("SendCommand", "0x03(7, 8)", True))["xtra"]["retCode"] == 2
    assert (await client.error("SendCommand", "Calibrate(1)"))["kind"] == "unsupported"


async def test_a_command_is_never_sent_twice(share):
    board, faults = motor_board(frozen=True), Faults()
    client = await (await share(board, line={"faults": faults}, timeout=1.0)).rpc()
    assert (await client.error("SendAppCommand", CALIBRATE, [], 20))["kind"] == "timeout"
    board.tick(200)
    assert await client.call("GetAppCommandStatus") == 0
    faults.once("drop_reply", code=SENDAPPCMD)
    assert (await client.error("SendAppCommand", COUNT))["kind"] == "outcome_unknown"
    assert board.counts[SENDAPPCMD] == 2


async def test_files_links_and_user_resources(share):
    client = await (await share(board_for("v4", "serial-tsa"))).rpc()
    assert bytes(await client.call("ReadResource", "/docs/readme.txt", 6)) == b"from the board\n"
    assert (await client.error("WriteResource", "readme.txt", 0, [1]))["kind"] == "not_writable"
    assert await client.call("IsBoardWithActiveContent")
    link = await client.envelope("EnumHrefLinks", 0)
    assert link["xtra"] == {"name": "Home page", "retval": "http://board.example/"}
    assert not (await client.envelope("EnumProjectFiles", 1))["success"]
    assert (await client.call("ListResources"))[0] == {
        "name": "eeprom",
        "path": "eeprom",
        "kind": "U:PROM",
        "size": None,
    }
    assert await client.call("WriteResource", "eeprom", 62, [1, 2, 3]) == 2
    assert await client.call("ReadResource", "eeprom") == [*range(0xA0, 0xDE), 1, 2]
    assert await client.call("ControlResource", "eeprom", 4) == [64]
    assert await client.call("ControlResource", "eeprom", 0x800, [5, 6]) == [5, 6]
