import math
import time

import pytest

from fmbridge.protocol.codes import Code
from fmbridge.protocol.leb128 import uleb
from fmbridge.simulator import motor
from fmbridge.simulator.legacy.variants import VARIANTS, legacy_motor_board


@pytest.fixture
def board():
    return motor.motor_board(frozen=True)


def command(board, code, arguments=b""):
    assert board.handle(Code.SENDAPPCMD, bytes([code]) + arguments).ok
    board.tick()
    return board.handle(Code.GETAPPCMDSTS).data[0]


@pytest.mark.parametrize("variant", ["v4", *VARIANTS])
def test_speed_follows_the_setpoint(variant, board):
    board = board if variant == "v4" else legacy_motor_board(variant, frozen=True)
    for setpoint in (3000, -800):
        board.set("motor.setpoint", setpoint)
        board.tick(5)
        assert board.get("motor.mode") == motor.RAMPING
        board.tick(900)
        assert board.get("motor.speed") == pytest.approx(setpoint, rel=0.01)
        assert sum(phase["current"] for phase in board.get("motor.phases")) == pytest.approx(
            0, abs=1e-4
        )
    assert not any(board.get("scratch"))


def test_time_passes_without_a_thread():
    board, deadline = motor.motor_board(), time.monotonic() + 10
    while board.get("ticks") < 3:
        assert time.monotonic() < deadline


def test_a_pause_of_two_months_is_caught_up(board):
    board.tick(2**32 + 7)
    assert board.get("ticks") == 7
    assert board.get("motor.speed") == pytest.approx(1500, rel=0.03)


@pytest.mark.parametrize("value", [math.nan, math.inf, 3e38, -3e38, 0])
@pytest.mark.parametrize("path", ["setpoint", "pid.kp", "pid.ki", "pid.limit"])
def test_no_input_breaks_the_loop(board, path, value):
    board.set(f"motor.{path}", value)
    board.tick(3000)
    assert math.isfinite(board.get("motor.speed"))
    assert (board.get("motor.mode") == motor.FAULT) == (not math.isfinite(value))


def test_commands_stop_and_start_the_motor(board):
    assert command(board, motor.STOP) == 0
    board.tick(2000)
    assert board.get("motor.speed") == 0
    assert command(board, motor.START) == 0
    board.tick(1000)
    assert board.get("motor.mode") == motor.RUNNING


def test_commands_count_and_take_time(board):
    assert [command(board, motor.COUNT) for _ in range(3)] == [1, 2, 3]
    assert command(board, motor.CALIBRATE, b"\2") == 0xFE
    board.tick(19)
    assert board.handle(Code.GETAPPCMDSTS).data == b"\0"


def test_the_console_takes_lines_in_pieces(board):
    assert board.handle(Code.PIPE, b"\x01\0spe").data == b"\x01\x03motor ready\r\n"
    assert board.handle(Code.PIPE, b"\x81\x0ded -20\r\n").data == b"\x81\x08ok\r\n"
    assert board.get("motor.setpoint") == -20


def test_the_eeprom_survives_a_reset(board):
    (resource,) = map(uleb, board.firmware.resources)
    assert board.handle(Code.URESRWI, b"\1" + resource + b"\x05\x02hi").data == b"\2"
    board.reset()
    assert board.handle(Code.URESRWI, b"\0" + resource + b"\x04\x03").data == b"\4hi"


@pytest.mark.parametrize(
    ("order", "record", "result", "after"),
    [
        ("big", "0700 0301 02010020 02 0001", 0, "a0a8"),  # bit 3
        ("little", "0700 0301 02010020 02 0100", 0, "a8a0"),
        ("little", "0700 0f01 02010020 02 0000", 0, "a020"),
        ("little", "0700 0403 02010020 02 0500", 0, "50a0"),  # a nibble
        ("little", "0700 0804 02010020 02 feff", 0, "a0fe"),  # a signed high byte
        ("little", "0700 0007 02010020 02 1234", 0, "1234"),
        ("little", "0700 0301 02010020 02 0001", 1, "a0a0"),  # the wrong byte order
        ("little", "0700 1001 02010020 02 0100", 1, "a0a0"),
        ("little", "0700 0007 02010020 03 1234", 1, "a0a0"),
        ("little", "0700", 1, "a0a0"),
        ("little", "0700 0007 00000000 02 1234", 2, "a0a0"),
    ],
)
def test_an_encoded_write_changes_only_its_field(board, order, record, result, after):
    board.firmware.container_order = order
    board.write(0x20000102, b"\xa0\xa0")
    assert command(board, motor.ENCODED_WRITE, bytes.fromhex(record)) == result
    assert board.read(0x20000102, 2).hex() == after
