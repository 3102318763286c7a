import contextlib

import pytest

from fmbridge.simulator.mca.instrument import SimulatedMca
from fmbridge.simulator.mca.serial import McaSimulator
from tests.support.bridge import running_bridge


@pytest.fixture
async def bench(tmp_path, caplog, monkeypatch):
    """`await bench(instrument)` gives a bridge's doors, with `.simulator`, `.mca` and `.client`.

    Keyword arguments are the `mca` settings. No identity check gets between a test's transfers.
    """
    monkeypatch.setattr("fmbridge.targets.mca.snapshots.LIFETIME", 20.0)  # a busy machine stalls
    async with contextlib.AsyncExitStack() as stack:

        async def start(instrument=None, *, line=None, board=None, top=None, online=True, **mca):
            instrument = instrument or SimulatedMca(frozen=True)
            simulator = McaSimulator(instrument, tmp_path / "tty", **(line or {}))
            stack.enter_context(simulator)
            settings = {
                "link": simulator.link | {"echo": simulator.faults.echo},
                "protocol": "mca",
                "timeout": 5.0,
                "mca": {"reset_time": 0.01, "check_period": 3600.0} | mca,
            }
            document = (top or {}) | {"boards": {"detector": settings | (board or {})}}
            doors = await stack.enter_async_context(running_bridge(document, online=online))
            doors.simulator, doors.mca, doors.client = simulator, instrument, await doors.rpc()
            doors.writes = lambda: [t for t in instrument.log if t.written is not None]
            if online:
                instrument.log.clear()
                simulator.heard.clear()
            return doors

        yield start
    assert not [record.getMessage() for record in caplog.get_records("call") if record.exc_info]
