"""Memory by address."""

from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.methods.params import Bytes, Count
from fmbridge.servers.rpc.table import Needs, method


@method("ReadMemory", needs=Needs.READ)
async def read_memory(client: Client, addr: Count, size: Count) -> list[int]:
    """Read `size` bytes, in as many transfers as the board needs."""
    return list(await client.session.read(addr, size))


@method("WriteMemory", needs=Needs.WRITE)
async def write_memory(client: Client, addr: Count, data: Bytes) -> int:
    """Write bytes, each at most once, and return their number."""
    await client.session.write(addr, bytes(data))
    return len(data)
