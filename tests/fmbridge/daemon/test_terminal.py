"""SIGHUP from a closing terminal stops the daemon. Every other SIGHUP reloads it."""

import asyncio
import os
import signal
import subprocess
from contextlib import ExitStack, asynccontextmanager

import pytest

from fmbridge.daemon import terminal
from tests.support.bridge import FMBRIDGE, to_toml, until, with_ports


@asynccontextmanager
async def in_a_terminal(folder, *prefix):
    """Yield the daemon, its log, and a call that closes its controlling terminal."""
    (folder / "f.toml").write_text(to_toml(with_ports({})))
    log = folder / "log"
    # The tests themselves may run under nohup, and children inherit an ignored SIGHUP.
    launcher = ["env", "--default-signal=HUP", "setsid", "--ctty"]
    command = [*launcher, *prefix, FMBRIDGE, "serve", "--config", folder / "f.toml"]
    window_end, program_end = os.openpty()
    with ExitStack() as window, log.open("w") as output:
        window.callback(os.close, window_end)
        with subprocess.Popen(command, stdin=program_end, stdout=output, stderr=output) as process:
            os.close(program_end)
            try:
                await until(lambda: "JSON-RPC on" in log.read_text(), 30)
                yield process, log.read_text, window.close
            finally:
                process.kill()


async def reload(process, log):
    before = log().count("settings reloaded")
    process.send_signal(signal.SIGHUP)
    await until(lambda: log().count("settings reloaded") > before)


async def test_it_reloads_while_its_terminal_is_open_and_stops_when_that_closes(tmp_path):
    async with in_a_terminal(tmp_path) as (process, log, close_terminal):
        await reload(process, log)
        close_terminal()
        assert await asyncio.to_thread(process.wait, 10) == 0
        assert log().endswith("stopped\n")


async def test_under_nohup_it_outlives_its_terminal(tmp_path):
    async with in_a_terminal(tmp_path, "nohup") as (process, log, close_terminal):
        close_terminal()
        await until(lambda: "settings reloaded" in log())
        await reload(process, log)


@pytest.mark.parametrize(
    ("events", "stops"),
    [
        ("signal close", True),
        ("close signal", True),
        ("close", False),
        ("close wait signal", False),
        ("signal wait close", False),
    ],
)
async def test_only_a_signal_that_comes_with_the_closing_stops_it(monkeypatch, events, stops):
    now, is_open, stopped = 0, True, []
    monkeypatch.setattr(terminal, "monotonic", lambda: now)
    monkeypatch.setattr(terminal, "_has_terminal", lambda: is_open)
    monkeypatch.setattr(terminal, "_LOOK_PERIOD", 0)
    monkeypatch.setattr(signal, "getsignal", lambda _: signal.SIG_DFL)
    watched = terminal.Terminal(lambda: stopped.append(True))
    for event in events.split():
        if event == "signal":
            watched.hung_up()
        now += 60 * (event == "wait")
        is_open &= event != "close"
        await asyncio.sleep(0.005)
    assert bool(stopped) == stops
