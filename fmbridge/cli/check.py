"""fmbridge check"""

from pathlib import Path

import click

from fmbridge.cli.failures import reported


@click.command()
@click.argument("file", type=click.Path(path_type=Path, readable=False))
def check(file: Path) -> None:
    """Validate a TOML or .fmcfg file. Exits with 0, or with 2 and what is wrong."""
    from fmbridge.config.loading import load

    with reported():
        settings = load(file, _warn)
    for warning in settings.warnings():
        _warn(warning)
    click.echo(f"{file} is valid. Boards: {', '.join(settings.boards)}.")


def _warn(warning: str) -> None:
    click.echo(f"Warning: {warning}", err=True)
