"""`start_delay` and `request_gap` on an MCA's line."""

from time import monotonic

import pytest

from fmbridge.links.mca import McaLink
from fmbridge.links.settings import SerialSettings
from fmbridge.protocol.mca.exchange import Header, Kind, Memory
from fmbridge.simulator.mca.instrument import SimulatedMca
from fmbridge.simulator.mca.serial import McaSimulator

PAUSE = 0.3
READ_VERSION = Header(Kind.ARM_READ, 0, Memory.RAM, 64)


@pytest.mark.parametrize(("key", "exchanges"), [("start_delay", 1), ("request_gap", 2)])
async def test_nothing_is_sent_during_a_pause(key, exchanges):
    with McaSimulator(SimulatedMca(frozen=True)) as simulator:
        link = McaLink(SerialSettings(port=simulator.port, **{key: PAUSE}), 10, 0.01)
        began = monotonic()
        await link.open()
        for _ in range(exchanges):
            simulator.heard.clear()
            assert len(await link.exchange(READ_VERSION)) == 64
        await link.close()
    assert simulator.heard[0][0] - began >= PAUSE
