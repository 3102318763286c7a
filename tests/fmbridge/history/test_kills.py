"""Daemons that are killed at random moments, on boards whose every state can be recognised."""

import asyncio
import os
import random
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing

from fmbridge.history.storage.archive import Archive
from fmbridge.simulator import datatypes as c
from fmbridge.simulator.firmware import Firmware
from fmbridge.simulator.transports.serial import SerialSimulator
from fmbridge.simulator.v4.board import V4Board
from tests.support.bridge import running_daemon, to_toml, until, with_ports
from tests.support.history_rig import pages

LANES, KILLS_EACH = 5, 10
#: Imports once, and forks a daemon for each line of input. Its commits follow each other without a
#: pause, so that most kills meet a write.
STARTER = """
import os, signal, sys
from fmbridge.cli import main
from fmbridge.config import loading
from fmbridge.daemon import process
from fmbridge.history import history, store
store.COMMIT_PERIOD_S = 0.002
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for config in sys.stdin:
    if not (pid := os.fork()):
        main(["serve", "--config", config.strip()])
    print(pid, flush=True)
"""


def state(step):
    return {"step": step, "wide": step * 0x9E3779B97F4A7C15 % 2**64, "ratio": step / 7}


class Stepping(Firmware):
    def __init__(self):
        super().__init__()
        self.steps = 0
        self.add_variable("s", c.structure("s_t", wide=c.U64, ratio=c.DOUBLE, step=c.U32))

    def run(self, ticks):
        self.steps += ticks
        for name, value in state(self.steps).items():
            self.set(f"s.{name}", value)


def committed_until(file):
    try:
        with closing(sqlite3.connect(f"file:{file}?mode=ro", uri=True)) as connection:
            return connection.execute("SELECT max(last) FROM blocks").fetchone()[0] or 0
    except sqlite3.OperationalError:  # it is being made
        return 0


async def kill_again_and_again(starter, config, file, pick):
    """Return the times up to which something was seen to be on the disk."""
    seen = set()
    for _ in range(KILLS_EACH):
        before = committed_until(file)
        print(config, file=starter.stdin, flush=True)
        pid = int(starter.stdout.readline())
        try:
            if pick.random() > 0.2:  # the others are killed while they start
                await until(lambda before=before: committed_until(file) > before, 60)
            await asyncio.sleep(pick.uniform(0, 0.2))
            if (now := committed_until(file)) > before:
                seen.add(now)
        finally:
            os.kill(pid, signal.SIGKILL)
        await until(lambda pid=pid: not os.path.exists(f"/proc/{pid}"))  # noqa: PTH110
    return seen


async def test_after_50_kills_every_stored_value_is_one_that_the_board_held(tmp_path):
    firmwares, lanes = [Stepping() for _ in range(LANES)], []
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        starter = stack.enter_context(
            subprocess.Popen([sys.executable, "-c", STARTER], text=True, **pipes)
        )
        for n, firmware in enumerate(firmwares):
            line = stack.enter_context(SerialSimulator(V4Board(firmware), tmp_path / f"tty{n}"))
            board = {"link": line.link, "history": {"variables": ["s"], "period": 0.005}}
            document = with_ports({"storage": {"dir": "."}, "boards": {f"b{n}": board}})
            (config := tmp_path / f"{n}.toml").write_text(to_toml(document))
            file = tmp_path / f"history/b{n}.sqlite"
            lanes.append(kill_again_and_again(starter, config, file, random.Random(n)))
        seen = await asyncio.gather(*lanes)
    for n, firmware in enumerate(firmwares):
        file = tmp_path / f"history/b{n}.sqlite"
        with closing(sqlite3.connect(file)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        found = [page for page in pages(Archive("b", file, 0)) if page["times"]]
        rows = [row for page in found for row in zip(*page["values"], strict=True)]
        steps = [step for _, _, step in rows]
        assert [{"step": s, "wide": int(w), "ratio": r} for w, r, s in rows] == list(
            map(state, steps)
        )
        assert steps == sorted(steps)
        assert 0 < steps[0] < steps[-1] <= firmware.steps
        assert seen[n] <= {round(t * 1e6) for page in found for t in page["times"]}
        causes = [gap["cause"] for page in found for gap in page["gaps"]]
        assert causes.count("interrupted") >= len(seen[n]) - 1 > 1


async def test_a_kill_loses_less_than_5_seconds(tmp_path):
    board = {"link": {"kind": "simulator"}, "history": {"variables": ["ticks"], "period": 0.01}}
    file = tmp_path / "history/b.sqlite"
    async with running_daemon({"storage": {"dir": "."}, "boards": {"b": board}}, tmp_path) as doors:
        first = await until(lambda: committed_until(file))
        second = await until(lambda: (now := committed_until(file)) > first and now)
        doors.process.kill()
    assert committed_until(file) == second
    assert second - first < 5e6
