"""Reading the recorded exchanges."""

import json
from pathlib import Path

RECORDINGS = Path(__file__).parents[1] / "recordings"


def names(folder, pattern="*"):
    found = sorted(path.stem for path in (RECORDINGS / folder).glob(f"{pattern}.jsonl"))
    assert found
    return found


def lines(folder, name):
    text = (RECORDINGS / folder / f"{name}.jsonl").read_text(encoding="utf-8")
    return [json.loads(line) for line in text.splitlines()]


def exchanges(folder, name):
    return [line for line in lines(folder, name) if "wire_request" in line]
