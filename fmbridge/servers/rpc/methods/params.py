"""Parameter types that several methods take."""

from typing import Annotated

from pydantic import AfterValidator, Field, Strict

Byte = Annotated[int, Strict(), Field(ge=0, le=255)]
Count = Annotated[int, Strict(), Field(ge=0)]
#: A list of byte values on the wire, `bytes` in the handler.
Bytes = Annotated[list[Byte], Field(fail_fast=True), AfterValidator(bytes)]
