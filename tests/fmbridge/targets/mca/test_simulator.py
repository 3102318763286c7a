import struct
import subprocess
import time
import tomllib

import pytest
import serial
from click.testing import CliRunner

from fmbridge.cli.simulate import simulate
from fmbridge.simulator.mca.instrument import SimulatedMca
from fmbridge.simulator.mca.serial import McaSimulator
from tests.support.bridge import FMBRIDGE, running_bridge, until


def begin(port, header):
    port.write(b"\xa5")
    assert len(port.read(1)) == 1
    port.write(bytes.fromhex(header) + bytes(60))


def peak(instrument):
    bins = struct.unpack_from("<1024I", instrument.ram["arm_histogram"], 64)
    return max(range(100, 1024), key=lambda n: sum(bins[n - 5 : n + 6]))


def test_the_peak_moves_with_the_voltage():
    low, high = (SimulatedMca(frozen=True, factory={"arm_ctrl.cal_ov": v}) for v in (33, 35))
    low.acquire(5)
    high.acquire(5)
    assert abs(peak(low) - 339) < 8
    assert peak(high) > peak(low) + 80


def test_a_run_ends_at_its_preset_time_or_when_it_is_stopped():
    timed = SimulatedMca(frozen=True, factory={"arm_ctrl.run_time_sample": 2})
    stopped = SimulatedMca(frozen=True, factory={"arm_ctrl.histogram_run": 0})
    timed.acquire(60)
    stopped.acquire(60)
    assert timed.get("arm_histogram.live_time") == 2000
    assert stopped.get("arm_histogram.events") == 0


@pytest.mark.parametrize("unfinished", ["23 00 00 01", "f4 07 40 00", "05 00 40 00"])
def test_an_unfinished_or_unknown_command_changes_nothing_and_is_dropped(unfinished):
    instrument = SimulatedMca(frozen=True)
    with McaSimulator(instrument) as wire, serial.Serial(wire.port, timeout=10) as port:
        begin(port, unfinished)
        if unfinished.startswith("23"):
            port.write(b"\xff")
            assert len(port.read(1)) == 1
            port.write(bytes(255))
        wire.reset_time = 0.1
        time.sleep(0.3)
        assert not port.in_waiting
        port.write(b"\xff")
        assert len(port.read(1)) == 1
        wire.reset_time = 10
        port.write(bytes.fromhex("04 00 08 00") + bytes(60))
        assert len(port.read(1)) == 1
        port.write(b"\xff")
        assert port.read(8) == bytes.fromhex("01 02 00 00 01 00 00 00")
    assert [transfer.block for transfer in instrument.log] == ["arm_version"]


async def test_the_command_runs_an_mca_whose_spectrum_grows():
    command = [FMBRIDGE, "simulate", "--protocol", "mca", "--variant", "mca3k"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            board = tomllib.loads((process.stderr.readline() + process.stderr.readline()).decode())
            boards = {"detector": board | {"mca": {"reset_time": 0.01}}}
            async with running_bridge({"boards": boards}) as doors:
                client = await doors.rpc()
                first = await client.call("ReadVariable", "spectrum")

                async def grown():
                    return sum(await client.call("ReadVariable", "spectrum")) > sum(first)

                await until(grown)
        finally:
            process.terminate()
    assert (len(first), process.returncode) == (4096, 0)


@pytest.mark.parametrize("options", [["--on", "tcp"], ["--variant", "be16"], ["--safety"]])
def test_the_command_refuses_what_an_mca_lacks(options):
    assert CliRunner().invoke(simulate, ["--protocol", "mca", *options]).exit_code == 2
