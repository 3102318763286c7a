"""The fuzz targets without a fuzzer: seeds, seeded mutations and all that was ever found."""

import random

import pytest

from fmbridge.servers.rpc.table import METHODS
from tests.fuzz import registry
from tests.fuzz.mutation import to_json
from tests.fuzz.targets import api


@pytest.mark.parametrize("name", registry.TARGETS)
def test_properties_hold_for_seeds_and_their_mutations(name):
    target, rng = registry.load(name), random.Random(name)
    seeds = target.seeds()
    mutations = [target.mutate(rng.choice(seeds), rng) for _ in range(target.replays)]
    for data in (b"", *seeds, *mutations):
        try:
            target(data)
        except Exception as error:
            error.add_note(f"The input was {data!r}")
            raise


@pytest.mark.parametrize("path", registry.findings(), ids=lambda p: f"{p.parent.name}/{p.name}")
def test_past_finding_stays_fixed(path):
    registry.load(path.parent.name)(path.read_bytes())


def test_every_method_has_a_seed():
    seeded = {message["method"] for messages in api.MESSAGES.values() for message in messages}
    assert seeded == set(METHODS), "add a call to tests/fuzz/calls.py"


@pytest.mark.parametrize("topic", ["memory", "variables", "sampling", "datasets", "mca"])
async def test_seeds_get_past_the_checks_of_their_parameters(topic):
    messages = api.MESSAGES[topic]
    answers = await api.converse(b"\n".join([b"lite", *map(to_json, messages)]))
    assert [answer for answer in answers if not answer["result"]["success"]] == []
    assert len(answers) > len(messages) // 2


async def test_an_empty_parameter_name_does_not_hide_a_misspelt_one():
    params = {"": 0, "name": "eeprom", "ofset": 2}
    call = {"id": 1, "method": "ReadResource", "params": params}
    [answer] = await api.converse(b"lite\n" + to_json(call))
    assert "no parameter" in answer["result"]["error"]["message"]
