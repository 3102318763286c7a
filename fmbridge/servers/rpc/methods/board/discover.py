"""The API's description of itself."""

import asyncio

from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.table import Bare, Needs, method


@method("rpc.discover", needs=Needs.NOTHING)
async def discover(client: Client) -> Bare:
    """Return the [OpenRPC](https://spec.open-rpc.org) document of this API, with no envelope."""
    from fmbridge.servers.rpc.openrpc import encoded_document

    return Bare(await asyncio.to_thread(encoded_document))
