"""`fmbridge simulate`: a board in software, for trying the bridge and for tests."""

import json
import signal
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from fmbridge.simulator.assembly import BOARDS, CAN_QUIRKS, QUIRKS, WIRES, Choices, assemble

if TYPE_CHECKING:
    from fmbridge.simulator.transports.base import Transport

#: The options that only some wires have.
_WIRES_OF = {
    "symlink": ("serial", "can", "canfd"),
    **dict.fromkeys(("baud", *QUIRKS), ("serial",)),
    **dict.fromkeys(CAN_QUIRKS, ("serial", "can", "canfd")),
    "port": ("tcp", "udp", "pdbdm", "bdm"),
    "chip": ("pdbdm", "bdm"),
    **dict.fromkeys(("listen", "sessions"), ("tcp", "udp")),
    **dict.fromkeys(("can_bus", "command_id", "response_id", "extended"), ("can", "canfd")),
}


def _refuse_other_wires_options(context: click.Context, wire: str) -> None:
    for option in context.command.params:
        name = str(option.name)
        given = context.get_parameter_source(name) is not ParameterSource.DEFAULT
        if given and wire not in _WIRES_OF.get(name, WIRES):
            raise ValueError(f"{option.opts[0]} is for --on {' or '.join(_WIRES_OF[name])}.")


def _reflash(wire: "Transport", build: int, seconds: float) -> None:
    from fmbridge.simulator.board import SimulatedBoard
    from fmbridge.simulator.motor import reflash_shuffled

    if isinstance(board := getattr(wire, "board", None), SimulatedBoard):
        reflash_shuffled(board, build, seconds)
        click.echo(f"Build {build} is running.", err=True)


def _toml(value: object) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"


def _can_id(text: str) -> int:
    try:
        return int(text, 0)
    except ValueError:
        raise ValueError(f"{text!r} is no number. Write a CAN id as in 0x7AA.") from None


def _hex_bytes(text: str) -> bytes:
    try:
        return bytes.fromhex(text)
    except ValueError:
        raise ValueError(f"{text!r} is no list of bytes. Write it as in 00 or 0d0a.") from None


def _seconds(flag: str, meaning: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(flag, type=click.FloatRange(0, 600), default=0.0, metavar="S", help=meaning)


@click.command()
@click.option("--protocol", type=click.Choice([*BOARDS, "mca"]), default="v4", show_default=True)
@click.option("--on", type=click.Choice(list(WIRES)), default="serial", show_default=True)
@click.option(
    "--link",
    "symlink",
    type=click.Path(path_type=Path, dir_okay=False, readable=False),
    help="Keep a symbolic link to the pty here.",
)
@click.option("--baud", type=click.IntRange(min=50), help="Pace the serial line at this rate.")
@_seconds("--round-trip", "Delay all that the board sends on the serial line.")
@click.option(
    "--print-rate",
    type=click.FloatRange(0, 1000),
    default=0.0,
    metavar="N",
    help="Print N lines of text a second, between replies.",
)
@click.option("--trailer", type=_hex_bytes, default="", metavar="HEX", help="Follows each reply.")
@_seconds("--deaf-after-reply", "Hear nothing for this long after each reply.")
@_seconds("--deaf-after-open", "Hear nothing for this long after the port is opened.")
@_seconds("--poll-period", "Lose bytes, or CAN frames, that come closer together than this.")
@click.option("--wrong-rate", is_flag=True, help="Send garbage, as at another baud rate.")
@click.option("--cut-tx", is_flag=True, help="Hear nothing, and repeat the driver's debug frame.")
@click.option("--can-bus", metavar="INTERFACE:CHANNEL", help="Without it, the pty speaks slcan.")
@click.option("--command-id", type=_can_id, default="0x7AA", metavar="ID", help="CAN id, inward.")
@click.option("--response-id", type=_can_id, default="0x7AA", metavar="ID", help="CAN id, outward.")
@click.option("--extended", is_flag=True, help="Use 29-bit CAN ids.")
@click.option(
    "--chip",
    default="cortex-m4",
    help="Behind a probe: cortex-m4 (the default), cortex-m7 with its data cache on, or s32k344.",
)
@click.option("--listen", default="127.0.0.1", metavar="HOST", help="The address for tcp and udp.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="Default: any free one.")
@click.option("--sessions", type=click.IntRange(1, 64), default=1, help="Network peers at once.")
@click.option(
    "--variant",
    default="standard",
    help="Of a legacy board: standard, safety, minimal, large, be16, word16 or version2. "
    "Of an MCA: counter, mca1k (the default), mca2k, mca3k or neutron3k.",
)
@click.option("--name", default="demo-motor", help="The application's name.")
@click.option(
    "--default-identity",
    is_flag=True,
    help="Report the v4 driver's default name and build date, so that all builds look alike.",
)
@click.option(
    "--flash-time",
    type=click.FloatRange(0, 600),
    default=0.5,
    metavar="S",
    help="SIGUSR1 flashes a build with shuffled variables. The board is silent for this long.",
)
@click.option("--mtu", type=click.IntRange(11, 4096), help="The size of the board's buffer.")
@click.option("--big-endian", is_flag=True, help="Simulate a big-endian processor.")
@click.option("--safety", is_flag=True, help="Allow access to listed variables only.")
@click.option("--password", multiple=True, metavar="LEVEL=TEXT", help="For read, write or flash.")
@click.option("--local-only", is_flag=True, help="Clear the remote-access flag.")
@click.option(
    "--fault",
    multiple=True,
    metavar="KIND[=RATE]",
    help="drop-request, drop-reply, corrupt-request, corrupt-reply, late-reply, noise, collision, "
    "lose-fragment, double-fragment or swap-fragments with a rate from 0 to 1; echo; lumps.",
)
@click.option("--seed", default=0, help="The seed of the faults.")
@click.option(
    "--lateness", type=click.FloatRange(0, 3600), default=0.75, help="Seconds, for late-reply."
)
def simulate(**options: Any) -> None:
    """Run a simulated motor board, or an MCA, until Ctrl-C.

    The first line of output says where the board is.
    """
    choices = Choices(**options)
    try:
        _refuse_other_wires_options(click.get_current_context(), choices.on)
        wire = assemble(choices)
    except (ValueError, ImportError) as error:
        raise click.UsageError(str(error)) from None
    signals = {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1}
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)  # before any thread starts and inherits it
    try:
        with wire:
            click.echo(wire.address)
            click.echo(f"link = {_toml(wire.link)}", err=True)
            if choices.protocol == "mca":
                click.echo('protocol = "mca"', err=True)
            for build in count(1):
                if signal.sigwait(signals) != signal.SIGUSR1:
                    break
                _reflash(wire, build, choices.flash_time)
    except OSError as error:
        raise click.ClickException(f"Cannot start the simulator: {error}") from None
