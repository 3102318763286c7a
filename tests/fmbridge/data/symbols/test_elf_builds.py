"""Source that misleads a reader of DWARF, built by the real compiler."""

import shutil
import subprocess

import pytest

from fmbridge.data.errors import BadPath
from tests.support.firmwares import Firmware
from tests.support.needs import require

COMPILER = "arm-none-eabi-gcc"


@pytest.fixture
def build(tmp_path):
    require(shutil.which(COMPILER), COMPILER)

    def run(sources, *options):
        for name, text in sources.items():
            (tmp_path / name).write_text(text)
        layout = "-Wl,-e,start,-Ttext=0x400,-Tdata=0x20000000"
        command = [COMPILER, "-g", "-nostdlib", layout, *options, *sources, "-o", "app.elf"]
        subprocess.run(command, cwd=tmp_path, check=True, timeout=60)
        return Firmware(tmp_path / "app.elf")

    return run


def test_a_variable_of_no_size_is_not_another_name_for_its_neighbour(build):
    elf = build({"a.c": "int none[0]; struct {} empty; int speed; void start(void) {}"})
    assert [symbol.name for symbol in elf.table.listed] == ["speed"]


def test_an_overridden_weak_definition_does_not_give_the_type(build):
    weak = "__attribute__((weak)) short gains = 1; void start(void) {}"
    elf = build({"default.c": weak, "board.c": "float gains[2] = {0.5, 2};"})
    assert elf.read("gains") == [0.5, 2]


def test_statics_keep_their_files_through_link_time_optimisation(build):
    sources = {
        "a.c": "static int count = 1; int b(void); int start(void) { return count++ + b(); }",
        "b.c": "static int count = 2; int b(void) { return count++; }",
    }
    elf = build(sources, "-O2", "-flto")
    assert (elf.read("a.c::count"), elf.read("b.c::count")) == (1, 2)


def test_inherited_members_of_one_name_are_told_apart(build):
    source = """
        struct Left { int duty; }; struct Right { int duty; };
        struct Bridge : Left, Right {} bridge = {{1}, {2}};
        struct Brake : Left { int duty; } brake = {{3}, 4};
        union Word { static int made; int bits; }; int Word::made = 5;
        struct Timer { static int tick() { static int calls = 6; return calls++; } };
        extern "C" int start() { return Timer::tick(); }
    """
    elf = build({"a.cpp": source}, "-std=c++17", "-fno-exceptions")
    assert elf.read("bridge") == {"Left::duty": 1, "Right::duty": 2}
    paths = "bridge.Left::duty", "brake.Left::duty", "brake.duty", "Word::made", "tick::calls"
    assert list(map(elf.read, paths)) == [1, 3, 4, 5, 6]
    with pytest.raises(BadPath, match="has no member"):
        elf.variable("bridge.duty")


def test_a_weak_definition_of_the_same_size_leaves_the_type_in_doubt(build):
    weak = "__attribute__((weak)) int gain = 1; void start(void) {}"
    assert build({"default.c": weak, "board.c": "float gain = 2;"}).read("gain") == [0, 0, 0, 64]


def test_a_mark_of_the_linker_script_does_not_hide_the_variable_there(build):
    source = "extern int __data_start; short first = 3; int start(void) { return __data_start; }"
    assert build({"a.c": source}).table.at(0x20000000).name == "first"
