"""`[boards.NAME.legacy]`: what a legacy board cannot tell the bridge itself."""

from typing import Annotated

from pydantic import Field, field_validator

from fmbridge.config.base import Section
from fmbridge.protocol.codes import ADDRESS_SPACE
from fmbridge.protocol.legacy.window import DEFAULT_SYMBOL_WINDOW, SYMBOL_WINDOW_SIZE

_PipeName = Annotated[str, Field(min_length=1, max_length=32)]
_Port = Annotated[int, Field(ge=1, le=127)]


class LegacySettings(Section):
    pipes: dict[_PipeName, _Port] = Field(
        default_factory=dict, description="The pipes to list to clients, as name = port."
    )
    symbol_window: int = Field(
        default=DEFAULT_SYMBOL_WINDOW,
        description="Start of 32 MiB that the board does not use, for its rewritten symbol tables.",
    )

    @field_validator("pipes")
    @classmethod
    def _one_name_per_port(cls, pipes: dict[str, int]) -> dict[str, int]:
        names: dict[int, str] = {}
        for name, port in pipes.items():
            if names.setdefault(port, name) != name:
                raise ValueError(f"{names[port]!r} and {name!r} both name port {port}; keep one")
        return pipes

    @field_validator("symbol_window")
    @classmethod
    def _window_fits(cls, address: int) -> int:
        last = ADDRESS_SPACE - SYMBOL_WINDOW_SIZE
        if not 0 < address <= last or address % 16:
            raise ValueError(f"give a multiple of 16 from 0x10 to {last:#x}: the window is 32 MiB")
        return address
