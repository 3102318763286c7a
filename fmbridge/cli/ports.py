"""fmbridge ports"""

import json
from pathlib import Path

import click

_BY_ID = Path("/dev/serial/by-id")


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
def ports(as_json: bool) -> None:
    """List the serial ports, each with the name that survives a replug."""
    found = _serial_ports()
    if as_json:
        click.echo(json.dumps({"serial": found}, indent=2))
        return
    for port in found:
        click.echo(f"{port['device']}  {port['description']}")
        if port["stable_path"]:
            click.echo(f"    {port['stable_path']}")
    if not found:
        click.echo("No serial ports. Plug the board in; `dmesg` shows whether Linux has seen it.")


def _serial_ports() -> list[dict[str, str | None]]:
    from serial.tools.list_ports import comports

    stable = {str(link.resolve()): str(link) for link in _BY_ID.glob("*")}
    return [
        {
            "device": port.device,
            "stable_path": stable.get(port.device),
            "description": port.description,
        }
        for port in sorted(comports())
    ]
