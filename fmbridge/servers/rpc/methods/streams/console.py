"""The text that a board prints on its serial line."""

from typing import Annotated, Any

from pydantic import Field

from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.table import Needs, method


@method("ReadConsole", needs=Needs.VISIBLE, may_be_late=True)
async def read_console(client: Client, position: Annotated[int, Field(ge=0)] = 0) -> dict[str, Any]:
    """Return `{text, position, lost}`: what the board has printed between replies since `position`.

    Pass the returned `position` to the next call. The latest 65,536 characters are kept, and `lost`
    counts the ones that you have missed. It needs level 1, but works while the board is offline.
    """
    return client.session.read_console(position)._asdict()
