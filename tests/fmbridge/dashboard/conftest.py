import contextlib

import pytest_asyncio
from playwright.async_api import expect

from fmbridge.config.loading import validate
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import running_bridge
from tests.support.browser import open_page, running_browser
from tests.support.dashboard_page import Dashboard

expect.set_options(timeout=20_000)
#: What Chromium itself reports while the bridge is away, or refuses the page.
_NETWORK_ERRORS = ("WebSocket connection to", "Failed to load resource")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with running_browser() as browser:
        yield browser


class Bench:
    """A simulated board on a pty, a bridge in front of it, and pages that look at it."""

    def __init__(self, stack, browser, folder):
        self.folder = folder
        self.network_may_fail = False
        self._stack = stack
        self._browser = browser

    async def serve(self, board=None, settings=None, *, line=SerialSimulator, **board_settings):
        self.board = board or motor_board()
        self.simulator = self._stack.enter_context(line(self.board, self.folder / "tty"))
        # On a busy machine the simulator's thread can be later than the default timeout.
        boards = {"motor": {"link": self.simulator.link, "timeout": 10.0} | board_settings}
        others = (settings or {}).get("boards", {})
        await self.start_bridge((settings or {}) | {"boards": boards | others})

    async def start_bridge(self, document):
        bridge = running_bridge(document, folder=self.folder, online=False)
        self.doors = await self._stack.enter_async_context(bridge)

    async def reload(self, tables):
        await self.doors.bridge.apply(validate(self.doors.document | tables, "test", self.folder))

    async def open(self, link="", **options):
        """`link` is a whole address, or what follows the bridge's."""
        url = link if link.startswith("http") else f"{self.doors.url}/{link}"
        page = await self._stack.enter_async_context(open_page(self._browser, url, **options))
        self._stack.callback(self._check_console, page)
        return Dashboard(page)

    def _check_console(self, page):
        excused = _NETWORK_ERRORS if self.network_may_fail else ()
        assert not [error for error in page.console_errors if not error.startswith(excused)]


@pytest_asyncio.fixture(loop_scope="module")
async def bench(browser, tmp_path):
    """Any console error, a breach of the content security policy among them, fails the test."""
    async with contextlib.AsyncExitStack() as stack:
        yield Bench(stack, browser, tmp_path)
