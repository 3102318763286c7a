"""A simulated board behind a debug probe."""

import shutil
from importlib.util import find_spec
from pathlib import Path

from fmbridge.simulator.transports.probe import ProbeSimulator
from tests.support.needs import require


def require_pyocd():
    require(find_spec("pyocd"), "pyOCD")


def probe_simulator(board, **options):
    require_pyocd()
    return ProbeSimulator(board, **options)


_PLUGIN = """
from pyocd.core.plugin import Plugin
from pyocd.probe.debug_probe import DebugProbe
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.probe import ProbeSimulator

class Finder(DebugProbe):
    @classmethod
    def get_probe_with_id(cls, unique_id, is_explicit=False):
        return None

    @classmethod
    def get_all_connected_probes(cls, unique_id=None, is_explicit=False):
        probes = [ProbeSimulator(motor_board(frozen=True)).probe for _ in IDS]
        for probe, name in zip(probes, IDS):
            probe.unique_id = name
        return probes

class Attached(Plugin):
    name = description = "attached"

    def load(self):
        return Finder
"""


def _install_plugins(folder, monkeypatch, **plugins):
    require_pyocd()
    metadata = folder / "attached-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: attached\nVersion: 1\n")
    lines = [f"{name} = {place}\n" for name, place in plugins.items()]
    (metadata / "entry_points.txt").write_text("".join(["[pyocd.probe]\n", *lines]))
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=":")


def pretend_usb_probes(folder, monkeypatch, ids):
    """Make pyOCD in child processes find simulated probes, as a plugin for a new make would."""
    (folder / "attached.py").write_text(f"IDS = {ids!r}\n{_PLUGIN}")
    _install_plugins(folder, monkeypatch, attached="attached:Attached")


def put_on_the_bench(folder, monkeypatch, plugin):
    """Make them find one of the plug-ins of bench_probes.py, whose events are files in `folder`."""
    shutil.copy(Path(__file__).with_name("bench_probes.py"), folder)
    monkeypatch.setenv("BENCH", str(folder))
    _install_plugins(folder, monkeypatch, bench=f"bench_probes:{plugin}")
