"""Compare the ELF reader with gdb, leaf by leaf: `make test-symbols [FOLDER=...]`.

Without a folder of ELF files, it builds its own. That needs the Debian packages gcc-arm-none-eabi,
clang and lld. Both ways need gdb-multiarch.
"""

import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from fmbridge.data.errors import BadElf
from fmbridge.data.symbols.elf.dwarf.locations import REMOVED
from tests.symbols.builds import TOOLS, build_all
from tests.symbols.comparison import GDB, Comparison

MOST_SHOWN = 8


def elf_files(folder):
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        with path.open("rb") as file:
            if file.read(4) == b"\x7fELF":
                yield str(path.relative_to(folder)), path


def compare(files, *, may_refuse):
    """Print the counts, and return whether all is well."""
    total, is_complete = Counter(), True
    for title, path in files:
        try:
            found = Comparison(path)
        except (BadElf, RuntimeError, subprocess.TimeoutExpired) as error:
            print(f"{title}: not compared: {error}")
            total["files not compared"] += 1
            is_complete = False
            continue
        counts = {
            "variables": found.variables,
            "leaves equal": found.equal,
            "refused": found.refused.total(),
            "wrong": len(found.wrong),
        }
        print(f"{title}: {summary(counts)}", flush=True)
        for line in found.wrong[:MOST_SHOWN]:
            print(f"    WRONG: {line}")
        for reason, count in (+found.refused).most_common(MOST_SHOWN):
            print(f"    {count} refused: {reason}")
        total.update({"files": 1} | counts)
        # gdb shows a variable that has become a constant, but the board does not hold it.
        is_complete &= set(+found.refused) <= {REMOVED}
    print(f"In all: {summary(total) or 'no ELF files'}")
    return total["leaves equal"] and not total["wrong"] and (is_complete or may_refuse)


def summary(counts):
    return ", ".join(f"{count} {what}" for what, count in counts.items())


def main(folder=None):
    if missing := [tool for tool in (GDB, *(() if folder else TOOLS)) if not shutil.which(tool)]:
        sys.exit(f"This needs {', '.join(missing)}.")
    if folder:
        return compare(elf_files(Path(folder)), may_refuse=True)
    with tempfile.TemporaryDirectory() as scratch:
        return compare(build_all(Path(scratch)), may_refuse=False)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:2]))
