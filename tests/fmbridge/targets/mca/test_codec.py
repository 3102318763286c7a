import random
import struct

import pytest

from fmbridge.protocol.commands import WriteMemory
from fmbridge.protocol.mca.exchange import Memory, Step, steps
from fmbridge.protocol.mca.families import FAMILIES
from fmbridge.protocol.mca.patching import RefusedValue, patched
from fmbridge.protocol.spans import Span


def block(family, name):
    return next(block for block in FAMILIES[family].blocks if block.name == name)


@pytest.mark.parametrize(
    ("family", "name", "memory", "write", "header"),
    [
        ("mca1k", "arm_version", Memory.RAM, False, "04 00 40 00"),
        ("mca1k", "arm_status", Memory.RAM, False, "14 00 00 01"),
        ("mca1k", "arm_ctrl", Memory.RAM, False, "24 00 00 01"),
        ("mca1k", "arm_ctrl", Memory.RAM, True, "23 00 00 01"),
        ("mca1k", "arm_ctrl", Memory.FLASH, True, "23 10 00 01"),
        ("mca1k", "arm_ctrl", Memory.FACTORY_RESET, False, "24 20 00 01"),
        ("mca1k", "arm_histogram", Memory.RAM, False, "44 00 40 10"),
        ("mca3k", "fpga_histogram", Memory.RAM, False, "32 00 00 40"),
        ("mca3k", "fpga_action", Memory.RAM, True, "71 00 08 00"),
    ],
)
def test_commands_have_the_vendors_bytes(family, name, memory, write, header):
    command = block(family, name).header(memory, write=write).command()
    assert command == bytes.fromhex(header) + bytes(60)


def test_the_instrument_pings_before_each_chunk_of_a_read():
    plan = steps(block("mca1k", "arm_histogram").header(Memory.RAM))
    assert [step.expect for step in plan] == [1, *[1, 256] * 16, 1, 64]
    assert [len(step.send) for step in plan] == [1, 64, 1, *[0, 1] * 16]


def test_the_host_pings_before_each_chunk_of_a_write_and_none_is_empty():
    data = random.Random(1).randbytes(512)
    header = block("mca2k", "arm_weights").resized(256).header(Memory.RAM, write=True)
    assert steps(header, data) == [
        Step(b"\xff", 1),
        Step(bytes.fromhex("b3 00 00 02") + bytes(60) + b"\xff", 1),
        Step(data[:256] + b"\xff", 1),
        Step(data[256:], 0),
    ]


@pytest.mark.parametrize("family", FAMILIES)
def test_fields_lie_inside_their_blocks_and_share_no_name_or_place(family):
    for each in FAMILIES[family].blocks:
        assert len({field.name for field in each.fields}) == len(each.fields)
        assert all(each.maps(each.place(field)) for field in each.fields)
        bits = [
            (field.index + element, field.shift + bit if field.width else None)
            for field in each.fields
            for element in range(field.length)
            for bit in range(field.width or 1)
        ]
        assert len(set(bits)) == len(bits)


@pytest.mark.parametrize(
    ("family", "name", "field", "address"),
    [
        ("mca1k", "arm_ctrl", "cal_ov", 0x0012001C),
        ("counter", "arm_ctrl", "baud", 0x00120000 + 4 * 31),
        ("mca1k", "arm_ctrl", "histogram_run", 0x00128000),
        ("mca2k", "arm_ctrl", "histo_4k", 0x00128000 + 4 * 5),
        ("mca1k", "arm_ctrl", "clear_histogram", 0x00128000 + 4 * 10),
        ("mca1k", "arm_status", "baseline", 0x00110000 + 4 * 35),
        ("mca1k", "arm_histogram", "histogram", 0x00140040),
        ("mca3k", "arm_ctrl", "run_action", 0x00120000 + 4 * 14),
        ("mca3k", "fpga_ctrl", "put", 0x00200000 + 2 * 11),
        ("mca3k", "fpga_action", "histo_run", 0x00278000 + 4 * 4),
    ],
)
def test_fields_have_their_addresses(family, name, field, address):
    each = block(family, name)
    assert each.place(each.field(field)).address == address


def test_the_bins_follow_a_histograms_size():
    histogram = block("mca1k", "arm_histogram")
    assert histogram.resized(2064).field("histogram").length == 2048
    assert histogram.resized(928).field("histogram").length == 912
    assert histogram.resized(16).field("histogram") is None


def test_random_writes_show_as_written_and_touch_nothing_else():
    chance, ctrl = random.Random(2), block("mca3k", "fpga_ctrl")
    accepted = 0
    for _ in range(1000):
        before, area = chance.randbytes(32), chance.choice([ctrl.span, ctrl.aliases])
        size = chance.randint(1, 6)
        span = Span(area.address + chance.randint(0, area.size - size), size)
        data = bytes(chance.choice([0, 0, 1, chance.randrange(256)]) for _ in range(size))
        mask = chance.randbytes(size)
        try:
            after = patched(ctrl, before, [WriteMemory(span.address, data, mask)])
        except RefusedValue:
            assert area == ctrl.aliases
            continue
        accepted += 1
        expected = bytearray(ctrl.show(before, area))
        for n in range(size):
            at = span.address - area.address + n
            expected[at] = expected[at] & ~mask[n] | data[n] & mask[n]
        assert ctrl.show(after, area) == expected
    assert accepted > 500


@pytest.mark.parametrize("element", [float("nan"), -1.0, 2.5, 2.0**24])
def test_a_float_without_whole_bits_takes_no_bit_field(element):
    content = bytes(48) + struct.pack("<f", element) + bytes(204)
    with pytest.raises(RefusedValue, match="whole element"):
        patched(block("mca1k", "arm_ctrl"), content, [WriteMemory(0x00128000, b"\1\0\0\0")])
