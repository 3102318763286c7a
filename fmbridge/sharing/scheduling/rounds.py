"""Reads that `fmbridge connect` asks for before its client does. See `protocol/relay.py`."""

from collections.abc import Callable, Collection

from fmbridge.errors import BridgeError, Offline
from fmbridge.protocol import relay
from fmbridge.protocol.codes import WIDEST_VALUE, Level
from fmbridge.protocol.messages import Reply, long_reply
from fmbridge.protocol.spans import Span
from fmbridge.sharing.features.features import Features
from fmbridge.sharing.reads.reader import Results
from fmbridge.sharing.scheduling.job import Job, ReadJob
from fmbridge.sharing.scheduling.jobs import for_read


class Round(Job[Reply]):
    """Reads plain memory only, and no value comes from an earlier transfer than the one before it.

    Nobody has asked for these yet, so a read that cannot be made is left out, and is no error.
    """

    def __init__(self, payload: bytes, is_wanted: Callable[[], bool]) -> None:
        self._payload = payload
        self._is_wanted = is_wanted
        self._reads: list[ReadJob[Reply] | None] = []

    def prepare(self, features: Features) -> Reply | None:
        requests = relay.decode_round(self._payload)
        if not self._is_wanted():
            return long_reply(b"")
        self._reads = [self._prepared(request, features) for request in requests]
        if len(self._reads) > 1:  # or one turn could keep the line for long
            self._reads = [read if read and _is_one_value(read) else None for read in self._reads]
        return None if any(self._reads) else long_reply(relay.encode_values([b""] * len(requests)))

    async def run(self, features: Features, waiting: Collection[object]) -> Reply:
        self.client.require(Level.READ)
        spans = {read.wanted.spans[0] for read in self._reads if read}
        together = None
        if len(spans) == len(self._reads) > 1:
            together = await features.reader.read_at_once(tuple(sorted(spans)))
        values = []
        for read in self._reads:
            if not self._is_wanted():
                break
            values.append(await self._value(read, together, features) if read else b"")
        return long_reply(relay.encode_values(values))

    def may_pass(self, guarded: Span) -> bool:
        return True

    def interrupted(self) -> BridgeError:
        return Offline("The bridge is stopping.")

    def _prepared(self, request: relay.Request, features: Features) -> ReadJob[Reply] | None:
        try:
            read = for_read(*request)
            read.client = self.client
            read.prepare(features)
        except BridgeError:
            return None
        if read.share_key is None:  # only plain memory has one
            return None
        return read if sum(s.size for s in read.wanted.spans) <= relay.LARGEST_VALUE else None

    async def _value(
        self, read: ReadJob[Reply], together: Results | None, features: Features
    ) -> bytes:
        results = together or await features.reader.read(read.wanted, self.client.id)
        reply = read.present(results)
        return reply.data if isinstance(reply, Reply) and reply.ok else b""


def _is_one_value(read: ReadJob[Reply]) -> bool:
    return read.wanted.kind == "piece" and read.wanted.spans[0].size <= WIDEST_VALUE
