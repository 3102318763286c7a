"""Text and numbers through an open pipe."""

from typing import Annotated

from fmbridge.data.text import encode_text, take_text
from fmbridge.data.types.scalars import Float, Integer, Value
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.methods.streams.pipes import Port
from fmbridge.servers.rpc.params import Count, ElementSize, Milliseconds, Numbers
from fmbridge.servers.rpc.table import Named, Needs, method

_Whole = Annotated[bool | None, Named("allOrNothing")]
_Wait = Annotated[Milliseconds | None, Named("rxTimeout_ms")]


@method("PipeWriteString", needs=Needs.WRITE)
async def pipe_write_string(
    client: Client,
    port: Port,
    text: Annotated[str, Named("str")],
    whole: _Whole = None,
    unicode: bool | None = None,
) -> int:
    """Write as many whole characters as fit the buffer, and return their number."""
    pipes = client.pipes
    encoding = pipes.encoding(unicode)
    data = encode_text(text, encoding)
    fitting, size = take_text(data[: pipes[port].room], encoding, len(text))
    return len(fitting) if await pipes.write(port, data, size, whole) else 0


@method("PipeReadString", needs=Needs.READ)
async def pipe_read_string(
    client: Client,
    port: Port,
    wait_ms: _Wait = None,
    count: Annotated[Count, Named("charsToRead")] = 0,
    whole: _Whole = None,
    unicode: bool | None = None,
) -> str:
    """Wait for `charsToRead` characters, or by default for any, and return what has come."""
    pipes = client.pipes
    received, encoding = pipes[port].received, pipes.encoding(unicode)

    def available() -> tuple[str, int]:
        return take_text(bytes(received), encoding, count or len(received))

    if not await pipes.wait(port, lambda: len(available()[0]) >= max(count, 1), wait_ms, whole):
        return ""
    text, size = available()
    del received[:size]
    return text


@method("PipeWriteIntArray", needs=Needs.WRITE)
async def pipe_write_int_array(
    client: Client, port: Port, width: ElementSize, data: Numbers, whole: _Whole = None
) -> int:
    """Write as many signed integers of `elSize` bytes as fit, and return their number."""
    return await client.pipes.write_numbers(port, Integer(width, signed=True), data, whole)


@method("PipeReadIntArray", needs=Needs.READ)
async def pipe_read_int_array(
    client: Client,
    port: Port,
    width: ElementSize,
    wait_ms: _Wait = None,
    size: Count = 0,
    whole: _Whole = None,
) -> list[Value]:
    """Wait for `size` signed integers of `elSize` bytes, or for any, and return what has come."""
    return await client.pipes.read_numbers(port, Integer(width, signed=True), wait_ms, size, whole)


@method("PipeWriteUIntArray", needs=Needs.WRITE)
async def pipe_write_uint_array(
    client: Client, port: Port, width: ElementSize, data: Numbers, whole: _Whole = None
) -> int:
    """Write as many unsigned integers of `elSize` bytes as fit, and return their number."""
    return await client.pipes.write_numbers(port, Integer(width, signed=False), data, whole)


@method("PipeReadUIntArray", needs=Needs.READ)
async def pipe_read_uint_array(
    client: Client,
    port: Port,
    width: ElementSize,
    wait_ms: _Wait = None,
    size: Count = 0,
    whole: _Whole = None,
) -> list[Value]:
    """Wait for `size` unsigned integers of `elSize` bytes, or for any, and return what has come."""
    return await client.pipes.read_numbers(port, Integer(width, signed=False), wait_ms, size, whole)


@method("PipeWriteFloatArray", needs=Needs.WRITE)
async def pipe_write_float_array(
    client: Client, port: Port, data: Numbers, whole: _Whole = None
) -> int:
    """Write as many 4-byte floats as fit, and return their number."""
    return await client.pipes.write_numbers(port, Float(4), data, whole)


@method("PipeReadFloatArray", needs=Needs.READ)
async def pipe_read_float_array(
    client: Client, port: Port, wait_ms: _Wait = None, size: Count = 0, whole: _Whole = None
) -> list[Value]:
    """Wait for `size` 4-byte floats, or for any, and return what has come."""
    return await client.pipes.read_numbers(port, Float(4), wait_ms, size, whole)


@method("PipeWriteDoubleArray", needs=Needs.WRITE)
async def pipe_write_double_array(
    client: Client, port: Port, data: Numbers, whole: _Whole = None
) -> int:
    """Write as many 8-byte floats as fit, and return their number."""
    return await client.pipes.write_numbers(port, Float(8), data, whole)


@method("PipeReadDoubleArray", needs=Needs.READ)
async def pipe_read_double_array(
    client: Client, port: Port, wait_ms: _Wait = None, size: Count = 0, whole: _Whole = None
) -> list[Value]:
    """Wait for `size` 8-byte floats, or for any, and return what has come."""
    return await client.pipes.read_numbers(port, Float(8), wait_ms, size, whole)
