"""What goes into a history. Each `at` is by the monotonic clock."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from fmbridge.data.types.scalars import Value

#: The name of a gap in all of the variables.
ALL = ""
#: The API gives an `int64` or a `uint64` as a decimal string.
Form = Literal["number", "int64", "uint64", "text"]


class Series(NamedTuple):
    """One number or text over time. A change of its type or unit begins another series."""

    name: str
    type: str
    unit: str
    form: Form


#: The series that have a value in a sample.
Layout = tuple[Series, ...]


class Sample(NamedTuple):
    at: float
    layout: Layout
    values: Sequence[Value]


class Cause(NamedTuple):
    kind: str
    message: str


class Missing(NamedTuple):
    """From now on these names have no values, and all others do."""

    at: float
    causes: dict[str, Cause]


class Happening(NamedTuple):
    at: float
    kind: str
    text: str
    user: str | None = None
    client: str | None = None


class Capture(NamedTuple):
    #: About when it was triggered.
    at: float
    name: str
    layout: Layout
    columns: Sequence[Sequence[Value]]
    period_s: float | None
    trigger_index: int | None


class Rights(NamedTuple):
    """Who might read the board when it last answered."""

    remote_access: bool
    password_needed: bool


Record = Sample | Missing | Happening | Capture | Rights
