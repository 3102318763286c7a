"""A module's tests share one bridge for each pair, with the module's `TIMEOUT`."""

import random

import pytest
import pytest_asyncio

from tests.support.bridge import until
from tests.support.conformance_rig import PAIRS, rig_for


@pytest_asyncio.fixture(scope="module", loop_scope="module", params=PAIRS, ids=str)
async def rig(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    async with rig_for(request.param, folder, request.module.TIMEOUT) as running:
        yield running


@pytest_asyncio.fixture(loop_scope="module")
async def client(rig):
    rig.simulator.faults.clear()
    await until(lambda: rig.front.state.online)
    async with rig.front.client() as connected:
        yield connected
    assert rig.board.crashes == []
    if chip := getattr(rig.simulator, "chip", None):
        assert chip.disturbances == []
        assert "target" in rig.simulator.link or chip.register_writes == []


@pytest.fixture
def scratch(rig):
    address = rig.board.address_of("scratch")
    rig.board.write(address, random.Random(1).randbytes(1024))
    return address
