"""A small project in the binary form, version 47, spelt out field by field."""

import struct


def ints(*numbers):
    return struct.pack(f"<{len(numbers)}i", *numbers)


def text(*strings):
    return b"".join(bytes([len(each)]) + each.encode("cp1252") for each in strings)


def word(number):
    return struct.pack("<H", number)


def new_class(name):
    return b"\xff\xff\0\0" + word(len(name)) + name.encode()


def _variable(name, unit, address, size, treat_as, transform=b"\0\0", maximum=""):
    return b"".join(
        [
            text(name, unit) + ints(200) + text(address) + ints(0x1234, size, treat_as, 0),
            text("no mask (-1)", "", "") + ints(0) + text("0", "") + transform,
            ints(0, 0) + text("unknown") + ints(0) + text(""),
            ints(4, 0, 0, 2, 0, 0, 0, 0, 1, 0, 0, 0),
            ints(1, 0, 0) + text("", "", maximum, "", "") + bytes(28),
        ]
    )


def pmp(files=None):
    """`Current`, whose scale `Range` has its body inside the transform, and one command."""
    # The table: 1 is CVariable, 2 Current, 3 CNumTrfLinAB, 4 the transform, 5 Range.
    scale = word(0x8001) + _variable("Range", "unit", "range", 4, 2)
    transform = new_class("CNumTrfLinAB") + text("old name", "0.5") + scale + word(0)
    current = new_class("CVariable") + _variable("Current", "µA", "i.q", 2, 3, transform, "8")
    command = new_class("CFunction") + text("Go") + ints(7, 500) + text("") + bytes(4 + 2 + 2)
    root = new_class("CPrjItemProject") + word(0) + bytes(4 + 12 + 1 + 4) + text("Top", "")
    root += word(2) + word(5) + word(2) + bytes(2 + 2) + bytes(1 + 29) + bytes(2 + 2 + 28)
    packed = b""
    for name, data in (files or {}).items():
        packed += ints(1) + text(name) + ints(len(data)) + bytes(13)
    if files:
        packed += ints(0) + b"".join(ints(len(data)) + data for data in files.values())
    return b"".join(
        [
            word(47) + word(0) + word(2) + current + word(5) + word(1) + command + bytes(3 * 2),
            ints(-1) + bytes(16) + ints(0) + bytes(20) + text("") + bytes(12),
            text("Page.htm") + bytes(14) + root + bytes(4 + 2 + 4 + 1 + 4 + 1 + 8 + 1 + 36),
            ints(bool(files)) + packed,
        ]
    )
