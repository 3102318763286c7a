"""What a distant bridge costs, in seconds and in round trips: python -m tests.bench.distance"""

import asyncio
from time import monotonic

from fmbridge.client import AsyncClient
from fmbridge.simulator import datatypes as c
from fmbridge.simulator.motor import MotorFirmware
from fmbridge.simulator.transports.serial import SerialSimulator
from fmbridge.simulator.v4.board import V4Board
from tests.support.bridge import running_bridge
from tests.support.browser import open_page, running_browser
from tests.support.cable import Cable

ROUND_TRIP_S = 0.15
RUNS = 3
NAMES = [f"wide_{n}" for n in range(20)]
_SHOWN = {
    "symbols": "document.querySelector('[role=treeitem]')",
    "values": "/\\d/.test(document.querySelector('#watch-rows .value')?.textContent ?? '')",
}


async def best(title, measure):
    seconds = min([await measure() for _ in range(RUNS)])
    print(f"{title:48} {seconds:5.2f} s {seconds / ROUND_TRIP_S:5.1f} round trips")


async def timed(work):
    started = monotonic()
    await work
    return monotonic() - started


async def load(browser, url, until):
    """With an empty cache."""
    async with open_page(browser) as page:
        started = monotonic()
        await page.goto(url, wait_until="commit")
        while not await page.evaluate(f"Boolean({_SHOWN[until]})"):
            await asyncio.sleep(0.02)
        return monotonic() - started


async def main():
    firmware = MotorFirmware()
    for name in NAMES:
        firmware.add_variable(name, c.U64, 1 << 60)
    with SerialSimulator(V4Board(firmware)) as simulator:
        async with (
            running_bridge({"boards": {"motor": {"link": simulator.link}}}) as doors,
            Cable(doors.http_port, ROUND_TRIP_S) as cable,
            AsyncClient(cable.url) as client,
            running_browser() as browser,
        ):
            values = dict.fromkeys(NAMES, 1 << 61)
            await best("write_many of 20", lambda: timed(client.write_many(values)))
            await best("read_many of 20 64-bit values", lambda: timed(client.read_many(NAMES)))
            link = f"{cable.url}/#watch=motor.speed"
            await best("dashboard: the symbols", lambda: load(browser, cable.url, "symbols"))
            await best("dashboard: the values of a link", lambda: load(browser, link, "values"))
            await best(
                "dashboard: its own choice of values", lambda: load(browser, cable.url, "values")
            )


if __name__ == "__main__":
    asyncio.run(main())
