"""The sources in tests/firmware, built by gcc and clang in many ways."""

import subprocess

from tests.support.firmwares import FIRMWARE

TOOLS = ("arm-none-eabi-gcc", "clang", "ld.lld")
PROGRAMS = {
    "drive": ["drive.c", "other.c"],
    "statics": ["edges/statics.c"],
    "units": ["edges/units.c", "edges/queue.c"],
    "objects": ["edges/objects.cpp", "edges/motor.cpp"],
}
_COMMON = "-g -mcpu=cortex-m4 -mthumb -ffreestanding -fno-exceptions -nostdlib -Wl,-n,-e,start"
_COMPILERS = {
    "gcc": "arm-none-eabi-gcc -mfp16-format=ieee -Wl,--no-warn-rwx-segments",
    "clang": "clang --target=arm-none-eabi -fuse-ld=lld -Wno-unused-command-line-argument",
}
_EITHER = ["-O0", "-O0 -gdwarf-2", "-O2 -gdwarf-4", "-O3", "-O1 -gz"]
_EITHER += [f"-O1 -gdwarf-{version} -fdebug-types-section" for version in (4, 5)]
_EITHER += ["-Os -fdata-sections -ffunction-sections -Wl,--gc-sections"]
_WAYS = {
    "gcc": [*_EITHER, "-O2 -flto", "-O1 -gdwarf-3 -mbig-endian", "-O2 -mbig-endian"],
    # clang 14 hands link-time optimisation to lld only for a target with an operating system.
    "clang": [*_EITHER, "-Oz", "-Oz -gdwarf-4", "-O2 -flto -static --target=arm-linux-eabi"],
}


def build_all(folder):
    """Yield the title and the path of each file."""
    for compiler, ways in _WAYS.items():
        for way in ways:
            for program, sources in PROGRAMS.items():
                command = f"{_COMPILERS[compiler]} {_COMMON} {way} -T edges/link.ld".split()
                command += ["-fno-rtti"] * sources[0].endswith(".cpp")
                elf = folder / "firmware.elf"
                subprocess.run([*command, *sources, "-o", elf], cwd=FIRMWARE, check=True)
                yield f"{program}, {compiler} {way}", elf
