"""Each field type against literal bytes, written and read through a bridge."""

import random
from fractions import Fraction

import pytest

from fmbridge.data.datasets.field_types import S5Float
from tests.support.dataset_rig import BASE, define, field, start, writes

BE, LE = {"byte_order": "big"}, {"byte_order": "little"}
WORD, SWAP = {"width": 2}, {"word_swap": True}

#: Type, the field's keys, memory before, value, memory after.
EXAMPLES = [
    ("bit", BE | WORD | {"bit": 3}, "00 00", True, "00 08"),
    ("bit", LE | WORD | {"bit": 9}, "00 00", True, "00 02"),
    ("bit", BE | WORD | {"bit": 3}, "FF FF", False, "FF F7"),
    ("bit", LE | {"width": 8, "bit": 63}, "00" * 8, True, "00 00 00 00 00 00 00 80"),
    ("nibble", BE | WORD | {"bit": 4}, "12 34", 10, "12 A4"),
    ("nibble", LE | WORD | {"bit": 12}, "12 34", 15, "12 F4"),
    ("i8", {}, "55", -2, "FE"),
    ("i8", {}, "55", 127, "7F"),
    ("i8", LE | WORD | {"bit": 8}, "12 34", -2, "12 FE"),
    ("u8", {}, "55", 7, "07"),
    ("u8", {}, "55", 200, "C8"),
    ("u8", BE | WORD | {"bit": 8}, "12 34", 200, "C8 34"),
    ("i16", BE, "", -2, "FF FE"),
    ("i16", LE, "", 300, "2C 01"),
    ("u16", BE, "", 4660, "12 34"),
    ("u16", LE, "", 4660, "34 12"),
    ("u16", {}, "", 65535, "FF FF"),
    ("i32", BE, "", -100000, "FF FE 79 60"),
    ("i32", LE, "", 1, "01 00 00 00"),
    ("u32", LE, "", 4000000000, "00 28 6B EE"),
    ("u32", BE | SWAP, "", 0x12345678, "56 78 12 34"),
    ("u32", LE | SWAP, "", 0x12345678, "34 12 78 56"),
    ("bcd16", BE, "", 1234, "12 34"),
    ("bcd16", LE, "", 90, "90 00"),
    ("bcd32", LE, "", 12345678, "78 56 34 12"),
    ("bcd32", BE, "", 905, "00 00 09 05"),
    ("f32", BE, "", 1.0, "3F 80 00 00"),
    ("f32", LE, "", -2.5, "00 00 20 C0"),
    ("f32", BE, "", "-Infinity", "FF 80 00 00"),
    ("f32", BE, "", "NaN", "7F C0 00 00"),
    ("f64", BE, "", 1.0, "3F F0 00 00 00 00 00 00"),
    ("f64", LE, "", -0.1, "9A 99 99 99 99 99 B9 BF"),
    ("f64", BE, "", "Infinity", "7F F0 00 00 00 00 00 00"),
    ("f64", BE | SWAP, "", 1.0, "00 00 00 00 00 00 3F F0"),
    ("s5float", BE, "", 1.0, "01 40 00 00"),
    ("s5float", BE, "", 10.0, "04 50 00 00"),
    ("s5float", BE, "", -2.5, "02 B0 00 00"),
    ("s5float", BE, "", -1.0, "01 C0 00 00"),
    ("s5float", BE, "", 0.0, "80 00 00 00"),
    ("s5float", LE, "", 10.0, "00 00 50 04"),
    ("string", {"length": 4}, "", "OK", "4F 4B 00 00"),
    ("string", {"length": 4}, "", "é", "E9 00 00 00"),
    ("string", {"length": 4}, "", "full", "66 75 6C 6C"),
    ("bytes", {"length": 2}, "", [1, 255], "01 FF"),
    ("bytes", {"length": 2}, "", [0, 16], "00 10"),
    ("i16", BE | {"count": 2}, "", [-2, 300], "FF FE 01 2C"),
    ("u32", BE | SWAP | {"count": 2}, "", [1, 2], "00 01 00 00 00 02 00 00"),
]


@pytest.mark.parametrize("boundary", [1, 2, 8])
async def test_every_type_gives_its_literal_bytes_and_spares_its_neighbours(share, boundary):
    _, client, board = await start(share)
    for number, (kind, keys, before, value, after) in enumerate(EXAMPLES):
        name, after = f"d{number}", bytes.fromhex(after)
        await define(client, name, field("x", kind, 3, **keys), address=BASE, boundary=boundary)
        board.write(BASE, (b"\xa5" * 3 + bytes.fromhex(before)).ljust(16, b"\xa5"))
        await client.call("WriteDatasetField", name, "x", value)
        assert board.read(BASE, 16) == (b"\xa5" * 3 + after).ljust(16, b"\xa5"), (kind, keys)
        read = (await client.call("ReadDataset", name))["values"]["x"]
        assert (read, type(read)) == (value, type(value))
        assert await client.call("ReadVariable", f"{name}.x") == value


