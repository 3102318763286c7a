"""Project files, in both forms."""

import json
import re
from pathlib import Path

from fmbridge.data.projects import definitions, report
from fmbridge.data.projects.loading import parse_project
from fmbridge.data.projects.reading.archive import BadProject
from fmbridge.data.projects.recipes import recipes
from fmbridge.simulator.demo import DEMO_PROJECT
from tests.fuzz.mutation import mutate_bytes
from tests.fuzz.registry import target
from tests.support import binary_project, project_files

_VALUE = re.compile(rb'(?<=">)[^<\n]*(?=</)|(?<=type=")C\w+')
_ODD = [b"", b"-1", b"0", b"1e308", b"-1e308", b"1e-320", b"nan", b"9" * 60, b"NULL", b"ObjId0"]


def _check(data):
    """A file gives a project that all its users can take, or a refusal."""
    try:
        project = parse_project(data, Path(__file__).parent)
    except BadProject:
        return
    assert all(line.isprintable() for line in [*report.as_lines(project), *project.warnings])
    json.dumps([report.describe(project.root), report.describe(project.variables)], allow_nan=False)
    json.dumps(report.describe(project.stimuli), allow_nan=False)
    names = [recipe.name for recipe in recipes(project)]
    assert len(names) == len(set(names))
    for item in project.items():
        definitions.find(project, "Recorder", item.path)


def _change_a_value(data, rng):
    values = list(_VALUE.finditer(data))
    if not values or rng.random() < 0.1:
        return mutate_bytes(data, rng)
    old, new = rng.choice(values), rng.choice([rng.choice(values)[0], rng.choice(_ODD)])
    return data[: old.start()] + new + data[old.end() :]


def _xml_seeds():
    scale = project_files.variable("a", modif_predefs_modes=7, modif_set_min="1", modif_set_max="3")
    scaled = project_files.variable("a", "b[1]", value_trf=project_files.hyperbolic(1, 2, scale, 4))
    small = project_files.pmpx([scale, scaled], files={"a.htm": b"x"}, elf="a.elf")
    return [DEMO_PROJECT.read_bytes(), small.encode()]


@target(_xml_seeds, mutate=_change_a_value, replays=100)
def pmpx(data):
    _check(data)


@target(lambda: [binary_project.pmp(), binary_project.pmp({"a.htm": b"x"})])
def pmp(data):
    _check(data)
