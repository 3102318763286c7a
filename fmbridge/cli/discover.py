"""fmbridge discover"""

import json
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from fmbridge.daemon.mdns.offers import Offer

_NONE_FOUND = (
    "No bridge has answered. One announces a board only if it listens beyond loopback and the "
    "board is open to other machines. mDNS does not cross routers, VPNs or a container's NAT."
)


@click.command()
@click.option(
    "--timeout",
    type=click.FloatRange(0.1, 600),
    default=2.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to listen.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
def discover(timeout: float, as_json: bool) -> None:
    """List the bridges on this network, and their boards."""
    import asyncio
    import math

    from fmbridge.daemon.mdns import network

    if math.isnan(timeout):
        raise click.BadParameter("give a number of seconds.", param_hint="--timeout")
    if not (interfaces := network.own_interfaces()):
        raise click.ClickException("This machine has no IPv4 address. Connect it to a network.")
    try:
        offers = asyncio.run(network.browse(interfaces, timeout))
    except OSError as error:
        raise click.ClickException(f"Cannot use mDNS (UDP port 5353): {error}") from None
    if as_json:
        click.echo(json.dumps([_as_json(offer) for offer in offers], indent=2))
    elif offers:
        _print_table(offers)
    else:
        click.echo(_NONE_FOUND)


def _as_json(offer: "Offer") -> dict[str, Any]:
    return {
        "host": offer.host,
        "board": offer.board,
        "addresses": [str(address) for address in offer.addresses],
        "url": offer.url,
        "frames": offer.frames,
        "token": offer.token,
        "version": offer.version,
    }


def _print_table(offers: list["Offer"]) -> None:
    """Never wrapped or cut, so that an address can be copied."""
    rows = [("HOST", "BOARD", "FRAMES", "URL")]
    for offer in offers:
        url = f"{offer.url} (needs its token)" if offer.url and offer.token else offer.url
        rows.append((offer.host, offer.board, offer.frames or "-", url or "-"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
