"""Ending a command with a message and an exit code, and no traceback."""

from collections.abc import Iterator
from contextlib import contextmanager

import click

from fmbridge.errors import ConfigError, StartError


class SettingsMistake(click.ClickException):
    exit_code = 2


@contextmanager
def reported() -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise SettingsMistake(str(error)) from None
    except StartError as error:
        raise click.ClickException(str(error)) from None
