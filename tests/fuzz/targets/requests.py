"""Requests from frame clients: parsed, cut to fit a board, and applied to an MCA's blocks."""

import math

from fmbridge.errors import Malformed
from fmbridge.protocol import commands as c
from fmbridge.protocol import rules
from fmbridge.protocol.codes import ADDRESS_SPACE
from fmbridge.protocol.fitting import fit
from fmbridge.protocol.mca.blocks import ALIASES
from fmbridge.protocol.mca.families import FAMILIES
from fmbridge.protocol.mca.patching import RefusedValue, patched
from fmbridge.protocol.parsing import parse
from fmbridge.protocol.spans import Span
from tests.fuzz.registry import target
from tests.fuzz.targets.framings import recorded

_SMALLEST_PAYLOAD = 30
#: An index becomes a name, unused flags are dropped, and any true byte becomes 1.
_NORMALISED = (c.GetConfig, c.WriteMemory, c.FeatureLock)
_BLOCKS = [block for family in FAMILIES.values() for block in family.blocks if block.writable]
_BLOCKS = [block for block in dict.fromkeys(_BLOCKS) if block.count <= 64]


def _command_seeds():
    # A mutation seldom keeps a size field right, so requests that need cutting are given.
    slots = tuple(c.ScopeSlot(slot, 0x20000000, 4) for slot in range(8))
    for long in (c.WriteMemory(0x0FFFFFF1, bytes(range(40)), b"\x0f" * 40), c.SetScope(0, slots)):
        yield bytes([0, long.code]) + long.payload()
    for line in recorded("v4"):
        if line.get("command") is not None:
            yield bytes([0, line["command"]]) + bytes.fromhex(line["payload"])


def _written(writes):
    return [
        (write.address + at, byte, write.mask and write.mask[at], write.flash)
        for write in writes
        for at, byte in enumerate(write.data)
    ]


@target(_command_seeds)
def commands(data):
    """The board gets what the client sent, in pieces that fit and that add up to it."""
    (room, code), payload = data[:2].ljust(2, b"\0"), data[2:]
    try:
        command = parse(code, payload)
    except Malformed as error:
        assert error.status > 0x80
        return
    assert type(command) in rules.RULES and command.code == code
    assert parse(code, command.payload()) == command
    assert command.payload() == payload or isinstance(command, _NORMALISED)
    if isinstance(command, c.ReadMemory):
        assert command.address + command.size <= ADDRESS_SPACE
    longest = _SMALLEST_PAYLOAD + room
    try:
        pieces = fit(command, longest)
    except Malformed:
        assert len(command.payload()) > longest
        return
    for piece in pieces:
        assert len(piece.payload()) <= longest
        assert parse(code, piece.payload()) == piece
    match command:
        case c.WriteMemory():
            assert command.payload()[1:] == payload[1:]
            assert _written(pieces) == _written([command])
        case c.SetUp():
            assert tuple(op for piece in pieces for op in piece.operations) == command.operations
        case c.Pipe() | c.WriteResource():
            assert len(pieces) == 1 and pieces[0].data == command.data[: len(pieces[0].data)]
        case _:
            assert pieces == [command]


def _mca_seeds():
    for number, block in enumerate(_BLOCKS):
        content = block.element.pack([3] * block.count)
        for flags in range(4):
            yield bytes([number, flags, 0, 4]) + b"\1\0\0\0".ljust(8) + b"\xff" * 8 + content


@target(_mca_seeds)
def mca(data):
    """A write changes what it names, and nothing else but action bits, which it clears."""
    number, flags, offset, size = data[:4].ljust(4, b"\0")
    block, rest = _BLOCKS[number % len(_BLOCKS)], data[4:].ljust(16, b"\0")
    span = Span(block.span.address + ALIASES * (flags & 1) + offset, size % 9)
    if not span.size or not block.maps(span):
        return
    mask = rest[8:16][: span.size] if flags & 2 else None
    before = rest[16:].ljust(block.span.size, b"\0")[: block.span.size]
    try:
        after = patched(block, before, [c.WriteMemory(span.address, rest[: span.size], mask)])
    except RefusedValue:
        return
    assert len(after) == len(before)
    shown = zip(block.show(after, span), rest, mask or b"\xff" * span.size, strict=False)
    assert not any((got ^ wanted) & bits for got, wanted, bits in shown)

    width, old, new = block.element.size, block.element.unpack(before), block.element.unpack(after)
    named = [field for field in block.bit_fields if block.place(field).overlaps(span)]
    changing = {field.index for field in block.bit_fields if field.is_action or field in named}
    for index in range(block.count):
        part = slice(index * width, (index + 1) * width)
        if Span(block.span.address + part.start, width).overlaps(span):
            assert math.isfinite(new[index])
        elif index not in changing:
            assert after[part] == before[part]
        else:
            for field in block.bit_fields:
                if field.index == index and field not in named:
                    kept = 0 if field.is_action else field.extract(old[index])
                    assert field.extract(new[index]) == kept
