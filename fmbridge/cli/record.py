"""fmbridge record"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from fmbridge.cli.common.connecting import READ, connected
from fmbridge.cli.output.plot import svg_plot
from fmbridge.cli.output.saving import OutputFile, one_format, progress, writing
from fmbridge.cli.output.tables import csv_text, print_json, print_table
from fmbridge.cli.output.units import Units
from fmbridge.text import printable

if TYPE_CHECKING:
    from fmbridge.client import AsyncClient, Recording, Trigger

_COUNT = click.IntRange(0)


@click.command()
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@click.option("--points", type=_COUNT, default=0, metavar="N", help="By default as many as fit.")
@click.option(
    "--divisor",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Take one point in N periods of the firmware.",
)
@click.option("--rising", metavar="LEVEL", help="Trigger when the variable rises to LEVEL.")
@click.option("--falling", metavar="LEVEL", help="Trigger when it falls to LEVEL.")
@click.option(
    "--trigger", "trigger_name", metavar="NAME", help="That variable, by default the first NAME."
)
@click.option(
    "--pre-trigger",
    type=_COUNT,
    metavar="N",
    help="Points to keep from before; by default a quarter.",
)
@click.option("--timeout", type=click.FloatRange(0), metavar="S", help="Give up after S seconds.")
@click.option("--recorder", type=click.IntRange(0, 255), default=0, metavar="N", help="Which one.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@click.option("--output", "-o", type=OutputFile(), help="Save CSV.")
@click.option("--plot", type=OutputFile(), metavar="FILE.svg", help="Save a plot.")
@connected(level=READ)
async def record(
    client: "AsyncClient",
    names: tuple[str, ...],
    points: int,
    trigger_name: str | None,
    rising: str | None,
    falling: str | None,
    pre_trigger: int | None,
    recorder: int,
    output: Path | None,
    plot: Path | None,
    as_csv: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Capture variables with the board's recorder.

    It samples at the firmware's own rate, from now or around a trigger.
    """
    one_format(json=as_json, csv=as_csv)
    check_plot(plot)
    names = tuple(dict.fromkeys(names))
    trigger = _trigger(names[0], trigger_name, rising, falling, pre_trigger)
    if trigger is not None:
        most = points or await client.recorder_capacity(names, recorder, trigger)
        if pre_trigger is not None and pre_trigger >= most:
            raise click.UsageError(f"--pre-trigger must be below the {most} points of the capture.")
        options["pre_trigger"] = most // 4 if pre_trigger is None else pre_trigger
    waiting = (
        "Recording" if trigger is None else f"Waiting for {printable(trigger.name)} to trigger"
    )
    with progress(waiting) as update:
        options["on_captured"] = lambda: update(description="Downloading")
        recording = await client.record(names, points, trigger, recorder=recorder, **options)
    units = await Units.of(client, names) if plot or not (as_csv or as_json or output) else Units()
    show_recording(recording, units, output, plot, as_csv=as_csv, as_json=as_json)


def check_plot(plot: Path | None) -> None:
    if plot is not None and plot.suffix.lower() != ".svg":
        raise click.UsageError(f"The plot is an SVG file. Name it {plot.with_suffix('.svg')}.")


def show_recording(
    recording: "Recording",
    units: Units,
    output: Path | None,
    plot: Path | None,
    *,
    as_csv: bool,
    as_json: bool,
) -> None:
    if as_csv or output:
        with writing(output) as write:
            write(csv_text(_rows(recording)))
    if plot is not None:
        titled = {units.title(name): values for name, values in recording.series.items()}
        with writing(plot) as write:
            write(svg_plot(replace(recording, series=titled)))
    if as_json:
        timing = {"period_s": recording.period, "trigger_index": recording.trigger_index}
        print_json(timing | {"times": recording.times, "series": recording.series})
    elif not (as_csv or output or plot):
        header, *rows = _rows(recording)
        cells = ([time, *map(units.cell, header[1:], values)] for time, *values in rows)
        print_table(cells, [header[0], *map(units.title, header[1:])])


def _trigger(
    first: str, name: str | None, rising: str | None, falling: str | None, pre_trigger: int | None
) -> "Trigger | None":
    from fmbridge.client import Trigger

    if (level := rising or falling) is None:
        if name is not None or pre_trigger is not None:
            raise click.UsageError("A trigger needs --rising LEVEL or --falling LEVEL.")
        return None
    if rising and falling and rising != falling:
        raise click.UsageError("A trigger has one level. Give --rising and --falling the same.")
    edge: Literal["rising", "falling"] = "rising" if rising else "falling"
    return Trigger(name or first, level, "both" if rising and falling else edge)


def _rows(recording: "Recording") -> list[Any]:
    header = ["point" if recording.period is None else "time_s", *recording.series]
    return [header, *zip(recording.times, *recording.series.values(), strict=True)]
