"""Values and the definitions that give them a type. An input is a JSON object."""

import json
from contextlib import suppress

from fmbridge import strict_json
from fmbridge.data.datasets import definition as dataset
from fmbridge.data.datasets.field_types import FIELD_TYPES, WordSwapped
from fmbridge.data.errors import BadValue, ValueOutOfRange
from fmbridge.data.types.composites import Array, Member, Structure, Untyped
from fmbridge.data.types.scalars import BitField, Enumeration, FixedPoint, Float, Integer
from fmbridge.data.types.text import Text
from fmbridge.data.variables import definitions
from fmbridge.data.variables.variable import Variable
from fmbridge.errors import BadArgument, LimitExceeded, Malformed
from tests.fuzz.mutation import text_mutator, to_json
from tests.fuzz.registry import target

#: Larger variables are only checked against the limits: decoding them would slow the search.
_MOST_NUMBERS_TRIED = 512
_EXACT_IN_JAVASCRIPT = 2**53


def check_codec(variable, value=None, filler=b"\xa5"):
    """Any memory reads as strict JSON. A write stays inside, and reads back as it was written."""
    with suppress(LimitExceeded, Malformed):
        variable.check_size()
    if max(variable.type.numbers, variable.type.size // 8) > _MOST_NUMBERS_TRIED:
        return
    before = (filler * variable.type.size)[: variable.type.size]
    _check_strict(variable.decode(before))
    try:
        after = _written(variable, before, value)
    except (BadValue, ValueOutOfRange) as error:
        assert len(str(error)) < 2000 + len(variable.name)
        return
    read = variable.decode(after)
    _check_strict(read)
    if variable.type.kind in ("integer", "enum", "bits"):
        assert type(value) is not int or int(read) == value
        assert _written(variable, before, read) == after
    with suppress(BadValue, ValueOutOfRange):  # not all that is read can be written: NaN, for one
        assert variable.decode(_written(variable, after, read)) == read
    if isinstance(bits := variable.type, BitField):
        changed = int.from_bytes(before, variable.order) ^ int.from_bytes(after, variable.order)
        assert not changed & ~(bits.mask << bits.shift)


def _written(variable, before, value):
    memory = bytearray(before)
    for patch in variable.encode(value):
        assert variable.span.covers(patch.span)
        masks = patch.mask or b"\xff" * len(patch.data)
        for at, (byte, mask) in enumerate(zip(patch.data, masks, strict=True)):
            at += patch.address - variable.address
            memory[at] = memory[at] & ~mask | byte & mask
    return bytes(memory)


def _check_strict(value):
    def exact(digits):
        assert abs(int(digits)) <= _EXACT_IN_JAVASCRIPT
        return int(digits)

    assert json.loads(strict_json.dumps(value), parse_int=exact) == value


def _document(data):
    """Return the object in an input, as the API would have read it."""
    with suppress(ValueError):
        if isinstance(document := strict_json.loads(data.decode(), 32), dict):
            return document
    return {}


def _json_target(examples, **options):
    return target(lambda: map(to_json, examples), mutate=text_mutator(examples), **options)


_UNION = {
    "word": Member(0, Integer(4, False)),
    "real": Member(0, Float(4)),
    "bits": Member(2, BitField(Integer(2, True), 2, 3, 0x1F)),
    "pair": Member(4, Array(Integer(2, True), 2)),
}
_TYPES = [
    *(Integer(size, signed) for size in (1, 4, 8) for signed in (False, True)),
    *(Float(2), Float(4), Float(8), FixedPoint(2, True, 15), FixedPoint(8, False, 60)),
    *(Enumeration("mode", 1, True, {"OFF": 0, "FAULT": -1}), Integer(1, False, "bool", 1)),
    *(BitField(Integer(8, True), 8, 5, (1 << 40) - 1), BitField(Integer(2, False), 2, 1, 0b1011)),
    *(Structure("mixed", 8, _UNION), Array(Array(Float(4), 2), 2), Text(6), Untyped(3)),
    *(each.number for each in FIELD_TYPES.values() if each.number and not each.bits),
    WordSwapped(Float(8)),
]
_VALUES = [
    *(1, -5, 0.25, 1e38, True, "0x7f", "1.5e2", "FAULT", "9007199254740993", [1, 2], [[0.5], []]),
    {"word": 7, "bits": -3, "pair": [1, "2"]},
]


@_json_target([{"value": value} for value in _VALUES], replays=100)
def codec(data):
    """Each value is tried on each type."""
    value = _document(data).get("value")
    for data_type in _TYPES:
        order = "big" if len(data) % 2 else "little"
        check_codec(Variable("v", 0x100, data_type, order), value, data[-11:] or b"\xff")


VARIABLES = [
    {"name": "speed", "addr": "motor.speed"},
    {"name": "raw", "addr": 0x20000000, "type": "int", "size": 2, "shift": 3, "mask": "0x1F"},
    {"name": "q", "addr": "0x20000010", "type": "fract", "size": 4, "q_m": 7, "q_n": 24},
    {"name": "table", "addr": "scratch", "type": "float", "array_length": 3},
    {"name": "d", "address": "gain", "treat_as": 0, "byte_size": 2, "bit_mask": "one bit (0x1)"},
]


@_json_target([{"definition": each, "value": 1} for each in VARIABLES])
def variables(data):
    """A definition is refused as a bad argument, or gives a sound variable at any symbol."""
    document = _document(data)
    try:
        definition = definitions.VariableDefinition.parse(document.get("definition"))
    except BadArgument:
        return
    assert definitions.VariableDefinition.parse(definition.model_dump()) == definition
    for found in (Untyped(0), *_TYPES[4:19:2], _TYPES[15]):
        try:
            variable = definition.at(Variable("symbol", 0x100, found, "little"))
        except BadArgument:
            continue
        assert variable.address == 0x100
        check_codec(variable, document.get("value"))


DATASETS = [
    {
        "symbol": "scratch",
        "size": 32,
        "boundary": 2,
        "encoded_command": 0x20,
        "fields": [
            {"name": "run", "type": "bit", "offset": 0, "bit": 3, "width": 2},
            {"name": "level", "type": "bcd16", "offset": 2, "byte_order": "big"},
            {"name": "flow", "type": "s5float", "offset": 4, "word_swap": True},
            {"name": "tag", "type": "string", "offset": 8, "length": 5},
            {"name": "row", "type": "i16", "offset": 16, "count": 4},
        ],
    },
    {
        "address": 0x20000000,
        "bit_order": "msb",
        "bit_base": 1,
        "fields": [{"name": "n", "type": "nibble", "offset": 1, "bit": 1, "access": "r"}],
    },
    {
        "fields": [
            {"name": "speed", "symbol": "motor.speed"},
            {"name": "real", "type": "f64", "address": "0x20000100"},
        ]
    },
]


@_json_target([{"definition": each, "value": 1} for each in DATASETS])
def datasets(data):
    """A definition is refused, or has sound fields that all lie inside its block."""
    document = _document(data)
    try:
        definition = dataset.DatasetDefinition.parse(document.get("definition"))
    except (BadArgument, LimitExceeded):
        return
    assert dataset.DatasetDefinition.parse(definition.model_dump(mode="json")) == definition
    for field in definition.fields:
        if (data_type := field.data_type(definition)) is not None:
            assert (field.offset or 0) + data_type.size <= (definition.size or dataset.MAX_SIZE)
            check_codec(Variable(field.name, 0, data_type, "big"), document.get("value"))
