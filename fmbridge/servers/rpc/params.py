"""Parameter types that several methods take."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, Strict

from fmbridge.data.variables.definitions import WHOLE, validated_whole
from fmbridge.data.variables.paths import MAX_PATH
from fmbridge.data.variables.variable import MAX_NUMBERS
from fmbridge.errors import BadArgument
from fmbridge.servers.rpc.table import Named

_T = TypeVar("_T")

MAX_NAMES = 1024


def _all_whole(items: object) -> object:
    """A longer list must hold integers, as converting it would hold up other clients."""
    if isinstance(items, list) and len(items) <= 4096 and set(map(type, items)) != {int}:
        return list(map(validated_whole, items))
    return items


# A page passes on what its input fields hold, which is text.
_StrictByte = Annotated[int, Strict(), Field(ge=0, le=255)]
_StrictCount = Annotated[int, Strict(), Field(ge=0)]
Byte = Annotated[_StrictByte, WHOLE]
Count = Annotated[_StrictCount, WHOLE]
#: A list of byte values on the wire, `bytes` in the handler.
Bytes = Annotated[
    list[_StrictByte], Field(fail_fast=True), BeforeValidator(_all_whole), AfterValidator(bytes)
]

Text = Annotated[str, Field(max_length=MAX_PATH)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_PATH)]
Names = Annotated[list[Name], Field(max_length=MAX_NAMES, fail_fast=True)]
NumberOrName = _StrictCount | Name
#: A number, text such as "0x2000", or a symbol path.
Address = NumberOrName
Width = Annotated[Literal[1, 2, 4, 8], WHOLE]
ElementSize = Annotated[Width, Named("elSize")]
#: Each is checked against its type when it is encoded.
Numbers = Annotated[list[Any], Field(max_length=MAX_NUMBERS)]
#: The wait holds up the same connection's later calls.
Milliseconds = Annotated[float, Field(ge=0, le=60_000)]


def nth(items: Sequence[_T], index: int, what: str) -> _T:
    """For the Enum calls, whose clients count up until one fails."""
    if index >= len(items):
        raise BadArgument(f"There are only {len(items)} {what}.")
    return items[index]
