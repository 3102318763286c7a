"""10 and 100 boards over several bridges on one Mosquitto, and a call's round trip through it."""

import argparse
import asyncio
import contextlib
import json
import os
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median, quantiles
from typing import NamedTuple

from fmbridge.client import AsyncClient
from tests.bench.boards import value_at
from tests.support.bench_rig import NAMES, SCATTERED, Rig
from tests.support.bridge import running_daemon, until
from tests.support.mosquitto import Mosquitto, Onlooker
from tests.support.processes import cpu_seconds, resident_mb

FLEETS, BRIDGES, PERIOD = (10, 100), 5, 0.1
CALLS, ROUNDS = 50, 10
VALUES = {
    name: int.from_bytes(value_at(address, 4), "little")
    for name, address in zip(NAMES, SCATTERED, strict=True)
}


class Figures(NamedTuple):
    samples: int
    #: Taken by a bridge, and not received, or not with the board's values.
    lost: int
    #: Periods in which a bridge took no sample, and said so.
    gaps: int
    bridge_cpu: float
    broker_cpu: float
    bridge_mb: float
    message_size: float
    delay_ms: float


class Timed(list):
    def append(self, message):
        super().append((time.time(), message))


def settings_of(broker, name, ports):
    variables = [
        {"name": variable, "addr": address, "type": "uint", "size": 4}
        for variable, address in zip(NAMES, SCATTERED, strict=True)
    ]
    board = {"timeout": 5, "variables": variables}
    board["publish"] = {"variables": NAMES, "period": PERIOD}
    boards = {f"b{n}": board | {"link": {"kind": "serial", "port": p}} for n, p in enumerate(ports)}
    return {"mqtt": {"url": broker.url, "name": name}, "boards": boards}


@contextlib.asynccontextmanager
async def fleet_of(size, folder):
    async with contextlib.AsyncExitStack() as stack:
        ports = stack.enter_context(Rig(folder)).boards(None, size)
        broker = await stack.enter_async_context(Mosquitto(folder))

        async def start(number):
            (own := folder / f"{size}-{number}").mkdir()
            settings = settings_of(broker, f"bench{number}", ports[number::BRIDGES])
            return await stack.enter_async_context(running_daemon(settings, own))

        yield broker, await asyncio.gather(*map(start, range(BRIDGES)))


async def measure(broker, bridges, size, seconds):
    pids = [bridge.process.pid for bridge in bridges]

    def cpu():
        return sum(map(cpu_seconds, pids)), cpu_seconds(broker.process.pid)

    async with Onlooker(broker, "fmbridge/+/+/samples") as onlooker:
        await until(lambda: len({message.topic for message in onlooker.heard}) == size)
        await asyncio.sleep(1)
        onlooker.heard, before, began = Timed(), cpu(), time.monotonic()
        await asyncio.sleep(seconds)
        heard, after, took = onlooker.heard[:], cpu(), time.monotonic() - began
    by_board = defaultdict(list)
    for _, message in heard:
        by_board[message.topic].append(message)
    assert len(by_board) == size, "a board has fallen silent"
    samples = [(at, sample) for at, message in heard for sample in json.loads(message.payload)]
    wrong = sum(sample["values"] != VALUES for _, sample in samples)
    return Figures(
        len(samples),
        sum(map(missing_from, by_board.values())) + wrong + await dropped_by(bridges),
        sum(sample.get("gap", 0) for _, sample in samples),
        *(100 * (end - start) / took for start, end in zip(before, after, strict=True)),
        max(map(resident_mb, pids)),
        median(len(message.payload) + len(message.topic) for _, message in heard),
        1000 * median(at - sample["time"] for at, sample in samples),
    )


def missing_from(messages):
    first, last = (int(dict(messages[n].properties.UserProperty)["number"]) for n in (0, -1))
    return abs(last - first - sum(len(json.loads(message.payload)) for message in messages[:-1]))


async def dropped_by(bridges):
    pages = [await (await each.http.get(f"{each.url}/metrics")).text() for each in bridges]
    lines = [line for page in pages for line in page.splitlines()]
    counted = [line for line in lines if line.startswith("fmbridge_mqtt_samples_dropped_total")]
    return int(sum(float(line.split()[-1]) for line in counted))


async def round_trips(broker, bridge):
    """The two ways take turns, so that both meet the same machine."""
    times = defaultdict(list)
    async with AsyncClient(bridge.url) as direct, AsyncClient(f"{broker.url}/bench0") as via:
        for way, client in [("WebSocket", direct), ("MQTT", via)] * ROUNDS:
            for _ in range(CALLS):
                began = time.perf_counter()
                assert await client.read(NAMES[0]) == VALUES[NAMES[0]]
                times[way].append(1000 * (time.perf_counter() - began))
    return times


def report(found, times, seconds):
    small, large = FLEETS
    print(f"{BRIDGES} bridges, {len(NAMES)} values a board at {1 / PERIOD:g} Hz, for {seconds:g} s")
    print(f"{'boards':40}{small:10}{large:10}")
    titles = ["samples received", "samples lost or wrong", "periods without a sample"]
    titles += ["all bridges, % of a core", "Mosquitto, % of a core", "largest bridge, MB"]
    titles += ["bytes in a message, with its topic", "median age on arrival, ms"]
    for title, *figures in zip(titles, *found.values(), strict=True):
        print(f"{title:40}" + "".join(f"{round(figure, 1):10}" for figure in figures))
    for way, taken in times.items():
        p99 = quantiles(taken, n=100)[-1]
        print(f"ReadVariable by {way}: median {median(taken):.2f} ms, p99 {p99:.2f} ms")
    print(f"MQTT / WebSocket: {median(times['MQTT']) / median(times['WebSocket']):.2f}")
    cost = {size: figures.bridge_cpu + figures.broker_cpu for size, figures in found.items()}
    growth = cost[large] / cost[small]
    targets = {
        "nothing is lost": not any(figures.lost for figures in found.values()),
        "99 % of the periods have a sample": all(f.gaps <= f.samples / 99 for f in found.values()),
        f"{large // small} times the fleet costs {growth:.1f} times the CPU": growth
        <= large / small,
    }
    for target, is_met in targets.items():
        print(f"{'met   ' if is_met else 'MISSED'} {target}")
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")
    return all(targets.values())


async def main(seconds):
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for size in FLEETS:
            async with fleet_of(size, Path(folder)) as (broker, bridges):
                found[size] = await measure(broker, bridges, size, seconds)
                if size == FLEETS[0]:
                    times = await round_trips(broker, bridges[0])
    return report(found, times, seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="for each fleet")
    sys.exit(0 if asyncio.run(main(parser.parse_args().seconds)) else 1)
