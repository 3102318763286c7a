import json
import random

import pytest

from fmbridge.data.errors import BadValue, NotWritable, ValueOutOfRange
from fmbridge.data.types.composites import Array, Member, Structure
from fmbridge.data.types.scalars import BitField, Enumeration, FixedPoint, Float, Integer
from fmbridge.data.variables.variable import Variable
from fmbridge.errors import LimitExceeded
from fmbridge.suggestions import NameIndex

U8, I16, U16 = Integer(1, False), Integer(2, True), Integer(2, False)
U64, I64 = Integer(8, False), Integer(8, True)
FRAC16 = FixedPoint(2, True, 15)
MODE = Enumeration("mode", 2, True, {"FAULT": -1, "RUN": 5})
PADDED = Structure("padded", 6, {"a": Member(0, U8), "b": Member(2, U16), "c": Member(4, U8)})
UNION = Structure("union", 2, {"word": Member(0, U16), "first": Member(0, U8)})


def at_zero(data_type, order="big", **options):
    return Variable("x", 0, data_type, order, **options)


@pytest.mark.parametrize(
    ("data_type", "value", "big_endian"),
    [
        (I16, -2, "fffe"),
        (U64, "18446744073709551615", "ffffffffffffffff"),
        (I64, "-9223372036854775807", "8000000000000001"),
        (Float(4), -2.5, "c0200000"),
        (Float(8), -0.1, "bfb999999999999a"),
        (FRAC16, -1.0, "8000"),
        (FixedPoint(2, False, 8), 2.5, "0280"),
        (MODE, -1, "ffff"),
    ],
)
def test_values_are_exact_in_either_byte_order(data_type, value, big_endian):
    data = bytes.fromhex(big_endian)
    for order, stored in (("big", data), ("little", data[::-1])):
        assert at_zero(data_type, order).decode(stored) == value
        assert at_zero(Array(data_type, 2), order).decode(stored * 2) == [value, value]
        assert at_zero(data_type, order).encode(value) == [(0, stored, None)]


@pytest.mark.parametrize(
    ("data_type", "value", "stored"),
    [
        (I16, " 20 ", "0014"),
        (I16, "-0x14", "ffec"),
        (I16, "020", "0014"),
        (I16, 10.0, "000a"),
        (I16, "1.5e2", "0096"),
        (U64, "9007199254740993.0", "0020000000000001"),
        (Float(4), "10", "41200000"),
        (FRAC16, "0.1", "0ccd"),
        (MODE, "RUN", "0005"),
        (Integer(1, False, "bool", bits=1), True, "01"),
    ],
)
def test_other_spellings_of_a_number_are_taken(data_type, value, stored):
    assert at_zero(data_type).encode(value)[0].data.hex() == stored


@pytest.mark.parametrize("data_type", [I16, Float(4), FRAC16, MODE])
@pytest.mark.parametrize(
    "value",
    [None, True, "", "ten", "1_0", "1,5", "NaN", "inf", "1e9999", float("nan"), [1], {"a": 1}],
)
def test_what_is_not_a_finite_number_is_refused(data_type, value):
    with pytest.raises(BadValue, match=r"^x: "):
        at_zero(data_type).encode(value)


@pytest.mark.parametrize(
    ("data_type", "value", "error"),
    [
        (U8, 256, ValueOutOfRange),
        (U8, -1, ValueOutOfRange),
        (U8, 1.5, BadValue),
        (I16, "32768", ValueOutOfRange),
        (U64, 1e19, BadValue),
        pytest.param(U64, 10**5000, ValueOutOfRange, id="huge"),
        (Float(4), 1e39, ValueOutOfRange),
        (Float(8), "1e999", ValueOutOfRange),
        (FRAC16, 1, ValueOutOfRange),
        (BitField(U16, 2, 4, 0b101), 2, ValueOutOfRange),
        (Array(U8, 2), [1, 2, 3], ValueOutOfRange),
        (Array(U8, 2), 1, BadValue),
        (PADDED, {"a": 1, "d": 2}, BadValue),
        (UNION, {"word": 0x0102, "first": 2}, BadValue),
    ],
)
def test_nothing_is_clamped_or_cut(data_type, value, error):
    with pytest.raises(error):
        at_zero(data_type).encode(value)


def test_a_read_only_variable_is_refused():
    with pytest.raises(NotWritable):
        at_zero(U8, read_only=True).encode(1)


def test_padding_and_members_left_out_are_not_written():
    assert at_zero(PADDED).encode({"c": 3, "a": 1, "b": 2}) == [
        (0, b"\1", None),
        (2, b"\0\2\3", None),
    ]
    assert at_zero(PADDED).encode({"b": 2}) == [(2, b"\0\2", None)]


def test_non_finite_floats_read_as_text():
    data = bytes.fromhex("7fc00000 7f800000 ff800000")
    assert at_zero(Array(Float(4), 3)).decode(data) == ["NaN", "Infinity", "-Infinity"]


def test_any_bytes_read_as_strict_json_and_write_back_the_same():
    chance = random.Random(1)
    for _ in range(2000):
        size, signed = chance.choice((1, 2, 4, 8)), chance.random() < 0.5
        shift = chance.randrange(8 * size)
        mask = (1 << chance.randint(1, 8 * size - shift)) - 1
        integer = Integer(size, signed)
        kinds = [integer, BitField(integer, size, shift, mask), Float(max(size, 4))]
        kinds.append(FixedPoint(min(size, 4), signed, chance.randrange(8)))
        variable = at_zero(chance.choice(kinds), chance.choice(("big", "little")))
        data = chance.randbytes(variable.type.size)
        value = json.loads(json.dumps(variable.decode(data), allow_nan=False))
        if value != "NaN":
            [(_, written, bits)] = variable.encode(value)
            assert written == bytes(a & b for a, b in zip(data, bits or data, strict=True))


def test_unions_of_unions_cannot_make_a_small_value_huge():
    nested = U8
    for _ in range(30):
        nested = Structure("u", 1, {"a": Member(0, nested), "b": Member(0, nested)})
    with pytest.raises(LimitExceeded):
        at_zero(nested).check_size()


@pytest.mark.parametrize("typed", ["motor_sped", "notor_speed", "MOTOR_SPEED", "motorspeed"])
def test_a_slip_is_found_among_many_names(typed):
    names = [f"{stem}_{n}" for stem in ("motor", "notch") for n in range(10_000)]
    assert NameIndex([*names, "motor_speed"]).near(typed)[0] == "motor_speed"
