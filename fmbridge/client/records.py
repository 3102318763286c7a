"""What the client's methods take and return."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Any, Literal, NamedTuple, Self

from fmbridge.client.errors import BridgeError

#: An address, or a symbol path.
Address = int | str
Feature = Literal["scope", "recorder", "app_commands", "flash", "pipe"]

_EDGE_BITS = {"rising": 0x10, "falling": 0x20, "both": 0x30}
_LEVEL = 0x40
_THRESHOLD_IS_NAME = 0x80


@dataclass(frozen=True)
class FromJson:
    @classmethod
    def from_json(cls, row: Mapping[str, Any]) -> Self:
        """Pass over members that a newer bridge has added."""
        return cls(**{each.name: row[each.name] for each in fields(cls) if each.name in row})


@dataclass(frozen=True)
class BoardInfo(FromJson):
    """What follows `message` is known once the board has answered."""

    name: str
    state: Literal["online", "offline"]
    #: It is the board that this client uses.
    selected: bool = False
    #: Why it is offline, as a stable word and as a sentence.
    cause: str | None = None
    message: str | None = None
    link: str | None = None
    protocol: str | None = None
    application: str | None = None
    description: str | None = None
    build: str | None = None
    driver: str | None = None
    mtu: int | None = None
    byte_order: Literal["little", "big"] | None = None
    remote_access: bool | None = None
    passwords: bool | None = None
    read_only: bool | None = None
    clients: int | None = None
    line_share: float | None = None

    @property
    def online(self) -> bool:
        return self.state == "online"


@dataclass(frozen=True)
class Symbol(FromJson):
    """Only `describe` fills in `members`, `count`, `element` and `constants`."""

    name: str
    address: int
    size: int
    type: str
    #: "integer", "float", "fraction", "enum", "pointer", "bits", "array", "struct", ...
    kind: str
    writable: bool
    members: tuple["Symbol", ...] = ()
    count: int | None = None
    element: "Symbol | None" = None
    constants: Mapping[str, int] = field(default_factory=dict)
    #: Why there is no value, or that no bound can be checked.
    note: str | None = None
    #: The rest is a defined variable's. Limits and labels speak of the value in its units.
    unit: str = ""
    #: The value is not the stored number.
    scaled: bool = False
    min: float | None = None
    max: float | None = None
    labels: Mapping[float, str] = field(default_factory=dict)
    label_ranges: Sequence[Mapping[str, Any]] = ()
    default_label: str = ""
    #: It lives in the bridge, and its `address` means nothing.
    virtual: bool = False

    def label(self, value: float) -> str:
        """Return the word for a value, or ""."""
        if value in self.labels:
            return self.labels[value]
        for each in self.label_ranges:
            ends = [each[end] for end in ("low", "high") if each[f"includes_{end}"]]
            if value in ends or each["low"] < value < each["high"]:
                return str(each["text"])
        return self.default_label

    @classmethod
    def from_json(cls, row: Mapping[str, Any]) -> Self:
        nested = {
            "members": tuple(map(Symbol.from_json, row.get("members", ()))),
            "element": Symbol.from_json(row["element"]) if row.get("element") else None,
            "labels": {json.loads(value): text for value, text in row.get("labels", {}).items()},
            "constants": {name: int(value) for name, value in row.get("constants", {}).items()},
        }
        return super().from_json({**row, **nested})


@dataclass(frozen=True)
class Sample:
    #: Unix seconds, by the bridge's clock.
    time: float
    #: By name. A variable that could not be read is in `errors` instead.
    values: dict[str, Any]
    errors: dict[str, BridgeError]
    #: How many samples before this one were dropped, because they were read too slowly.
    gap: int = 0

    def __getitem__(self, name: str) -> Any:
        """Return the value, or raise the reason why there is none."""
        if name in self.errors:
            raise self.errors[name]
        return self.values[name]


@dataclass(frozen=True)
class RecorderInfo(FromJson):
    id: int
    name: str
    #: 0 if the board does not say.
    base_period_ns: int
    buffer_size: int


class RecorderStatus(IntEnum):
    NOT_SET_UP = 0
    NO_DATA = 1
    RUNNING = 2
    PARTLY_FULL = 3
    FULL = 4


@dataclass(frozen=True)
class Trigger:
    """The variable need not be one of those recorded."""

    name: str
    #: In the variable's own units. A string is a number's text, a label or a constant's name.
    threshold: float | str
    edge: Literal["rising", "falling", "both"] = "rising"
    #: Fire whenever the value is beyond the threshold, without waiting for it to cross.
    level: bool = False
    #: The threshold is the name of another variable.
    variable: bool = False

    def to_json(self) -> dict[str, Any]:
        bits = _EDGE_BITS[self.edge] | self.level * _LEVEL | self.variable * _THRESHOLD_IS_NAME
        return {"name": self.name, "trgType": bits, "trgThr": self.threshold}


@dataclass(frozen=True)
class Recording:
    #: Each variable's values, oldest first.
    series: dict[str, list[Any]]
    #: Seconds from one point to the next. None if the board states no time base.
    period: float | None
    #: The point at which the trigger fired.
    trigger_index: int | None

    def __getitem__(self, name: str) -> list[Any]:
        return self.series[name]

    @property
    def times(self) -> list[float]:
        """Seconds since the trigger or the first point. With no time base, points instead."""
        first = -(self.trigger_index or 0)
        points = range(first, first + len(next(iter(self.series.values()))))
        if self.period is None:
            return list(points)
        return [round(point * self.period, 9) for point in points]


@dataclass(frozen=True)
class PipeInfo(FromJson):
    port: int
    name: str
    type: Literal["text", "uint", "int", "float"]
    element_size: int


class Reply(NamedTuple):
    """A board's answer to a raw request."""

    status: int
    data: bytes


@dataclass(frozen=True)
class Upload(FromJson):
    """A file that the bridge has checked and kept."""

    id: int
    kind: Literal["elf", "project"]
    name: str
    size: int
    in_use: bool
    #: Whether an ELF file is the firmware that is running, as a word and as a sentence.
    match: Literal["yes", "no", "unknown"] | None
    message: str
