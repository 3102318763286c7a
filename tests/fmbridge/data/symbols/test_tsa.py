"""Symbol tables that real firmware would not build, or that the recordings lack."""

import json
import random

import pytest

from fmbridge.data.errors import AmbiguousSymbol
from fmbridge.data.symbols.board_tables import interpret
from fmbridge.data.symbols.elf.joining import join
from fmbridge.data.symbols.elf.matching import contradiction
from fmbridge.data.symbols.table import SymbolTable
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.tsa import Entry
from tests.support.firmwares import firmware

STRUCT, ENUM, CONST = b"\xed:STRUCT", b"\xed:ENUM", b"\xed:CONST"
MEMBER, READ_ONLY, READ_WRITE = 0, 1, 3


def entry(name, type_name, address, size, access=READ_WRITE):
    return Entry(name.encode(), type_name, address, size << 2 | access)


def types_of(*entries):
    return [symbol.type.name for symbol in interpret(entries).symbols]


def test_a_type_that_is_missing_or_does_not_fit_costs_only_its_symbol():
    assert types_of(
        entry("a", b"nowhere_t", 0, 4), entry("b", b"\xe2", 4, 6), entry("c", b"\xe1", 10, 4)
    ) == ["raw", "raw", "uint16[2]"]


def test_fixed_point_takes_its_width_from_its_bits_or_else_from_the_entry():
    assert types_of(entry("a", b"\xf4:3.12", 0, 8), entry("b", b"\xf4:1.10", 8, 2)) == [
        "q3.12[4]",
        "q1.10",
    ]


def test_a_member_outside_its_structure_has_no_value():
    tables = interpret(
        [
            entry("s", STRUCT, 0, 2, MEMBER),
            entry("inside", b"\xe1", 0, 2, MEMBER),
            entry("outside", b"\xe1", 1, 2, MEMBER),
        ]
    )
    assert tables.types["s"].decode(b"\1\0", "little") == {"inside": 1, "outside": None}


def test_one_name_at_two_addresses_is_not_guessed():
    symbols = interpret([entry("x", b"\xe0", address, 1) for address in (16, 32, 16)]).symbols
    table = SymbolTable(symbols, {})
    assert table.find("x@0x20").address == 32
    with pytest.raises(AmbiguousSymbol, match=r"x@0x10, x@0x20\."):
        table.find("x")


def test_a_chain_of_structures_ends_at_the_depth_limit():
    entries = [entry("x", b"t0", 0, 1)]
    for n in range(3000):
        entries += [entry(f"t{n}", STRUCT, 0, 1, 0), entry("m", b"t%d" % (n + 1), 0, 1, 0)]
    assert interpret(entries).symbols[0].type.depth <= 33


def test_any_table_gives_symbols_that_can_be_decoded():
    chance = random.Random(2)
    kinds = [STRUCT, ENUM, CONST, None, b"", b"a", b"b", b"\xe1", b"\xfa", b"\xf4:9.99", b"\xec:"]
    decoded = 0
    for _ in range(500):
        entries = [
            entry(chance.choice("abc"), chance.choice(kinds), *map(chance.randrange, (4, 9, 4)))
            for _ in range(12)
        ]
        for symbol in interpret(entries).symbols:
            value = symbol.type.decode(chance.randbytes(symbol.type.size), "big")
            decoded += bool(json.dumps(value, allow_nan=False))
    assert decoded > 1000


def drive_tables(shift=0):
    motor = firmware("dwarf5-little").variable("motor")
    duty = firmware("dwarf5-little").variable("motor.duty")
    return interpret(
        [
            entry("motor", b"motor_t", motor.address + shift, motor.type.size, READ_ONLY),
            entry("motor_t", STRUCT, 0, motor.type.size, MEMBER),
            entry("duty", b"\xf5", duty.address - motor.address, 2, MEMBER),
        ]
    )


def test_the_file_gives_the_shape_and_the_board_fractions_and_access():
    motor = join(firmware("dwarf5-little").image, drive_tables(), "").find("motor")
    assert motor.read_only
    assert motor.type.members["duty"].type.name == "frac16"
    assert motor.type.members["phases"].type.name == "phase[3]"


@pytest.mark.parametrize(
    ("config", "shift", "reason"),
    [
        ({"BD": "Jan  5 2026 10:20:30"}, 0, None),
        ({"BD": "release 7"}, 0, None),
        ({"BD": "Jan  6 2026 08:00:00"}, 0, "built on Jan  6"),
        ({"F1": 1}, 0, "little-endian"),
        ({}, 4, "the board has 'motor' at"),
    ],
)
def test_other_firmware_is_told_by_what_the_board_says(config, shift, reason):
    found, _ = contradiction(
        firmware("dwarf5-little").image, BoardInfo(config), drive_tables(shift)
    )
    assert reason in found if reason else not found
