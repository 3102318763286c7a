import contextlib
import logging
import uuid

import pytest

from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import running_bridge


@pytest.fixture(autouse=True, scope="session")
def _own_folders(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CACHE_DIRECTORY", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("STATE_DIRECTORY", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def own_state(tmp_path_factory, monkeypatch):
    """Or one test's upload would be the next one's ELF file."""
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path_factory.getbasetemp() / uuid.uuid4().hex))


@pytest.fixture
async def share(tmp_path, caplog):
    """`await share(board, settings)` puts a simulated board on a pty, and a bridge in front.

    Keyword arguments are the board's own settings. The result has the simulator as `.simulator`.
    The timeout is long, for loaded machines: a test that loses a reply passes a short one.
    """
    async with contextlib.AsyncExitStack() as stack:

        async def start(board=None, settings=None, *, line=None, online=True, **board_settings):
            path = tmp_path / f"tty{len(started)}"
            simulator = SerialSimulator(board or motor_board(frozen=True), path, **(line or {}))
            stack.enter_context(simulator)
            boards = {"motor": {"link": simulator.link, "timeout": 5} | board_settings}
            document = (settings or {}) | {"boards": boards}
            bridge = running_bridge(document, folder=tmp_path, online=online)
            started.append(await stack.enter_async_context(bridge))
            started[-1].simulator = simulator
            return started[-1]

        started = []
        yield start
    errors = [record for record in caplog.get_records("call") if record.exc_info]
    assert not [record.getMessage() for record in errors if record.levelno >= logging.ERROR]
