"""History files without a board, and a bridge that keeps one."""

import time

from fmbridge.history.records import Missing, Rights, Sample, Series
from fmbridge.history.storage import queries
from fmbridge.history.storage.archive import Archive
from tests.support.bridge import until

ALWAYS = queries.Period(0, 1 << 62)


def number(name, kind="float", unit="", form="number"):
    return Series(name, kind, unit, form)


def open_archive(path, max_size=10**9):
    archive = Archive("motor", path, max_size)
    archive.write([Missing(time.monotonic(), {}), Rights(True, False)], commit=True)
    return archive


def samples(layout, rows, period=0.001, start=None):
    start = time.monotonic() if start is None else start
    return [Sample(start + period * n, layout, row) for n, row in enumerate(rows)]


def ask(archive, query, names=(), period=ALWAYS, **options):
    return archive.read(lambda db: query(db, queries.Selection(db, names, ()), period, **options))


def pages(archive, names=(), period=ALWAYS):
    while True:
        yield (page := ask(archive, queries.samples, names, period))
        if page["next"] is None:
            return
        period = period._replace(since=round(page["next"] * 1e6))


def stored(archive, name, period=ALWAYS):
    """Return the times and the values of one series."""
    found = [page for page in pages(archive, [name], period) if page["times"]]
    return [t for p in found for t in p["times"]], [v for p in found for v in p["values"][0]]


async def logging_bridge(share, folder, board=None, settings=None, *, history=None, **options):
    history = {"variables": ["motor.setpoint", "ticks"], "period": 0.01} | (history or {})
    settings = {"storage": {"dir": str(folder / "state")}} | (settings or {})
    return await share(board, settings, history=history, **options)


async def read_all(rpc, name):
    """Return the values of one series, and the gaps."""
    values, gaps, since, end = [], {}, 0, None
    while since is not None:
        page = await rpc.call("ReadHistory", [name], since, end)
        values += page["values"][0] if page["times"] else []
        gaps |= {gap["since"]: gap for gap in page["gaps"]}
        since, end = page["next"], page["until"]
    return values, list(gaps.values())


async def has_stored(rpc, name, value, count=1):
    async def is_there():
        return (await read_all(rpc, name))[0][-count:] == [value] * count

    await until(is_there)
