"""What the commands that change the settings file share."""

from pathlib import Path

import click

RELOAD = "The bridge takes this up at its next reload: `sudo systemctl reload fmbridge`, or SIGHUP."

config_option = click.option(
    "--config",
    type=click.Path(path_type=Path, readable=False),
    default="/etc/fmbridge/fmbridge.toml",
    show_default=True,
    metavar="FILE",
    help="The bridge's settings.",
)
