"""The `link` setting of a board."""

from typing import Annotated, Literal

from pydantic import Field

from fmbridge.config.base import LocalPath, Section


class SerialSettings(Section):
    kind: Literal["serial"]
    port: LocalPath
    baud: Annotated[int, Field(ge=50, le=20_000_000)] = 115200
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    dtr: bool | None = None
    rts: bool | None = None
    echo: bool = False


class SimulatorSettings(Section):
    kind: Literal["simulator"]


LinkSettings = Annotated[SerialSettings | SimulatorSettings, Field(discriminator="kind")]
