"""What the boards do beyond the recordings: harm, resets, and any request at all."""

import random

import pytest

from fmbridge.protocol.codes import Code
from fmbridge.protocol.leb128 import uleb
from fmbridge.simulator import datatypes
from fmbridge.simulator.legacy.variants import VARIANTS, legacy_motor_board
from fmbridge.simulator.motor import motor_board

TICKS = "8080808002"  # the address of the first variable


@pytest.mark.parametrize(
    ("code", "payload"),
    [
        (Code.GETCONFIG, "0c"),
        (Code.READMEM, "0004"),
        (Code.GETSTRLEN, "00"),
        (Code.WRITEMEM, f"00{TICKS}ff7f"),
        (Code.SETREC, "000104ff000000"),
        (Code.URESRWI, f"00{TICKS}0001"),
    ],
)
def test_a_fatal_request_silences_the_board_until_reset(code, payload):
    board = motor_board(frozen=True)
    assert board.handle(code, bytes.fromhex(payload)) is None
    assert board.handle(Code.GETCONFIG, b"\1") is None
    assert len(board.crashes) == 1
    board.reset()
    assert board.handle(Code.GETCONFIG, b"\1").ok


def test_a_watchdog_revives_a_crashed_board():
    board = motor_board(watchdog=0)
    assert board.handle(Code.GETCONFIG, b"\x0c") is None
    assert board.handle(Code.GETCONFIG, b"\1").ok


def test_a_read_that_wraps_the_address_space_passes_safety_and_crashes():
    assert motor_board(safety=True).handle(Code.READMEM, uleb(0xFFFFFFFE) + b"\4") is None


def test_a_recorder_on_a_bad_address_crashes_at_its_first_sample():
    board = motor_board(frozen=True)
    assert board.handle(Code.SETREC, bytes.fromhex("00 010401040000 02050000040000 0300")).ok
    assert not board.crashed
    board.tick()
    assert board.crashed


def test_a_short_write_succeeds_and_is_noted():
    board = motor_board(frozen=True)
    assert board.handle(Code.WRITEMEM, b"\0" + uleb(board.address_of("scratch")) + b"\x08ab").ok
    assert len(board.crashes) == 1
    assert not board.crashed


def test_a_reset_forgets_memory_scopes_and_levels():
    board = motor_board(frozen=True, passwords={2: "touch"})
    board.set("motor.pid.kp", 1.0)
    assert board.handle(Code.SETOSC, bytes.fromhex(f"00010101020700{TICKS}04")).ok
    assert board.handle(Code.AUTH1, b"\0").ok
    board.reset()
    assert board.get("motor.pid.kp") == pytest.approx(0.02)
    assert board.handle(Code.READOSC, b"\0").status == 0x88
    assert board.level() == 1


def test_a_reflash_changes_the_configuration_and_keeps_added_variables():
    board = motor_board(frozen=True, big_endian=True, safety=True)
    address = board.add_variable("extra", datatypes.U16, 0x1234)
    board.reflash(name="other", remote=False)
    assert board.handle(Code.GETCONFIG, b"\0NM\0").data == b"NM\0other\0"
    assert board.handle(Code.GETCONFIG, b"\0F1\0").data == b"F1\0\x01"
    assert board.handle(Code.READMEM, uleb(address) + b"\2").data == b"\x12\x34"


def test_the_log_is_bounded_and_the_counts_are_not():
    board, seen = motor_board(log_size=2), []
    board.on_request = seen.append
    for index in range(1, 6):
        board.handle(Code.GETCONFIG, bytes([index]))
    assert [entry.payload for entry in board.log] == [b"\4", b"\5"]
    assert board.counts[Code.GETCONFIG] == len(seen) == 5


def test_an_unknown_feature_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match=r"'pipe'.*pipes"):
        motor_board(without={"pipe"})


def test_legacy_hazards_are_noted():
    board = legacy_motor_board(frozen=True, buffer_size=50)
    assert board.handle(0x0A, b"\x08" + bytes.fromhex("0800000020") * 8).ok
    assert len(board.crashes) == 1
    assert board.handle(0xC5) is None
    board.reset()
    assert board.handle(0x15, b"\x02\x01") is None


def test_a_word_addressed_table_counts_words():
    board = legacy_motor_board("word16", frozen=True)
    table = board.handle(0x11, b"\0\0").data[4:]
    entry = board.handle(0x01, b"\x08" + table).data
    assert entry[4:] == bytes.fromhex("0010 0900")  # at word 0x1000; 2 words, read-only
    assert board.handle(0xD4, entry[:2]).data == b"\x0a\0"
    assert board.handle(0x01, b"\x0a" + entry[:2]).data == "ticks".encode("utf-16-le")


@pytest.mark.parametrize("variant", ["v4", *VARIANTS])
def test_any_request_gets_a_reply_or_a_recorded_crash(variant):
    chance = random.Random(variant)
    if variant == "v4":
        board, codes = motor_board(frozen=True), range(0x20, 0x34)
        address = uleb(board.address_of("motor"))
    else:
        board, codes = legacy_motor_board(variant, frozen=True), [*range(0x16), *range(0xC0, 0xF2)]
        firmware = board.firmware
        address = board.address_of("motor") // firmware.bus_width
        address = address.to_bytes(firmware.address_bits // 8, firmware.byte_order)
    for _ in range(2000):
        pieces = [address, chance.randbytes(4), *(bytes([n]) for n in (0, 0, 1, 1, 2, 4, 0x20))]
        payload = b"".join(chance.choices(pieces, k=chance.randrange(8)))
        assert (board.handle(chance.choice(codes), payload) is None) == board.crashed
        board.tick()
        if board.crashed:
            assert board.crashes.pop()
            board.reset()
