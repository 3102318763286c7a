"""A recording as an SVG picture: a panel for each variable, over one time axis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

from fmbridge.text import printable

if TYPE_CHECKING:
    from fmbridge.client import Recording

_WIDTH, _LEFT, _RIGHT = 960, 104, 32
_PANEL, _TITLE, _FOOT = 150, 34, 54
#: Told apart with the common kinds of colour blindness too.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b0558c", "#b07800", "#3a3a3a")
#: A span between larger numbers would overflow. Like NaN, they leave a break in the line.
_LARGEST = 1e300
_STYLE = (
    "text{font:12px system-ui,sans-serif;fill:#444}.name{font-size:14px;font-weight:600}"
    ".grid{stroke:#e6e6e6}.frame{fill:none;stroke:#aaa}.trigger{stroke:#444;stroke-dasharray:4 3}"
    ".line{fill:none;stroke-width:1.5;stroke-linejoin:round;stroke-linecap:round}"
)


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    #: Where `low` and `high` are in the picture.
    start: float
    end: float

    @classmethod
    def around(cls, values: Sequence[float], start: float, end: float, margin: float) -> "_Axis":
        low, high = min(values, default=0), max(values, default=0)
        size = max(abs(low), abs(high))
        is_flat = high - low <= max(size * 1e-12, 1 / _LARGEST)
        room = max(size * 0.1, 1) if is_flat else (high - low) * margin
        return cls(low - room, high + room, start, end)

    def place(self, value: float) -> str:
        share = (value - self.low) / (self.high - self.low)
        return f"{self.start + share * (self.end - self.start):.1f}"

    def ticks(self, most: int) -> Iterator[tuple[str, str]]:
        """Yield the place and the label of each multiple of 1, 2 or 5 times a power of ten."""
        least = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(least))
        step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= least)
        for multiple in range(math.ceil(self.low / step), math.floor(self.high / step) + 1):
            yield self.place(multiple * step), f"{multiple * step:.11g}"


def svg_plot(recording: "Recording") -> str:
    times, unit = recording.times, "point" if recording.period is None else "time (s)"
    if recording.period is not None and times and times[-1] - times[0] < 2:
        times, unit = [time * 1000 for time in times], "time (ms)"
    x = _Axis.around(times, _LEFT, _WIDTH - _RIGHT, margin=0)
    bottom = len(recording.series) * (_TITLE + _PANEL)
    size = f'width="{_WIDTH}" height="{bottom + _FOOT}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {_WIDTH} {bottom + _FOOT}">',
        f'<style>{_STYLE}</style><rect {size} fill="white"/>',
    ]
    for number, (name, values) in enumerate(recording.series.items()):
        parts += _panel(number, name, x, list(zip(times, values, strict=True)))
        if recording.trigger_index is not None:
            top = number * (_TITLE + _PANEL) + _TITLE
            parts.append(f'<path class="trigger" d="M{x.place(0)} {top}v{_PANEL}"/>')
    parts += (_text(place, bottom + 18, label, "middle") for place, label in x.ticks(12))
    caption = unit if recording.trigger_index is None else f"{unit} from the trigger"
    parts += [_text((x.start + x.end) / 2, bottom + 40, caption, "middle"), "</svg>\n"]
    return "\n".join(parts)


def _panel(number: int, name: str, x: _Axis, points: list[tuple[float, float]]) -> Iterator[str]:
    top, width = number * (_TITLE + _PANEL) + _TITLE, x.end - x.start
    colour = _COLOURS[number % len(_COLOURS)]
    y = _Axis.around([v for _, v in points if abs(v) < _LARGEST], top + _PANEL, top, margin=0.06)
    yield (
        f'<text class="name" x="{_LEFT}" y="{top - 8}" style="fill:{colour}">'
        f"{escape(printable(name))}</text>"
    )
    for place, _ in x.ticks(12):
        yield f'<path class="grid" d="M{place} {top}v{_PANEL}"/>'
    for place, label in y.ticks(6):
        yield f'<path class="grid" d="M{_LEFT} {place}h{width}"/>'
        yield _text(_LEFT - 8, float(place) + 4, label, "end")
    yield f'<rect class="frame" x="{_LEFT}" y="{top}" width="{width}" height="{_PANEL}"/>'
    steps, is_joined = [], False
    for time, value in points:
        if is_drawn := abs(value) < _LARGEST:
            at = f"{x.place(time)} {y.place(value)}"
            steps.append(f"L{at}" if is_joined else f"M{at}h0")
        is_joined = is_drawn
    yield f'<path class="line" stroke="{colour}" d="{"".join(steps)}"/>'


def _text(x: object, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y:.1f}" text-anchor="{anchor}">{text}</text>'
