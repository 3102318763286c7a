"""`fmbridge simulate`: a board in software, for trying the bridge and for tests."""

import json
import signal
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from fmbridge.simulator.board import AnyBoard
    from fmbridge.simulator.faults import Faults
    from fmbridge.simulator.transports.base import Transport

#: A request that would crash a real board silences the simulated one for this many seconds.
WATCHDOG = 2.0


@dataclass(frozen=True)
class Choices:
    protocol: str
    on: str
    symlink: Path | None
    baud: int | None
    name: str
    mtu: int | None
    big_endian: bool
    safety: bool
    password: tuple[str, ...]
    local_only: bool
    fault: tuple[str, ...]
    seed: int
    lateness: float


def _v4(choices: Choices) -> "AnyBoard":
    from fmbridge.simulator.motor import motor_board

    passwords = {}
    for setting in choices.password:
        level, _, password = setting.partition("=")
        if level not in ("read", "write", "flash") or not password:
            raise ValueError("--password takes read=TEXT, write=TEXT or flash=TEXT.")
        passwords[("read", "write", "flash").index(level) + 1] = password
    return motor_board(
        name=choices.name,
        mtu=choices.mtu or 240,
        big_endian=choices.big_endian,
        safety=choices.safety,
        passwords=passwords,
        remote=not choices.local_only,
        watchdog=WATCHDOG,
    )


def _serial(board: "AnyBoard", choices: Choices, faults: "Faults") -> "Transport":
    from fmbridge.simulator.transports.serial import SerialSimulator

    return SerialSimulator(board, choices.symlink, baud=choices.baud, faults=faults)


BOARDS: dict[str, Callable[[Choices], "AnyBoard"]] = {"v4": _v4}
WIRES: dict[str, Callable[["AnyBoard", Choices, "Faults"], "Transport"]] = {"serial": _serial}


def _faults(choices: Choices) -> "Faults":
    from fmbridge.simulator.faults import Faults

    settings: dict[str, Any] = {}
    for setting in choices.fault:
        kind, _, rate = setting.replace("-", "_", setting.split("=")[0].count("-")).partition("=")
        try:
            settings[kind] = True if kind in ("echo", "lumps") else float(rate)
        except ValueError:
            raise ValueError(f"--fault {setting} needs a rate, as in drop-reply=0.01.") from None
    return Faults(choices.seed, lateness=choices.lateness, **settings)


@click.command()
@click.option("--protocol", type=click.Choice(list(BOARDS)), default="v4", show_default=True)
@click.option("--on", type=click.Choice(list(WIRES)), default="serial", show_default=True)
@click.option(
    "--link",
    "symlink",
    type=click.Path(path_type=Path, dir_okay=False, readable=False),
    help="Keep a symbolic link to the pty here.",
)
@click.option("--baud", type=click.IntRange(min=50), help="Pace the serial line at this rate.")
@click.option("--name", default="demo-motor", help="The application's name.")
@click.option("--mtu", type=click.IntRange(11, 4096), help="The size of the board's buffer.")
@click.option("--big-endian", is_flag=True, help="Simulate a big-endian processor.")
@click.option("--safety", is_flag=True, help="Allow access to listed variables only.")
@click.option("--password", multiple=True, metavar="LEVEL=TEXT", help="For read, write or flash.")
@click.option("--local-only", is_flag=True, help="Clear the remote-access flag.")
@click.option(
    "--fault",
    multiple=True,
    metavar="KIND[=RATE]",
    help="drop-request, drop-reply, corrupt-request, corrupt-reply, late-reply, noise, "
    "lose-fragment, double-fragment or swap-fragments with a rate from 0 to 1; echo; lumps.",
)
@click.option("--seed", default=0, help="The seed of the faults.")
@click.option(
    "--lateness", type=click.FloatRange(0, 3600), default=0.75, help="Seconds, for late-reply."
)
def simulate(**options: Any) -> None:
    """Run a simulated motor board until Ctrl-C.

    The first line of output says where the board is.
    """
    choices = Choices(**options)
    try:
        wire = WIRES[choices.on](BOARDS[choices.protocol](choices), choices, _faults(choices))
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    endings = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, endings)  # before any thread starts and inherits it
    try:
        with wire:
            click.echo(wire.address)
            table = ", ".join(f"{key} = {json.dumps(value)}" for key, value in wire.link.items())
            click.echo(f"link = {{ {table} }}", err=True)
            signal.sigwait(endings)
    except OSError as error:
        raise click.ClickException(f"Cannot start the simulator: {error}") from None
