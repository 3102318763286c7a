"""From a stored number, x, to the engineer's number, y, and back.

A coefficient is a number, or the name of the variable that holds it. Once all are known, every
transform is a `Conversion`. Its arithmetic is exact, so 3 times 0.1 reads as 0.3.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

from fmbridge.data.types.numbers import as_written

Coefficient: TypeAlias = float | str
_Terms: TypeAlias = tuple[Fraction | int, Fraction | int, Fraction | int, Fraction | int]


class Conversion(NamedTuple):
    """y = (a x + b) / (c x + d)"""

    a: int
    b: int
    c: int
    d: int

    @property
    def slope(self) -> int:
        """Positive if y rises with x, negative if it falls, and 0 if x makes no difference."""
        return self.a * self.d - self.b * self.c

    def forward(self, x: float) -> float:
        a, b, c, d = self
        if not math.isfinite(x):
            return x * ((self.slope > 0) - (self.slope < 0)) if not c else math.nan
        top, bottom = x.as_integer_ratio()
        top, bottom = a * top + b * bottom, c * top + d * bottom
        try:
            return top / bottom
        except (ZeroDivisionError, OverflowError):
            return math.nan if not top else math.inf if (top > 0) == (bottom >= 0) else -math.inf

    def backward(self, y: Fraction) -> Fraction:
        """Raises ZeroDivisionError if no x gives this y."""
        return (self.d * y - self.b) / (self.a - self.c * y)


@dataclass(frozen=True)
class Transform:
    """Subclasses have their coefficients as fields."""

    @cached_property
    def coefficients(self) -> tuple[Coefficient, ...]:
        return astuple(self)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The variables among the coefficients, each once."""
        return tuple(dict.fromkeys(each for each in self.coefficients if isinstance(each, str)))

    def conversion(self, values: Mapping[str, float]) -> Conversion:
        """Take a finite value for each of `names`."""
        known = (values[each] if isinstance(each, str) else each for each in self.coefficients)
        return _conversion(self.terms, tuple(known))

    @staticmethod
    def terms(*known: Fraction) -> _Terms:
        """Return a, b, c and d of the conversion."""
        raise NotImplementedError


@dataclass(frozen=True)
class Linear(Transform):
    """y = a x + b"""

    a: Coefficient
    b: Coefficient = 0

    @staticmethod
    def terms(*known: Fraction) -> _Terms:
        a, b = known
        return a, b, 0, 1


@dataclass(frozen=True)
class TwoPoints(Transform):
    """The straight line through (x1, y1) and (x2, y2)."""

    x1: Coefficient
    y1: Coefficient
    x2: Coefficient
    y2: Coefficient

    @staticmethod
    def terms(*known: Fraction) -> _Terms:
        x1, y1, x2, y2 = known
        return y2 - y1, y1 * x2 - y2 * x1, 0, x2 - x1


@dataclass(frozen=True)
class Hyperbolic(Transform):
    """y = d / (a x + b) + c"""

    a: Coefficient
    b: Coefficient
    c: Coefficient
    d: Coefficient

    @staticmethod
    def terms(*known: Fraction) -> _Terms:
        a, b, c, d = known
        return a * c, b * c + d, a, b


@lru_cache(maxsize=1024)
def _conversion(terms_of: Callable[..., _Terms], known: tuple[float, ...]) -> Conversion:
    terms = terms_of(*map(as_written, known))
    common = math.lcm(*(term.denominator for term in terms))
    return Conversion(*(int(term * common) for term in terms))
