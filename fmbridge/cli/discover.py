"""fmbridge discover"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fmbridge.cli.common.connecting import CommandFailed, given_token
from fmbridge.cli.output.tables import print_table

if TYPE_CHECKING:
    from fmbridge.daemon.mdns.offers import Offer

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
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
@click.option("--url", metavar="URL", help="List the bridges at this MQTT broker instead.")
@click.option(
    "--token-file", type=_FILE, help="The broker's password; or set FMBRIDGE_MQTT_PASSWORD."
)
@click.option(
    "--ca-file",
    type=_FILE,
    envvar="FMBRIDGE_CA_FILE",
    show_envvar=True,
    help="For mqtts: trust this certificate.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
def discover(
    timeout: float, url: str | None, token_file: Path | None, ca_file: Path | None, as_json: bool
) -> None:
    """List the bridges on this network or at an MQTT broker, and their boards."""
    import asyncio
    import math

    if math.isnan(timeout):
        raise click.BadParameter("give a number of seconds.", param_hint="--timeout")
    if url is not None:
        _list_fleet(url, given_token(token_file), ca_file, timeout, as_json)
        return
    from fmbridge.daemon.mdns import network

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


def _list_fleet(
    text: str, password: str | None, ca_file: Path | None, timeout: float, as_json: bool
) -> None:
    import asyncio

    from fmbridge.client import BridgeError, brokers
    from fmbridge.client.transport import Options

    try:
        url = brokers.broker_url(text)
        brokers.require_library()
        from fmbridge.client.fleet import list_fleet

        only = brokers.place_in(url)[0] if url.path.strip("/") else None
        broker = brokers.broker_at(url, Options(password, ca_file))
        fleet = asyncio.run(list_fleet(broker, timeout, only))
    except BridgeError as error:
        raise CommandFailed(error, as_json) from None
    for bridge in fleet:
        bridge["url"] = str(url.with_password(None).with_path(bridge["name"]))
    if as_json:
        click.echo(json.dumps(fleet, indent=2))
    elif fleet:
        rows = [row for bridge in fleet for row in _fleet_rows(bridge)]
        print_table(rows, ("BRIDGE", "BOARD", "STATE", "FIRMWARE", "URL"))
    else:
        click.echo("The broker knows no bridge, or its ACL does not let you read their status.")


def _fleet_rows(bridge: dict[str, Any]) -> list[list[str]]:
    name, url = bridge["name"], bridge["url"]
    rows = []
    for board in bridge["boards"] if bridge["online"] else ():
        build = f" ({board['build']})" if board.get("build") else ""
        firmware = board.get("application", "") + build or "-"
        rows.append([name, board["name"], board.get("state"), firmware, f"{url}/{board['name']}"])
    return rows or [
        [name, "-", "no open board" if bridge["online"] else "bridge offline", "-", url]
    ]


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
