"""Datasets: device memory as records of typed fields. Levels count on the dataset's board."""

from typing import Annotated, Any, Literal

from fmbridge.protocol.codes import Level
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.methods.streams.subscriptions import DEFAULT_PERIOD_MS, Period
from fmbridge.servers.rpc.params import Bytes, Count, Name, Names
from fmbridge.servers.rpc.table import Named, Needs, method
from fmbridge.strict_json import NULL, Encoded


@method("DefineDataset", needs=Needs.WRITE, on_dataset=True)
async def define_dataset(client: Client, definition: dict[str, Any]) -> dict[str, Any]:
    """Define a dataset for all clients until it is deleted, and return what QueryDataset does.

    `definition` has `name` and the keys of a `[datasets.NAME]` table; `board` defaults to the
    connection's. It needs level 2 there. A name can be defined again only identically.
    """
    if definition.get("board") is None:
        client.require_chosen_board()
    return await client.datasets.define(definition)


@method("DeleteDataset", needs=Needs.WRITE, on_dataset=True)
async def delete_dataset(client: Client, name: Name) -> Encoded:
    """Delete a dataset that a client defined, and end its subscriptions."""
    client.datasets.delete(name)
    return NULL


@method("ListDatasets", needs=Needs.NOTHING, may_be_late=True)
async def list_datasets(client: Client) -> list[str]:
    """List the names of the datasets on all boards that this client may read."""
    return client.datasets.names()


@method("QueryDataset", needs=Needs.READ, on_dataset=True, may_be_late=True)
async def query_dataset(client: Client, name: Name) -> dict[str, Any]:
    """Return the definition with defaults and addresses filled in.

    Each field's `variable` is its name in ReadVariable and the like, or null if that name means a
    symbol or another variable.
    """
    return await client.datasets.open(name, Level.READ).describe()


@method("ReadDataset", needs=Needs.READ, on_dataset=True, may_be_late=True)
async def read_dataset(client: Client, name: Name, fields: Names | None = None) -> dict[str, Any]:
    """Read the named fields, or all, in one job. Return `{job, time, values, invalid}`.

    A field that cannot be decoded is null, and is named in `invalid`.
    """
    return await client.datasets.open(name, Level.READ).read(fields)


@method("ReadDatasetRaw", needs=Needs.READ, on_dataset=True, may_be_late=True)
async def read_dataset_raw(
    client: Client, name: Name, offset: Count = 0, size: Count | None = None
) -> dict[str, Any]:
    """Read an aligned range of a block, by default to its end. Return `{job, time, bytes}`."""
    return await client.datasets.open(name, Level.READ).read_raw(offset, size)


@method("WriteDataset", needs=Needs.WRITE, on_dataset=True)
async def write_dataset(client: Client, name: Name, values: dict[str, Any]) -> dict[str, Any]:
    """Write `{field: value}` in one job, and change no other bit. Return `{job, written}`.

    If any value is bad, nothing is written.
    """
    job, write = await client.datasets.open(name, Level.WRITE).write(values)
    return {"job": job, "written": write.size}


@method("WriteDatasetRaw", needs=Needs.WRITE, on_dataset=True)
async def write_dataset_raw(
    client: Client, name: Name, offset: Count, data: Annotated[Bytes, Named("bytes")]
) -> dict[str, Any]:
    """Write an aligned range of a block that has no read-only field. Return `{job, written}`."""
    job, write = await client.datasets.open(name, Level.WRITE).write_raw(offset, bytes(data))
    return {"job": job, "written": write.size}


@method("WriteDatasetField", needs=Needs.WRITE, on_dataset=True)
async def write_dataset_field(
    client: Client, name: Name, field: Name, value: Any
) -> dict[str, Any]:
    """Write one field, and return `{job, method}`.

    `method` is "direct", "masked", or "patched": read, merged and written back, which loses what
    the firmware changes in between.
    """
    job, write = await client.datasets.open(name, Level.WRITE).write({field: value})
    return {"job": job, "method": write.method.name.lower()}


@method("WriteDatasetEncoded", needs=Needs.WRITE, on_dataset=True)
async def write_dataset_encoded(
    client: Client, name: Name, field: Name, value: Any
) -> dict[str, Any]:
    """Have the firmware write one field, through `encoded_command`. Return `{job, result}`."""
    return await client.datasets.open(name, Level.WRITE).write_encoded(field, value)


@method("SubscribeDataset", needs=Needs.READ, on_dataset=True)
async def subscribe_dataset(
    client: Client,
    name: Name,
    period_ms: Period = DEFAULT_PERIOD_MS,
    mode: Literal["change", "always"] = "change",
) -> int:
    """Poll a dataset every `period_ms`, or every 10 if that is less, and return an id.

    The first sample, and then each one or each change, comes in the notification
    `OnDatasetData(id, name, {seq, job, time, values, invalid})`. A client that reads too slowly
    gets only the newest, and sees a gap in `seq`. `OnDatasetError(id, name, error)` comes once for
    each outage, and when the dataset is deleted, which ends the subscription.
    """
    return await client.datasets.subscribe(name, period_ms, mode == "change")


@method("UnsubscribeDataset", needs=Needs.NOTHING, may_be_late=True)
async def unsubscribe_dataset(client: Client, number: Annotated[Count, Named("id")]) -> Encoded:
    """End a subscription. None of its samples follows the reply."""
    client.subscriptions.remove(number)
    return NULL
