"""The `link` setting of a board."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fmbridge.config.base import LocalPath, Range, Section
from fmbridge.protocol.can_framing import DEFAULT_ID
from fmbridge.protocol.codes import ADDRESS_SPACE
from fmbridge.protocol.net_framing import DEFAULT_PORT

_LARGEST_SEARCH = 16 << 20
_Name = Annotated[str, Field(min_length=1)]
_CanId = Annotated[int, Field(ge=0, le=0x1FFFFFFF)]


class SerialSettings(Section):
    kind: Literal["serial"]
    port: LocalPath
    baud: Annotated[int, Field(ge=50, le=20_000_000)] = 115200
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    dtr: bool | None = None
    rts: bool | None = None
    echo: bool = False


class CanSettings(Section):
    kind: Literal["can"]
    interface: str = "socketcan"
    channel: str | int
    bitrate: Annotated[int, Field(ge=1000, le=1_000_000)] | None = None
    command_id: _CanId = DEFAULT_ID
    response_id: _CanId = DEFAULT_ID
    extended: bool = False
    fd: bool = False
    bitrate_switch: bool = False
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("interface")
    @classmethod
    def _python_can_has_it(cls, interface: str) -> str:
        from can import VALID_INTERFACES

        if interface not in VALID_INTERFACES:
            known = ", ".join(sorted(VALID_INTERFACES))
            raise ValueError(f"python-can has no interface {interface!r}; it has {known}")
        return interface

    @field_validator("channel", mode="plain")
    @classmethod
    def _names_one_channel(cls, channel: object) -> object:
        if type(channel) not in (str, int) or channel == "":  # to SocketCAN, "" means every bus
            raise ValueError('write a name or a number, as in "can0"; `fmbridge ports` lists some')
        return channel

    @field_validator("options")
    @classmethod
    def _no_second_place(cls, options: dict[str, Any]) -> dict[str, Any]:
        for key in ("interface", "channel", "bitrate", "fd", "ignore_config", "can_filters"):
            if key in options:
                raise ValueError(f"the bridge sets `{key}` from the link's own keys; remove it")
        return options

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        for key in ("command_id", "response_id"):
            if getattr(self, key) > 0x7FF and not self.extended:
                raise ValueError(f"`{key}` has more than 11 bits; set extended = true")
        if self.bitrate_switch and not self.fd:
            raise ValueError("`bitrate_switch` needs fd = true")
        return self


class ProbeSettings(Section):
    probe: _Name | None = None
    frequency: Annotated[int, Field(ge=1000, le=100_000_000)] = 1_000_000
    access_port: Annotated[int, Field(ge=0, le=255)] = 0


class BdmSettings(ProbeSettings):
    kind: Literal["bdm"]


class PdBdmSettings(ProbeSettings):
    kind: Literal["pdbdm"]
    address: Annotated[int, Field(ge=0, lt=ADDRESS_SPACE)] | None = None
    search: Range | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.address is None) == (self.search is None):
            raise ValueError(
                "give either the mailbox's `address`, or RAM to look through, as in "
                "search = [0x20000000, 0x10000]"
            )
        if self.search is not None and self.search.size > _LARGEST_SEARCH:
            raise ValueError("`search` is [start, size], and covers at most 16 MiB")
        return self


class NetSettings(Section):
    kind: Literal["net"]
    host: _Name
    port: Annotated[int, Field(ge=1, le=65535)] = DEFAULT_PORT
    transport: Literal["tcp", "udp"] = "tcp"

    @field_validator("host")
    @classmethod
    def _is_a_host_alone(cls, host: str) -> str:
        if host.count(":") == 1 or "]:" in host or not set(host).isdisjoint("/ \0"):
            raise ValueError("write a name or an address alone; `port` and `transport` are keys")
        return host.removeprefix("[").removesuffix("]")


class SimulatorSettings(Section):
    kind: Literal["simulator"]


LinkSettings = Annotated[
    SerialSettings | CanSettings | PdBdmSettings | BdmSettings | NetSettings | SimulatorSettings,
    Field(discriminator="kind"),
]


def check_protocol(link: LinkSettings, protocol: str) -> None:
    """Raise ValueError if no board speaks `protocol` on such a link."""
    if protocol == "legacy" and isinstance(link, BdmSettings | NetSettings | SimulatorSettings):
        raise ValueError(f'a "{link.kind}" link has no legacy boards; leave `protocol` out')


def check_sharing(links: Mapping[str, LinkSettings]) -> None:
    """Raise ValueError if two boards, given by name, would get in each other's way."""
    for (first, one), (second, other) in combinations(links.items(), 2):
        for key, mistake in _clashes(one, other):
            raise ValueError(f"boards.{second}.link.{key}: boards.{first} {mistake}")


def _clashes(one: LinkSettings, other: LinkSettings) -> Iterator[tuple[str, str]]:
    def same(*keys: str) -> bool:
        return all(getattr(one, key) == getattr(other, key) for key in keys)

    match one, other:
        case SerialSettings(), SerialSettings() if same("port"):
            yield "port", "has it too"
        case ProbeSettings(probe=a), ProbeSettings(probe=b) if a == b or None in (a, b):
            yield "probe", "may be on the same probe; name one of its own for each"
        case CanSettings(), CanSettings() if same("interface", "channel"):
            for key in ("command_id", "response_id"):
                if same(key, "extended"):
                    yield key, "has it too, on the same bus; give each board its own"
            for key in ("bitrate", "options"):
                if not same(key):
                    yield key, "is on the same bus, so this must be the same for both"
