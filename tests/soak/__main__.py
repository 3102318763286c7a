"""Fails on a wrong value, a repeated or stray write, a missing answer, or growth."""

import argparse
import asyncio
import tempfile
from pathlib import Path

from tests.soak.reflashing import reflashing
from tests.soak.storm import brewing_storm
from tests.support.processes import resident_mb

_STAGES = 10
_MOST_GROWTH_MB = 3


async def soak(folder, requests, seed):
    async with brewing_storm(folder, fault_rate=0.0001, seed=seed) as storm:
        before, memory = await storm.calm(), []
        for _ in range(_STAGES):
            await storm.rage(requests // _STAGES, replug_every=requests // _STAGES // 3)
            memory.append(resident_mb(storm.bridge.process.pid))
            print(f"{storm.requests:9} requests, {memory[-1]:.1f} MB resident", flush=True)
        after = await storm.calm(before)
        print(f"faults: {dict(storm.simulator.faults.injected)}; replugs: {storm.replugs}")
        print("answers:", {f"{status:#04x}": count for status, count in storm.statuses.items()})
        print(f"before: {before}\nafter:  {after}")
        assert after == before
        assert memory[-1] - memory[1] < _MOST_GROWTH_MB  # the first stage fills the caches
        print("No wrong value, no repeated write, every request answered.")


async def soak_reflashing(folder, reflashes, seed):
    async with reflashing(folder, seed) as rig:
        await rig.run(reflashes)
        print(dict(rig.counts))
        print("No write reached a wrong variable.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--requests", type=int, default=1_000_000)
    parser.add_argument("--reflashes", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        if options.reflashes:
            asyncio.run(soak_reflashing(Path(temporary), options.reflashes, options.seed))
        if options.requests:
            asyncio.run(soak(Path(temporary), options.requests, options.seed))
