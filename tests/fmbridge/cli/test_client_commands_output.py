import csv
import math
import random
import struct
from xml.etree import ElementTree

import pytest

from fmbridge.cli.output.plot import svg_plot
from fmbridge.cli.output.tables import csv_text, shown
from fmbridge.client import Recording


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        (-5, "-5"),
        (-2.5, "-2.5"),
        (-(2**63), str(-(2**63))),
        (None, ""),
        (math.nan, "NaN"),
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("\t-1", "\\t-1"),
        ("a;+1", "a;'+1"),
        ('a,"b"\n=1', 'a,"b"\\n=1'),
    ],
)
def test_a_cell_is_a_number_or_harmless_text(value, cell):
    assert list(csv.reader(csv_text([[0, value]]).splitlines())) == [["0", cell]]


def test_a_shown_float_can_be_written_back_unchanged():
    rng = random.Random(1)
    for layout in "<f", "<d":
        for _ in range(2000):
            bits = rng.randbytes(struct.calcsize(layout))
            (value,) = struct.unpack(layout, bits)
            assert math.isnan(value) or struct.pack(layout, float(shown(value))) == bits


@pytest.mark.parametrize(
    ("values", "pieces"),
    [
        ([5], 1),
        ([0, 0, 0], 1),
        ([1, math.nan, 2, math.inf, 3], 3),
        ([math.nan] * 3, 0),
        ([2**64 - 1, 2**64 - 2], 1),
        ([-1.7e308, 5e-324, 1e-323], 1),
        ([], 0),
    ],
)
def test_any_values_and_any_name_make_a_sound_plot(values, pieces):
    picture = ElementTree.fromstring(svg_plot(Recording({"<a>&\0": values}, None, None)))
    assert picture.find("*[@class='name']").text == "<a>&\\x00"
    line = picture.find("*[@class='line']").get("d")
    assert (line.count("M"), "n" in line) == (pieces, False)