@pytest.mark.parametrize(
    ("numbering", "kind", "bit", "value", "after"),
    [
        ({"bit_order": "msb"}, "bit", 0, 1, "80 00"),
        ({"bit_order": "msb"}, "nibble", 4, 10, "0A 00"),
        ({"bit_base": 1}, "bit", 1, 1, "00 01"),
        ({"bit_base": 1, "bit_order": "msb"}, "bit", 16, 1, "00 01"),
    ],
)
async def test_bits_are_numbered_as_the_dataset_says(share, numbering, kind, bit, value, after):
    _, client, board = await start(share)
    await define(
        client, "d", field("x", kind, 0, bit=bit), address=BASE + 16, boundary=2, **BE | numbering
    )
    await client.call("WriteDatasetField", "d", "x", value)
    assert board.read(BASE + 16, 2) == bytes.fromhex(after)


async def test_bad_bcd_is_null_and_the_rest_is_read(share):
    _, client, board = await start(share)
    fields = field("bad", "bcd16", 0), field("good", "u8", 2), field("all", "bcd16", 0, count=2)
    await define(client, "d", *fields, address=BASE, **BE)
    board.write(BASE, bytes.fromhex("12 3A 07 00"))
    read = await client.call("ReadDataset", "d")
    assert read["values"] == {"bad": None, "good": 7, "all": None}
    assert read["invalid"] == ["bad", "all"]
    assert await client.call("ReadVariable", "d.bad") is None


async def test_nothing_is_clamped_or_cut(share):
    _, client, board = await start(share)
    cases = [
        ("bit", {"bit": 0}, [2, -1], [0.5, "yes", [1]]),
        ("nibble", {"bit": 0}, [16, -1], [True, 1.5]),
        ("i8", {"bit": 0}, [128, -129], [{}]),
        ("u16", {}, [65536, -1], [1.5, True, "NaN"]),
        ("bcd16", {}, [10000, -1], [1.5, True]),
        ("f32", {}, [1e39], ["nan", "x", True]),
        ("s5float", {}, [1.71e38, -1e300], ["NaN", "Infinity", False]),
        ("string", {"length": 4}, ["12345", "€", "a\0b"], [5, [65]]),
        ("bytes", {"length": 2}, [[1, 2, 3], [256]], ["ab", [1.5]]),
    ]
    for kind, keys, too_big, wrong in cases:
        await define(client, kind, field("x", kind, 0, **keys), address=BASE)
        for expected, values in (("out_of_range", too_big), ("bad_value", wrong)):
            for value in values:
                error = await client.error("WriteDatasetField", kind, "x", value)
                assert error["kind"] == expected, (kind, value)
                assert f"{kind}.x" in error["msg"]
    assert writes(board) == []


@pytest.mark.parametrize(
    ("value", "bits"),
    [
        (0.1, 0xFD666666),
        (-0.005, 0xF9AE147B),
        (1.469368e-39, 0x80400000),
        (1.7014116e38, 0x7F7FFFFF),
        (1e-39, 0x80000000),
        (1 - 2**-25, 0x01400000),  # rounds up to the next exponent
        (0.5 + 2**-24, 0x00400000),  # a tie goes to the even mantissa
        (0.5 + 3 * 2**-24, 0x00400002),
    ],
)
def test_s5float_rounds_half_to_even(value, bits):
    assert S5Float().to_bits(value) == bits


def test_s5float_decodes_any_pattern():
    assert S5Float().from_bits(0x00800000) == -1.0
    assert S5Float().from_bits(0xFD666666) == 0.09999999403953552
    assert S5Float().from_bits(0x7F7FFFFF) == pytest.approx(1.701412e38)


def test_s5float_is_normalised_and_within_half_a_step():
    chance, codec = random.Random(1), S5Float()
    for _ in range(2000):
        value = chance.choice((-1, 1)) * 2 ** chance.uniform(-128, 126)
        bits = codec.to_bits(value)
        assert 1 << 22 <= abs(int.from_bytes(bits.to_bytes(4)[1:], signed=True)) < 1 << 23
        assert abs(Fraction(codec.from_bits(bits)) - Fraction(value)) <= abs(value) * 2**-23
