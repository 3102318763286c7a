"""Load time and memory for generated ELF files: `python -m tests.bench.elf [FILE]`.

Each size loads in a fresh process, through a running event loop whose longest stall is reported.
"""

import asyncio
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fmbridge.data.symbols.board_tables import BoardTables
from fmbridge.data.symbols.elf import image
from fmbridge.data.symbols.elf.joining import join

PER_FILE = 200
TYPES = """
typedef struct { float kp, ki; short limit; unsigned on : 1; } pid_t;
typedef struct { pid_t loops[2]; int speed; enum { IDLE, RUN } mode; } axis_t;
"""
SHAPES = ("int {}", "float {}", "short {}[8]", "pid_t {}", "axis_t {}")


def build(folder, count):
    sources = []
    for first in range(0, count, PER_FILE):
        names = range(first, first + PER_FILE)
        variables = "".join(SHAPES[n % 5].format(f"variable_{n}") + ";\n" for n in names)
        sources.append(folder / f"part{first}.c")
        sources[-1].write_text(TYPES + variables)
    elf = folder / f"{count}.elf"
    options = ["-g", "-nostdlib", "-Wl,-n,-e,0,-Tbss=0x20000000"]
    subprocess.run(["arm-none-eabi-gcc", *options, *sources, "-o", elf], check=True)
    return elf


def peak_mb(who):
    return resource.getrusage(who).ru_maxrss / 1024


async def measure(elf):
    async def load():
        return await asyncio.to_thread(join, await image.load(elf), BoardTables(), "")

    before, start, stall = peak_mb(resource.RUSAGE_SELF), time.monotonic(), 0
    loading = asyncio.create_task(load())
    while not loading.done():
        tick = time.monotonic()
        await asyncio.sleep(0.001)
        stall = max(stall, time.monotonic() - tick)
    took, table = time.monotonic() - start, loading.result()
    grown, start = peak_mb(resource.RUSAGE_SELF) - before, time.monotonic()
    await load()
    again = time.monotonic() - start
    start = time.monotonic()
    table.index.near("varaible_1234")
    print(
        f"{len(table.listed):6} variables, file {elf.stat().st_size / 1e6:.2f} MB: {took:.2f} s, "
        f"again {again:.2f} s, parser {peak_mb(resource.RUSAGE_CHILDREN):.0f} MB, "
        f"bridge +{grown:.1f} MB, "
        f"longest stall {stall * 1e3:.0f} ms, suggestion {(time.monotonic() - start) * 1e3:.1f} ms"
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        with tempfile.TemporaryDirectory() as os.environ["CACHE_DIRECTORY"]:
            asyncio.run(measure(Path(sys.argv[1])))
    else:
        with tempfile.TemporaryDirectory() as folder:
            for count in (2_000, 20_000):
                elf = build(Path(folder), count)
                subprocess.run([sys.executable, "-m", __spec__.name, elf], check=True)
