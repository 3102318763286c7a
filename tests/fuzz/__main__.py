"""Fuzz each target with atheris, one at a time, in a process of its own.

To keep a finding as a test, move its file to tests/fuzz/findings/TARGET/ and name it for what it
shows.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from tests.fuzz.registry import TARGETS

_ROOT = Path(__file__).parents[2]
#: An input that takes longer, or a process that grows larger, is a finding.
_SECONDS_PER_INPUT = 10
_MEMORY_MB = 1024
#: For importing and instrumenting, on a slow machine.
_SECONDS_TO_START = 300


def fuzz(name, seconds, output):
    """Print the target's line, and return whether it passed."""
    folder = output / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    log = folder / "log"
    with tempfile.TemporaryDirectory() as scratch, log.open("wb") as file:
        command = [
            *(sys.executable, "-m", "tests.fuzz.engine", name),
            *(f"-max_total_time={seconds}", f"-timeout={_SECONDS_PER_INPUT}"),
            *(f"-rss_limit_mb={_MEMORY_MB}", f"-artifact_prefix={folder}/", "-print_final_stats=1"),
        ]
        try:
            status = subprocess.call(
                command,
                cwd=_ROOT,
                env=os.environ | {"TMPDIR": scratch},
                stdout=file,
                stderr=file,
                timeout=seconds + _SECONDS_TO_START,
            )
        except subprocess.TimeoutExpired:
            status = "a hang"
    text = log.read_text(errors="replace")
    executions = _last(r"number_of_executed_units: (\d+)", text)
    edges = _last(r" cov: (\d+)", text)
    saved = [path for path in folder.iterdir() if path != log]
    result = "ok"
    if saved:
        result = f"FINDING: {saved[0]}; see {log}"
    elif status or not edges:
        result = f"FAILED with {status}: see {log}"
    print(f"{name:<15}{executions:>10} executions{edges:>7} edges  {result}", flush=True)
    return result == "ok"


def _last(pattern, text):
    return int([0, *re.findall(pattern, text)][-1])


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=15, help="for each target (default: 15)")
    parser.add_argument(
        "--output", type=Path, default=_ROOT / "build/fuzz", help="for logs and findings"
    )
    options = parser.parse_args()
    if unknown := [name for name in options.targets if name not in TARGETS]:
        parser.error(f"there is no target {unknown[0]}; choose from {', '.join(TARGETS)}")
    if options.seconds < 1:
        parser.error("--seconds is 1 or more")
    if find_spec("atheris") is None:
        parser.error("atheris is missing: pip install -e '.[fuzz]'")
    output = options.output.absolute()
    passed = [fuzz(name, options.seconds, output) for name in options.targets or TARGETS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
