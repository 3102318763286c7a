"""Telling a client how far the symbols have loaded, while its call waits for them."""

import asyncio

from fmbridge.data.symbols.catalog import Catalog
from fmbridge.servers.rpc.state.calls import Calls
from fmbridge.servers.rpc.state.outbox import Outbox

_PERIOD_S = 0.25


class SymbolProgress:
    def __init__(self, catalog: Catalog, calls: Calls, outbox: Outbox) -> None:
        self._catalog = catalog
        self._calls = calls
        self._outbox = outbox
        self._timer: asyncio.TimerHandle | None = None

    def enable(self) -> None:
        self.close()
        self._timer = asyncio.get_running_loop().call_later(_PERIOD_S, self._report)

    def close(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _report(self) -> None:
        self.enable()
        if self._calls.is_running and (fraction := self._catalog.progress) is not None:
            self._outbox.post("OnSymbolProgress", [round(fraction, 3)])
