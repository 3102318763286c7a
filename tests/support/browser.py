"""A real Chromium for tests of pages."""

import contextlib
import os
import shutil

from playwright.async_api import async_playwright

from tests.support.needs import require

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PATIENCE_MS = 30_000


@contextlib.asynccontextmanager
async def running_browser():
    """Start the Chromium on PATH, or the one that CHROMIUM names. It belongs to this event loop.

    A start takes a second or more. To share one in a module, make it a fixture with
    `@pytest_asyncio.fixture(scope="module", loop_scope="module")`, and mark the tests with
    `pytest.mark.asyncio(loop_scope="module")`.
    """
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    require(program, "Chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=_FLAGS)
        try:
            yield browser
        finally:
            await browser.close()


@contextlib.asynccontextmanager
async def open_page(browser, url=None, **context_options):
    """Open a page with cookies and storage of its own. An uncaught exception fails the test.

    `page.console_errors` lists what the console showed as errors, such as CSP violations.
    """
    context = await browser.new_context(**context_options)
    context.set_default_timeout(_PATIENCE_MS)
    try:
        page = await context.new_page()
        uncaught, page.console_errors = [], []
        page.on("pageerror", lambda error: uncaught.append(str(error)))
        page.on("console", lambda m: m.type == "error" and page.console_errors.append(m.text))
        if url is not None:
            await page.goto(url)
        yield page
        assert not uncaught, uncaught
    finally:
        await context.close()
