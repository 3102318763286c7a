"""JSON with no NaN, and with a limit on depth."""

import json
import re
from itertools import accumulate
from math import isfinite
from typing import Any, NoReturn

#: Escapes all but ASCII, so that a lone surrogate from a client cannot break the reply.
dumps = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode

_ESCAPE = re.compile(r"\\.", re.DOTALL)
_NOT_A_BRACKET = re.compile(r"[^\[\]{}]+")


def loads(text: str, deepest: int) -> Any:
    """Raise ValueError unless `text` is JSON, nested at most `deepest` levels."""
    if text.count("[") + text.count("{") > deepest:
        outside_strings = "".join(_ESCAPE.sub("", text).split('"')[::2])
        steps = (1 if mark in "[{" else -1 for mark in _NOT_A_BRACKET.sub("", outside_strings))
        if any(depth > deepest for depth in accumulate(steps)):
            raise ValueError(f"it is nested more than {deepest} levels deep")
    return _decode(text)


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"{word} is not JSON")


def _finite(digits: str) -> float:
    if not isfinite(number := float(digits)):
        raise ValueError("a number is too large")
    return number


_decode = json.JSONDecoder(parse_constant=_refuse, parse_float=_finite).decode
