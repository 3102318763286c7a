"""One target under atheris: `python -m tests.fuzz.engine TARGET [libFuzzer's options]`."""

import random
import sys
import tempfile
from pathlib import Path

import atheris

from tests.fuzz import registry

_LONGEST_STRUCTURED_INPUT = 1 << 16


def main(name, *options):
    # Left open: the bridge imports much of itself only at first use.
    with atheris.instrument_imports(include=["fmbridge"], exclude=_simulator_modules()):
        target = registry.load(name)
        corpus = Path(tempfile.mkdtemp())
        seeds = [*target.seeds(), *(path.read_bytes() for path in registry.findings(name))]
        for number, seed in enumerate(seeds):
            (corpus / str(number)).write_bytes(seed)
        arguments, hooks = [name, *options, str(corpus)], {}
        if target.is_structured:
            arguments.append(f"-max_len={_LONGEST_STRUCTURED_INPUT}")
            hooks["custom_mutator"] = lambda data, longest, seed: target.mutate(
                data, random.Random(seed)
            )[:longest]
        atheris.Setup(arguments, target, **hooks)
        atheris.Fuzz()


def _simulator_modules():
    root = Path(__file__).parents[2]
    paths = (root / "fmbridge/simulator").rglob("*.py")
    return [".".join(path.relative_to(root).with_suffix("").parts) for path in paths]


if __name__ == "__main__":
    main(*sys.argv[1:])
