"""fmbridge pause"""

import sys
from typing import TYPE_CHECKING

import click

from fmbridge.cli.common import child
from fmbridge.cli.common.connecting import WRITE, connect_again, connected
from fmbridge.cli.output.tables import print_json
from fmbridge.cli.resume import wait_for_board
from fmbridge.text import printable

if TYPE_CHECKING:
    from fmbridge.client import AsyncClient


@click.command(context_settings={"allow_interspersed_args": False})
@click.argument("command", nargs=-1, type=click.UNPROCESSED, metavar="[-- COMMAND...]")
@click.option(
    "--duration",
    type=click.FloatRange(0, 86_400, min_open=True),
    metavar="S",
    help="Resume after S seconds at the latest.  [default: 600, or no limit with a COMMAND]",
)
@connected(level=WRITE, even_offline=True)
async def pause(
    client: "AsyncClient", command: tuple[str, ...], duration: float | None, as_json: bool
) -> None:
    """Close the board's port or probe, for a flasher or a debugger. This takes an admin.

    With a COMMAND, the pause lasts while that runs on this machine, and the exit status is the
    command's. Without one, end it with `fmbridge resume`. Clients stay connected.
    """
    if command:
        sys.exit(await _around(client, child.find(command), duration))
    seconds = (await client.call("PauseBoard", duration))["seconds"]
    if as_json:
        print_json({"paused": True, "seconds": seconds})
    else:
        click.echo(f"The board is paused for {seconds:g} s, or until `fmbridge resume`.")


async def _around(client: "AsyncClient", command: list[str], duration: float | None) -> int:
    from fmbridge.client import errors

    number = (await client.call("PauseBoard", duration, True))["id"]
    status = await child.run(command)
    try:
        try:
            has_lasted = await client.call("ResumeBoard", number)
        except errors.Disconnected:
            await connect_again(client)
            has_lasted = await client.call("ResumeBoard", number)
        if not has_lasted:
            click.echo("Warning: the pause had ended before the command did.", err=True)
        await wait_for_board(client)
    except errors.BridgeError as error:
        click.echo(f"Warning: the board may still be paused. {printable(str(error))}", err=True)
    return status
