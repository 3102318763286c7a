"""How the bridge stands with its MQTT broker, for `status` and /metrics."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

_SLOW_S = 2.0


@dataclass
class Gap:
    """What a board's next published sample must state. It outlives a reload."""

    #: The samples that are missing before the first that waits.
    missing: int = 0
    #: When the next sample should be taken, on the monotonic clock.
    due_at: float | None = None


@dataclass
class BrokerState:
    url: str
    name: str
    #: Why the bridge is not at the broker, as a stable word. None while it is.
    cause: str | None = "starting"
    message: str = "The bridge has only just started."
    #: For how many seconds the oldest message has waited for the broker.
    lag: Callable[[], float] = float
    connects: int = 0
    #: How often another bridge has wanted the same name.
    name_conflicts: int = 0
    #: Requests that did not run, by cause.
    ignored: Counter[str] = field(default_factory=Counter)
    #: Samples, by board.
    published: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)

    def as_json(self) -> dict[str, object]:
        known = {"url": self.url, "name": self.name, "name_conflicts": self.name_conflicts}
        if self.cause is None:
            return known | {"state": "slow" if self.lag() > _SLOW_S else "online"}
        return known | {"state": "offline", "cause": self.cause, "message": self.message}
