"""What a board's tables say of a member holds by every name that reaches it."""

import pytest

from fmbridge.data.errors import BadValue, NotWritable
from fmbridge.data.symbols.board_tables import interpret
from fmbridge.data.symbols.elf.joining import join
from fmbridge.data.symbols.table import Symbol
from fmbridge.data.types.scalars import Integer
from fmbridge.data.variables.variable import Variable
from fmbridge.protocol.tsa import Entry
from tests.support.firmwares import FIRMWARE, Firmware, firmware

UINT16, INT16, FRAC16 = b"\xe1", b"\xf1", b"\xf5"
READ_ONLY, READ_WRITE = 1, 3


def entry(name, type_name, access=READ_WRITE, path=None):
    address, size = firmware("edges/units").variable(path or name).span
    return Entry(name.encode(), type_name, address, size << 2 | access)


def joined(*entries):
    return Firmware(FIRMWARE / "edges/units.elf", interpret(entries))


@pytest.mark.parametrize("name", ["pump.demand", "Demand"])
def test_a_fraction_is_one_inside_its_structure_and_through_a_pointer(name):
    elf = joined(entry(name, FRAC16, path="pump.demand"), entry("pump.trims[0]", FRAC16))
    whole = {"demand": 0.5, "model": 7, "trims": [0.25, 3]}
    assert elf.read("pump") == elf.read("*active") == whole
    assert elf.read(name) == elf.read("active->demand") == 0.5
    assert elf.variable("pump").encode(whole)[0].data == elf.bytes_at(*elf.variable("pump").span)


@pytest.mark.parametrize("whole", ["pump", "*active"])
def test_a_read_only_member_is_not_written_with_its_structure(whole):
    elf = joined(entry("pump.model", UINT16, READ_ONLY))
    pump = elf.variable(whole)
    assert len(pump.encode({"demand": 1, "trims": [2]})) == 2
    assert not elf.variable("active->model").writable
    for variable, value in (pump, {"model": 8}), (pump.retyped(Integer(4, False)), 0):
        with pytest.raises(NotWritable, match="read-only part"):
            variable.encode(value)


def test_the_same_holds_between_the_entries_of_a_table_alone():
    tables = interpret(
        [
            Entry(b"levels", INT16, 16, 4 << 2 | READ_WRITE),
            Entry(b"levels[1]", FRAC16, 18, 2 << 2 | READ_ONLY),
        ]
    )
    levels = Variable.of(tables.symbols[0], "little")
    assert levels.decode(b"\1\0\0\x40") == [1, 0.5]
    with pytest.raises(NotWritable):
        levels.encode([1, 0.5])


def test_an_enumeration_listed_as_uint16_has_its_real_size_and_its_constants():
    elf = joined(*(entry(name, UINT16) for name in ("pump_state", "drive.pace", "drive.pair")))
    assert [elf.read(name) for name in ("pump_state", "drive.pace")] == [2, 0x10000]
    assert elf.variable("pump_state").encode("PUMP_ON")[0].data == b"\1"
    assert elf.variable("drive.pace").encode("FAST")[0].data == b"\0\0\1\0"
    assert elf.read("drive.pair") == [1, 2]


def test_without_a_file_its_size_and_its_name_tell_an_enumeration():
    sizes = {b"phase": 1, b"ctrl.eState": 4, b"g_eM1Run": 4, b"adc_state": 4, b"pair": 4}
    entries = [Entry(name, UINT16, 8 * n, sizes[name] << 2 | 3) for n, name in enumerate(sizes)]
    names = [symbol.type.name for symbol in interpret(entries).symbols]
    assert names == ["uint8", "uint32", "uint32", "uint16[2]", "uint16[2]"]


def test_a_number_is_not_written_over_what_may_be_two():
    (symbol,) = interpret([Entry(b"led_mode", UINT16, 8, 4 << 2 | READ_WRITE)]).symbols
    with pytest.raises(BadValue, match="give the ELF file"):
        Variable.of(symbol, "little").encode(2)


def test_the_file_corrects_an_array_that_is_named_like_an_enumeration():
    elf = Firmware(FIRMWARE / "edges/units.elf")
    pair = elf.table.find("drive").type.members["pair"].type
    address = elf.variable("drive.pair").address
    elf.image.symbols.append(Symbol("eFuses", address, pair))
    listed = interpret([Entry(b"eFuses", UINT16, address, 4 << 2 | READ_WRITE)])
    assert join(elf.image, listed, "").find("eFuses").type.name == "uint16[2]"
