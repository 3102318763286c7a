"""The probe's child process, with unmodified pyOCD attached to the simulated probe."""

import asyncio
import os
import socket
import subprocess
import sys
import threading
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from fmbridge.errors import LinkError, LinkLost
from fmbridge.links.probes import probe as probe_module
from fmbridge.links.probes.probe import BusFault, Probe
from fmbridge.links.settings import ProbeSettings
from fmbridge.simulator.motor import motor_board
from tests.support.probes import (
    pretend_usb_probes,
    probe_simulator,
    put_on_the_bench,
    require_pyocd,
)

RAM, FREE = 0x20000000, 0x2000E000


@pytest.fixture
def simulator():
    with probe_simulator(motor_board(frozen=True), mailbox=False) as running:
        yield running


@asynccontextmanager
async def probe_at(unique_id, **settings):
    probe = Probe(ProbeSettings(probe=unique_id, **settings))
    try:
        yield probe
    finally:
        await probe.close()


def children():
    import psutil  # comes with pyOCD

    return {child.pid for child in psutil.Process().children()}


async def cause_of(attempt):
    with pytest.raises(LinkError) as error:
        await attempt
    return error.value.cause


async def test_no_outage_and_no_file_makes_it_disturb_the_chip(simulator, tmp_path, monkeypatch):
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')\n"
    for name in ("pyocd_user.py", "pyocd.py", "json.py"):
        (tmp_path / name).write_text(trap)
    (tmp_path / "pyocd.yaml").write_text("connect_mode: under-reset\nuser_script: pyocd_user.py\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYOCD_PROJECT_DIR", str(tmp_path))
    before = children()
    async with probe_at(simulator.address) as probe:
        await probe.attach()
        child = children() - before
        for switch, causes in (
            ("powered", ("chip_silent", "chip_silent")),
            ("plugged", ("probe_lost", "probe_unusable")),
        ):
            setattr(simulator.probe, switch, False)
            assert (await cause_of(probe.read(RAM, 4)), await cause_of(probe.attach())) == causes
            setattr(simulator.probe, switch, True)
            await probe.attach()
            assert await probe.read(RAM, 64) == simulator.board.read(RAM, 64)
        assert children() - before == child
    assert child and not child & children()
    assert simulator.chip.disturbances == simulator.chip.register_writes == []
    assert not (tmp_path / "ran").exists()


async def test_a_hung_probe_is_killed_and_replaced(simulator, monkeypatch):
    released, load = threading.Event(), simulator.load
    async with probe_at(simulator.address) as probe:
        before = children()
        await probe.attach()
        hung = children() - before
        with monkeypatch.context() as patch:
            patch.setattr(probe_module, "_TRANSFER_PATIENCE", 0.2)
            patch.setattr(simulator, "load", lambda *span: released.wait(30) and load(*span))
            with pytest.raises(LinkLost, match="No answer from debug probe"):
                await probe.read(RAM, 4)
        released.set()
        await probe.attach()
        assert not hung & children()
        assert await probe.read(RAM + 4, 4) == simulator.board.read(RAM + 4, 4)


async def test_a_hung_probe_does_not_hold_up_a_stop():
    require_pyocd()
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.setblocking(False)
        before = children()
        async with probe_at(f"remote:127.0.0.1:{mute.getsockname()[1]}") as probe:
            attaching = asyncio.create_task(probe.attach())
            connection, _ = await asyncio.get_running_loop().sock_accept(mute)
            with connection:
                attaching.cancel()
                await asyncio.wait([attaching])
                await asyncio.wait_for(probe.close(), 5)
        assert children() <= before


def test_a_hung_child_ends_when_the_bridge_is_killed():
    require_pyocd()
    with socket.create_server(("127.0.0.1", 0)) as mute:
        bridge = (
            "import asyncio; from fmbridge.links.probes.probe import *; "
            f"asyncio.run(Probe(ProbeSettings(probe='remote:127.0.0.1:{mute.getsockname()[1]}')).attach())"
        )
        mute.settimeout(60)
        with subprocess.Popen([sys.executable, "-c", bridge]) as process:
            try:
                connection, _ = mute.accept()
            finally:
                process.kill()
        with connection:
            connection.settimeout(10)
            assert b"hello" in b"".join(iter(lambda: connection.recv(4096), b""))


async def test_an_access_port_without_memory_is_named(simulator):
    async with probe_at(simulator.address, access_port=3) as probe:
        assert await cause_of(probe.attach()) == "chip_closed"


