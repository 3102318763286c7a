"""The dashboard as a user sees it."""

import csv
import re

from playwright.async_api import expect

from tests.support.bridge import until

STALE = re.compile(r"\bstale\b")
_COUNT_PIXELS = """(canvas, [series, share]) => {
    const hex = getComputedStyle(canvas).getPropertyValue(`--series-${series}`).slice(1);
    const wanted = hex.match(/../g).map((pair) => parseInt(pair, 16));
    const height = canvas.height * share;
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4) {
        count += data[at + 3] > 128 && wanted.every((c, n) => Math.abs(c - data[at + n]) < 8);
    }
    return count;
}"""


class Dashboard:
    def __init__(self, page):
        self.page = page
        self.keyboard = page.keyboard
        self.banner = page.locator("#banner")
        self.notices = page.locator("#notices")
        self.search = page.get_by_label("Search symbols")

    def __getitem__(self, selector):
        return self.page.locator(selector)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def node(self, name):
        return self.page.get_by_role("treeitem", name=name, exact=True)

    def row(self, name):
        return self["#watch-rows tr"].filter(has=self.page.get_by_text(name, exact=True))

    def value(self, name):
        return self.row(name).locator(".value")

    async def tab(self, name):
        await self.page.get_by_role("tab", name=name).click()

    async def live(self, name):
        await expect(self.value(name)).not_to_have_text("–")  # noqa: RUF001
        await expect(self.row(name)).not_to_have_class(STALE)

    async def settles(self, name, value):
        async def is_near():
            return abs(float(await self.value(name).inner_text()) - value) <= 0.02 * abs(value)

        await self.live(name)
        await until(is_near)

    async def edit(self, name, text):
        await self.value(name).click()
        await self.field(f"New value of {name}").fill(text)

    async def write(self, name, text):
        await self.edit(name, text)
        await self.keyboard.press("Enter")

    async def pixels(self, plot, series, share=1):
        """Count those of a series' colour, in this share of the plot from its top."""
        return await self[f"{plot} canvas"].evaluate(_COUNT_PIXELS, [series, share])

    async def drawn(self, plot, series, pixels=50):
        """Wait until the plot shows a line in the colour of this series."""

        async def is_drawn():
            return await self.pixels(plot, series) >= pixels

        await until(is_drawn)

    async def saved_csv(self, tools):
        async with self.page.expect_download() as saving:
            await self[tools].get_by_label("Save CSV").click()
        path = await (await saving.value).path()
        return list(csv.reader(path.read_text("utf-8-sig").splitlines()))

    async def skip_ahead(self, seconds):
        """Move the page's clock on, to see a timeout without waiting for it."""
        await self.page.evaluate(
            """(ms) => {
                const now = performance.now.bind(performance);
                performance.now = () => now() + ms;
            }""",
            1000 * seconds,
        )

    async def status_rounds(self, count=2):
        """Wait until the page has asked for the bridge's state this many more times."""
        await self.page.evaluate(
            """(count) => new Promise((resolve) => {
                const send = WebSocket.prototype.send;
                WebSocket.prototype.send = function (text) {
                    if (text.includes("ListBoards") && --count === 0) resolve();
                    send.call(this, text);
                };
            })""",
            count,
        )
