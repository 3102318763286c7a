"""`[boards.NAME.legacy]`."""

import tomllib

import pytest
from pydantic import ValidationError

from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.targets.settings import LegacySettings
from tests.support import REPO
from tests.support.legacy_rig import on_serial


async def test_the_example_s_settings_reach_the_target():
    example = tomllib.loads((REPO / "config/legacy.toml").read_text())
    settings = LegacySettings.model_validate(example["boards"]["motor"]["legacy"])
    async with on_serial(legacy_motor_board(), **settings.model_dump()) as rig:
        assert rig.info.number("PC") == 2
        assert rig.info.virtual_memory == ((0xDE000000, 32 << 20),)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"pipe": {}}, "Extra inputs"),
        ({"pipes": {"a": 0}}, "greater than or equal to 1"),
        ({"pipes": {"a": 128}}, "less than or equal to 127"),
        ({"pipes": {"a": 1, "b": 1}}, "both name port 1"),
        ({"symbol_window": 0}, "32 MiB"),
        ({"symbol_window": 0xFF000000}, "32 MiB"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_cause(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        LegacySettings.model_validate(settings)