async def test_without_pyocd_the_message_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "pyocd.py").write_text("raise ModuleNotFoundError('No module named pyocd')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    async with probe_at("AB12") as probe:
        with pytest.raises(LinkError, match=r"pip install '\.\[probe\]'"):
            await probe.attach()


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [("ab12", None), ("AB1", "probe_missing"), (None, "probe_ambiguous")],
)
async def test_a_probe_is_chosen_by_its_whole_id_alone(wanted, cause, tmp_path, monkeypatch):
    pretend_usb_probes(tmp_path, monkeypatch, ["AB12", "AB123"])
    (tmp_path / "pyocd.yaml").write_text("[loading this would fail the search")
    monkeypatch.setenv("PYOCD_PROJECT_DIR", str(tmp_path))
    async with probe_at(wanted) as probe:
        if cause is None:
            await probe.attach()
            assert len(await probe.read(RAM, 4)) == 4
        else:
            assert await cause_of(probe.attach()) == cause


@pytest.mark.parametrize("plugin", ["DapPlugin", "JLinkPlugin"])
async def test_pyocds_own_drivers_see_the_cache_and_survive_resets(plugin, tmp_path, monkeypatch):
    put_on_the_bench(tmp_path, monkeypatch, plugin)
    async with probe_at(None) as probe:
        await probe.attach()
        assert await probe.read(FREE, 4) == (1500).to_bytes(4, "little")
        await probe.write(FREE, b"new!")
        with pytest.raises(BusFault):
            await probe.read(0x30000000, 4)
        for event, attempt, causes in (
            ("reset", lambda: probe.read(FREE, 4), ["chip_reset"]),
            ("reset", lambda: probe.write(FREE, b"lost"), ["chip_reset"]),
            ("reset", probe.check, ["chip_reset"]),
            ("glitch", lambda: probe.read(FREE, 4), ["chip_silent", "probe_lost"]),
        ):
            (tmp_path / event).touch()
            assert await cause_of(attempt()) in causes
            await probe.attach()
            assert await probe.read(FREE, 4) == b"new!"
    if plugin == "JLinkPlugin":  # its supply is never switched, nor its firmware replaced
        assert (tmp_path / "jlink").read_text().split() == ["DisableAutoUpdateFW", "open"] * 5


async def test_the_cache_is_used_through_a_server_whose_probe_has_memory_commands(monkeypatch):
    """As an ST-Link has. pyOCD's protocol gives them no way to ask for a cacheable access."""
    with probe_simulator(motor_board(frozen=True), mailbox=False, chip="cortex-m7") as simulator:
        chip = simulator.chip
        commands = SimpleNamespace(
            read_memory=lambda at, bits, now=True: chip.read(at, bits // 8, cacheable=False),
            read_memory_block32=lambda at, _: [chip.read(at, 4, cacheable=False)],
        )
        monkeypatch.setattr(simulator.probe, "get_memory_interface_for_ap", lambda _: commands)
        simulator.board.write(FREE, b"live")
        async with probe_at(simulator.address) as probe:
            await probe.attach()
            assert await probe.read(FREE, 4) == b"live"


async def test_an_s32k344_opens_only_to_its_connect_sequence():
    with probe_simulator(motor_board(frozen=True), mailbox=False, chip="s32k344") as simulator:
        simulator.board.write(FREE, b"live")
        async with probe_at(simulator.address) as probe:
            for settings, message in (
                ({}, 'target = "s32k344"'),
                ({"access_port": 4}, 'target = "s32k344"'),
                ({"target": "s32k34"}, "no target 's32k34' .did you mean s32k344"),
            ):
                probe.settings = ProbeSettings(probe=simulator.address, **settings)
                with pytest.raises(LinkError, match=message):
                    await probe.attach()
            assert simulator.chip.register_writes == []
            probe.settings = ProbeSettings(probe=simulator.address, target="S32K344")
            await probe.attach()
            simulator.probe.reset_debug_port(power_request=False)
            assert await cause_of(probe.read(FREE, 4)) == "chip_reset"
            simulator.probe.powered = False
            assert await cause_of(probe.attach()) == "chip_silent"
            simulator.probe.powered = True
            await probe.attach()
            assert await probe.read(FREE, 4) == b"live"
        assert simulator.chip.disturbances == []


async def test_no_connect_sequence_gets_the_reset_line(simulator, monkeypatch):
    """pyOCD resets a Kinetis whose second access port says that it is locked."""
    read_ap, locked_kinetis = simulator.probe.read_ap, {0x010000FC: 0x001C0000, 0x01000000: 0b110}
    monkeypatch.setattr(
        simulator.probe, "read_ap", lambda at, now=True: locked_kinetis.get(at) or read_ap(at, now)
    )
    async with probe_at(simulator.address, target="k64f") as probe:
        with pytest.raises(LinkError, match="asks for the reset line"):
            await probe.attach()
    assert simulator.chip.disturbances == []


@pytest.mark.parametrize("wanted", ["000123456789", "pemicro:PE5650"])
async def test_a_missing_probe_names_the_drivers_that_are_not_installed(wanted):
    require_pyocd()
    async with probe_at(wanted) as probe:
        with pytest.raises(LinkError, match=r"Cannot find .*SEGGER's library.*pyocd-pemicro"):
            await probe.attach()
