"""A bare JSON-RPC client for tests."""

import asyncio
import json

from tests.support.frames import Requests


def _not_json(word):
    raise AssertionError(f"{word} is not JSON")


class RpcSocket(Requests):
    def __init__(self, websocket):
        self.websocket = websocket
        self.notifications = []
        self._id = 0

    async def receive(self, timeout=20):
        text = await self.websocket.receive_str(timeout=timeout)
        return json.loads(text, parse_constant=_not_json)

    async def envelope(self, method, *params):
        """Return the `result` member. Notifications that come first are kept."""
        self._id += 1
        call = {"jsonrpc": "2.0", "id": self._id, "method": method, "params": list(params)}
        await self.websocket.send_json(call)
        while "id" not in (message := await self.receive()):
            self.notifications.append(message)
        assert str(message["id"]) == str(self._id)
        assert "result" in message, message
        return message["result"]

    async def call(self, method, *params):
        """Return `data` of a call that must succeed."""
        result = await self.envelope(method, *params)
        assert result["success"], result
        return result["data"]

    async def error(self, method, *params):
        """Return `error` of a call that must fail."""
        result = await self.envelope(method, *params)
        assert not result["success"], result
        return result["error"]

    async def notification(self, method, timeout=20):
        """Return the params of the next notification of this name."""
        async with asyncio.timeout(timeout):
            while True:
                message = self.notifications.pop(0) if self.notifications else await self.receive()
                if message.get("method") == method:
                    return message.get("params")

    async def request(self, code, payload=b""):
        """A raw request through Transact, with a refusal as the status a frame client would get."""
        result = await self.envelope("Transact", code, list(payload))
        if result["success"]:
            return result["data"]["status"], bytes(result["data"]["data"])
        error = result["error"]
        return (0x88 if error["kind"] in ("offline", "timeout") else error["code"] & 0xFF), b""

    async def close(self):
        await self.websocket.close()
