import random

import pytest

from fmbridge.data.text import take_text
from fmbridge.data.types.composites import Array, Untyped
from fmbridge.data.types.scalars import Float, Integer
from fmbridge.data.variables.definitions import VariableDefinition
from fmbridge.data.variables.variable import Variable
from fmbridge.errors import BadArgument

MEMORY = bytes.fromhex("f0c0 0000 0000 0000")


def variable(found=None, **fields):
    place = Variable("symbol", 0, found or Untyped(0), "little")
    return VariableDefinition.parse({"name": "x", "addr": 0} | fields).at(place)


@pytest.mark.parametrize(
    ("fields", "value"),
    [
        ({"type": "int", "size": 2}, -16144),
        ({"type": "uint", "size": "2"}, 0xC0F0),
        ({"type": "uint", "size": 2, "shift": 4, "mask": 0x0F}, 15),
        ({"type": "int", "size": 2, "shift": 4, "mask": "0xF"}, 15),
        ({"type": "int", "size": 2, "shift": 12}, -4),
        ({"type": "uint", "size": 2, "shift": 0, "mask": -1}, 0xC0F0),
        ({"type": "fract", "size": 2}, -16144 / 32768),
        ({"type": "fract", "size": 2, "q_m": 7, "q_n": 8}, -16144 / 256),
        ({"type": "ufract", "size": 1, "q_m": 4, "q_n": 4}, 15.0),
        ({"type": "uint", "size": 1, "array_length": 2}, [0xF0, 0xC0]),
        ({"byte_size": 2, "treat_as": 1}, -16144),
        ({"byte_size": 2, "bit_shift": 14, "bit_mask": "one bit (0x1)"}, 1),
        ({"byte_size": 2, "bit_mask": "no mask (-1)"}, 0xC0F0),
    ],
)
def test_a_definition_decides_how_bytes_read(fields, value):
    defined = variable(**fields)
    assert defined.decode(MEMORY[: defined.type.size]) == value


def test_what_is_left_out_comes_from_the_symbol():
    assert variable(Float(4), byte_size=4).type.name == "float"
    assert variable(Integer(2, False), type="int").type.name == "int16"
    assert variable(Untyped(4), type="int").type.name == "int32"
    assert variable(Untyped(4), size=4).type.name == "uint32"
    assert variable(Array(Float(4), 8), array_length=2).type.name == "float[2]"


@pytest.mark.parametrize(
    "fields",
    [
        {"type": "uint"},
        {"type": "uint", "size": 3},
        {"type": "word", "size": 1},
        {"type": "double", "size": 4},
        {"type": "float", "size": 4, "shift": 1},
        {"type": "uint", "size": 1, "shift": 8},
        {"type": "fract", "size": 2, "q_m": 8, "q_n": 8},
        {"size": 2, "treat_as": 9},
        {"size": -1},
        {"size": 0},
        {"size": 2, "addr": True},
    ],
)
def test_a_definition_that_makes_no_sense_is_refused(fields):
    with pytest.raises(BadArgument):
        variable(**fields)


def test_any_definition_is_taken_or_refused_cleanly():
    chance = random.Random(3)
    keys = [*VariableDefinition.model_fields, "treat_as", "bit_mask"]
    values = [None, -1, 0, 1, 2, 8, 64, 10**30, 1.5, "2", "(x)", "int", "fract", "float", [], {}]
    taken = 0
    for _ in range(3000):
        try:
            defined = variable(
                Integer(4, True), **{chance.choice(keys): chance.choice(values) for _ in range(2)}
            )
        except BadArgument:
            continue
        taken += defined.type.decode(bytes(defined.type.size), "little") is not None
    assert taken > 100


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_character_cut_in_two_waits_for_its_end(encoding):
    text, waiting, seen = "25 °C 🔧", b"", ""
    for byte in text.encode(encoding):
        waiting += bytes([byte])
        piece, used = take_text(waiting, encoding, 100)
        seen, waiting = seen + piece, waiting[used:]
    assert seen == text
