"""fmbridge resume"""

import asyncio
from time import monotonic
from typing import TYPE_CHECKING

import click

from fmbridge.cli.common.connecting import WRITE, connected
from fmbridge.cli.output.tables import print_json
from fmbridge.text import printable

if TYPE_CHECKING:
    from fmbridge.client import AsyncClient

#: For a board to start after it has been flashed.
_PATIENCE_S = 5.0
_LOOK_EVERY_S = 0.05


@click.command()
@connected(level=WRITE, even_offline=True)
async def resume(client: "AsyncClient", as_json: bool) -> None:
    """End every pause of the board. This takes an admin."""
    was_paused = await client.call("ResumeBoard")
    is_online = await wait_for_board(client)
    if as_json:
        print_json({"was_paused": was_paused, "online": is_online})
    else:
        click.echo("The pause is over." if was_paused else "The board was not paused.")


async def wait_for_board(client: "AsyncClient") -> bool:
    """Return whether it is online again, so that a script's next line can use it."""
    end = monotonic() + _PATIENCE_S
    while not (board := await client.info()).online:
        if monotonic() > end:
            click.echo(f"The board is still offline. {printable(board.message or '')}", err=True)
            return False
        await asyncio.sleep(_LOOK_EVERY_S)
    return True
