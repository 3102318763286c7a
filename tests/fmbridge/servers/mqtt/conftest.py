import pytest

from fmbridge.config.loading import validate
from fmbridge.servers.mqtt import uplink
from tests.support.bridge import until
from tests.support.mosquitto import Mosquitto, Onlooker


@pytest.fixture(autouse=True)
def prompt_return(monkeypatch):
    monkeypatch.setattr(uplink, "_FIRST_PAUSE", 0.05)


@pytest.fixture
async def broker(tmp_path):
    async with Mosquitto(tmp_path) as started:
        yield started


@pytest.fixture
async def onlooker(broker):
    async with Onlooker(broker) as started:
        yield started


@pytest.fixture
def bench(share, broker, tmp_path):
    """Like `share`, for a bridge at the broker. `mqtt` has more of that table."""

    async def start(board=None, settings=None, *, mqtt=None, wait=True, **board_settings):
        # No test is to fail because a loaded machine has held a request up.
        table = {"url": broker.url, "name": "bench", "access": "read-write", "max_age": 20}
        doors = await share(
            board, (settings or {}) | {"mqtt": table | (mqtt or {})}, **board_settings
        )
        doors.via = f"{broker.url}/{doors.document['mqtt']['name']}"
        doors.state = doors.bridge.hub.broker
        doors.reload = lambda: doors.bridge.apply(validate(doors.document, "test", tmp_path))
        if wait:
            await until(lambda: doors.state.cause is None)
        return doors

    return start
