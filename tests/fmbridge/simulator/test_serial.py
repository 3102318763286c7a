import os
import random
import time

import pytest

from fmbridge.protocol.crc import crc8
from fmbridge.simulator.faults import WRITES, Faults
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import Receiver, SerialSimulator
from tests.support import recordings
from tests.support.hosts import read_exactly, serial_host, silent

MTU = bytes.fromhex("2b20010151"), bytes.fromhex("2b40064d545500f00170")
VERSION = bytes.fromhex("2b20010a60"), bytes.fromhex("2b40045056000440")
WRITE = bytes.fromhex("2b2309 00ec80808002023c07 2b2b")


@pytest.fixture
def simulator(tmp_path):
    with SerialSimulator(motor_board(frozen=True), tmp_path / "tty") as simulator:
        yield simulator


@pytest.fixture
def port(simulator):
    with serial_host(simulator.port) as port:
        yield port


def check(port, request, reply):
    os.write(port, request)
    assert read_exactly(port, len(reply)) == reply


def test_hosts_come_and_go(simulator):
    for _ in range(3):
        with serial_host(simulator.port) as port:
            check(port, *MTU)


def test_a_replug_keeps_the_name_and_may_reset_the_board(simulator, port):
    simulator.board.tick(5)
    simulator.unplug()
    assert not os.path.lexists(simulator.port)
    assert os.read(port, 1) == b""
    for reset, ticks in ((False, 5), (True, 0)):
        simulator.replug(reset=reset)
        with serial_host(simulator.port) as new_port:
            check(new_port, *MTU)
        assert simulator.board.get("ticks") == ticks


def test_a_file_is_never_replaced_by_the_link(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(FileExistsError):
        SerialSimulator(motor_board(), tmp_path / "notes").start()
    assert (tmp_path / "notes").read_text() == "mine"


def test_the_board_can_be_swapped_on_a_live_port(simulator, port):
    check(port, *MTU)
    simulator.board = legacy_motor_board()
    check(port, MTU[0], bytes.fromhex("2b827e"))


def test_a_late_reply_holds_back_the_next(simulator, port):
    simulator.faults.once("late_reply", seconds=0.1)
    start = time.monotonic()
    check(port, MTU[0] + VERSION[0], MTU[1] + VERSION[1])
    assert time.monotonic() - start >= 0.1


@pytest.mark.parametrize(("kind", "runs"), [("drop_reply", 1), ("drop_request", 0)])
def test_a_scripted_fault_waits_for_its_command(simulator, port, kind, runs):
    simulator.faults.once(kind, code=WRITES)
    check(port, MTU[0] + WRITE + VERSION[0], MTU[1] + VERSION[1])
    assert simulator.board.counts[0x23] == runs
    check(port, WRITE, bytes.fromhex("2b0000"))


def test_a_corrupted_request_is_not_run(simulator, port):
    simulator.faults.once("corrupt_request")
    check(port, WRITE, bytes.fromhex("2b8287"))
    assert not simulator.board.counts


def test_a_mute_board_hears_nothing(simulator, port):
    simulator.faults.mute = True
    os.write(port, WRITE)
    assert silent(port)
    assert not simulator.board.counts


def test_an_echo_comes_before_the_reply(simulator, port):
    simulator.faults.echo = True
    check(port, MTU[0], MTU[0] + MTU[1])


@pytest.mark.parametrize(("baud", "lumps"), [(2400, False), (2400, True), (None, True)])
def test_no_reply_comes_sooner_than_the_wire_allows(baud, lumps):
    with (
        SerialSimulator(motor_board(), baud=baud, faults=Faults(lumps=lumps)) as simulator,
        serial_host(simulator.port) as port,
    ):
        start = time.monotonic()
        for _ in range(3):
            check(port, *MTU)
        assert time.monotonic() - start >= (3 * 15 * 10 / baud if baud else 2 * 0.016)


def test_corruption_is_always_noticed_and_never_moves_a_frame():
    faults, chance = Faults(seed=1), random.Random(1)
    for _ in range(3000):
        message = b"\x40\x05" + bytes(chance.choices(b"\x2b\x2a\x29\xab\x00", k=5))
        message += bytes([crc8(message)])
        damaged = faults.corrupt(message, 2)
        assert crc8(damaged)
        assert (sum(damaged) - sum(message)) % 256
        assert damaged[:2] == message[:2]
        assert [byte == 0x2B for byte in damaged] == [byte == 0x2B for byte in message]


def test_a_seed_fixes_the_faults():
    def struck(seed):
        faults = Faults(seed, drop_reply=0.2, noise=0.1)
        return [faults.draw(0x21) for _ in range(200)]

    assert struck(1) == struck(1) != struck(2)
    assert 20 < sum("drop_reply" in kinds for kinds in struck(1)) < 60


@pytest.mark.parametrize(
    ("folder", "name", "make"),
    [("v4", "serial-errors", motor_board), ("legacy", "full-errors", legacy_motor_board)],
)
def test_requests_read_alike_whole_and_byte_by_byte(folder, name, make):
    whole, bytewise = Receiver(make()), Receiver(make())
    for line in recordings.exchanges(folder, name):
        wire = bytes.fromhex(line["wire_request"])
        assert whole.feed(wire) == [m for byte in wire for m in bytewise.feed(bytes([byte]))]
