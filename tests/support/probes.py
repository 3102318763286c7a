"""A simulated board behind a debug probe."""

from importlib.util import find_spec

from fmbridge.simulator.transports.probe import ProbeSimulator
from tests.support.needs import require


def require_pyocd():
    require(find_spec("pyocd"), "pyOCD")


def probe_simulator(board, **options):
    require_pyocd()
    return ProbeSimulator(board, **options)
