"""The boards' counters in Prometheus's text format. No label comes from a client or a board."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.exposition import generate_latest

from fmbridge import __version__
from fmbridge.servers.broker_state import BrokerState
from fmbridge.sharing.board import Board
from fmbridge.sharing.usage import LATENCY_BOUNDS, LINE_FAULTS

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_TRANSPORTS = ("tcp", "udp", "websocket", "http")
#: Name, family, the attribute of the board's usage, help.
_USAGE = (
    ("udp_repeats", CounterMetricFamily, "repeats", "Repeated UDP changes that did not run."),
    ("requests", CounterMetricFamily, "requests", "Requests of clients that were answered."),
    ("transfers", CounterMetricFamily, "transfers", "Requests sent on to the board."),
    ("reconnects", CounterMetricFamily, "reconnects", "Times the board came back online."),
    ("line_busy_seconds", CounterMetricFamily, "seconds", "Time for which the line was in use."),
    ("line_busy_ratio", GaugeMetricFamily, "share", "Share of the line in use lately, 0 to 1."),
)

_LINE_FAULTS = {
    "damaged_replies": "Replies that had a wrong checksum or size.",
    "retries": "Requests sent again after a lost, damaged or doubtful reply.",
    "stray_bytes": "Bytes from the board that belonged to no good reply, console text included.",
}


def render(boards: list[Board], broker: BrokerState | None = None) -> bytes:
    return generate_latest(_Boards(boards, broker))


@dataclass
class _Boards:
    boards: list[Board]
    broker: BrokerState | None

    def collect(self) -> Iterator[Metric]:
        build = GaugeMetricFamily("fmbridge_build_info", "Always 1.", labels=["version"])
        build.add_metric([__version__], 1)
        yield build
        yield GaugeMetricFamily("fmbridge_tasks", "Event loop tasks.", len(asyncio.all_tasks()))
        yield from _state(self.boards)
        # Until a board has answered, nobody knows whether other machines may learn more of it.
        known = [board for board in self.boards if board.info is not None]
        yield from _usage(known)
        yield from _line_faults(known)
        yield _latency(known)
        yield _errors(known)
        yield from _clients(known)
        if self.broker is not None:
            yield from _broker(self.broker, known)


def _state(boards: list[Board]) -> Iterator[Metric]:
    up = GaugeMetricFamily("fmbridge_board_up", "1 while the board answers.", labels=["board"])
    outage = GaugeMetricFamily(
        "fmbridge_board_outage", "1, only while the board is offline.", labels=["board", "cause"]
    )
    for board in boards:
        up.add_metric([board.name], board.online)
        if board.outage is not None:
            outage.add_metric([board.name, board.outage.cause], 1)
    yield from (up, outage)


def _usage(boards: list[Board]) -> Iterator[Metric]:
    for name, kind, attribute, meaning in _USAGE:
        family = kind(f"fmbridge_{name}", meaning, labels=["board"])
        for board in boards:
            family.add_metric([board.name], getattr(board.usage, attribute))
        yield family


def _line_faults(boards: list[Board]) -> Iterator[Metric]:
    for fault in LINE_FAULTS:
        family = CounterMetricFamily(f"fmbridge_{fault}", _LINE_FAULTS[fault], labels=["board"])
        for board in boards:
            family.add_metric([board.name], board.usage.line_faults[fault])
        yield family


def _latency(boards: list[Board]) -> Metric:
    family = HistogramMetricFamily(
        "fmbridge_request_duration_seconds",
        "From a request's arrival to its answer, waiting included.",
        labels=["board"],
    )
    bounds = [*map(str, LATENCY_BOUNDS), "+Inf"]
    for board in boards:
        buckets = list(zip(bounds, accumulate(board.usage.latency_counts), strict=True))
        family.add_metric([board.name], buckets, board.usage.latency_sum)
    return family


def _errors(boards: list[Board]) -> Metric:
    family = CounterMetricFamily(
        "fmbridge_errors", "Requests that failed or were refused.", labels=["board", "cause"]
    )
    for board in boards:
        for kind, count in sorted(board.usage.errors.items()):
            family.add_metric([board.name, kind], count)
    return family


def _clients(boards: list[Board]) -> Iterator[Metric]:
    queue = GaugeMetricFamily("fmbridge_queue_depth", "Requests waiting.", labels=["board"])
    clients = GaugeMetricFamily(
        "fmbridge_clients", "Clients connected.", labels=["board", "transport"]
    )
    for board in boards:
        queue.add_metric([board.name], board.queue_depth)
        counts = Counter(session.peer.transport for session in board.sessions.values())
        for transport in dict.fromkeys((*_TRANSPORTS, *counts)):
            clients.add_metric([board.name, transport], counts[transport])
    yield from (queue, clients)


def _broker(state: BrokerState, boards: list[Board]) -> Iterator[Metric]:
    yield GaugeMetricFamily("fmbridge_mqtt_up", "1 while at the broker.", state.cause is None)
    outage = GaugeMetricFamily(
        "fmbridge_mqtt_outage", "1, only while not at the broker.", labels=["cause"]
    )
    if state.cause is not None:
        outage.add_metric([state.cause], 1)
    yield outage
    yield GaugeMetricFamily("fmbridge_mqtt_lag_seconds", "The longest wait for it.", state.lag())
    yield CounterMetricFamily("fmbridge_mqtt_connects", "Times it came online.", state.connects)
    yield CounterMetricFamily(
        "fmbridge_mqtt_name_conflicts", "Times that it met its own name.", state.name_conflicts
    )
    ignored = CounterMetricFamily(
        "fmbridge_mqtt_ignored", "Messages from the broker that did not run.", labels=["cause"]
    )
    for cause, count in sorted(state.ignored.items()):
        ignored.add_metric([cause], count)
    yield ignored
    for fate, counts in (("published", state.published), ("dropped", state.dropped)):
        samples = CounterMetricFamily(
            f"fmbridge_mqtt_samples_{fate}", f"Samples that were {fate}.", labels=["board"]
        )
        for board in boards:
            samples.add_metric([board.name], counts[board.name])
        yield samples
