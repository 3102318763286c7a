"""JSON-RPC over one WebSocket: calls matched to their replies, and notifications."""

import asyncio
import json
import os
import ssl
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple, Self

import aiohttp
from yarl import URL

from fmbridge.client import errors

DEFAULT_URL = "http://127.0.0.1:8090"
_DEFAULT_PORT = 8090
_SCHEMES = {"http": "http", "ws": "http", "https": "https", "wss": "https"}
#: A bridge that is silent this long is pinged, and given up half as long later.
_HEARTBEAT = 20.0
#: A cancellation is queued at once. It waits no longer than this for a full socket to drain.
_CANCEL_TIME = 0.1
_LARGEST_MESSAGE = 256 << 20
#: By the API's convention, these change nothing. So a lost reply leaves nothing in doubt.
_QUERIES = ("Read", "Get", "List", "Describe", "Enum", "Is", "rpc.")


class _Call(NamedTuple):
    method: str
    reply: asyncio.Future[Any]
    on_data: Callable[[Any], object] | None


class Connection:
    """Never reconnects, and never sends a call twice."""

    def __init__(self, http: aiohttp.ClientSession, socket: aiohttp.ClientWebSocketResponse):
        self._http = http
        self._socket = socket
        self._ids = count(1)
        self._calls: dict[object, _Call] = {}
        #: Why the connection has ended.
        self.ended: str | None = None
        self.on_notification: Callable[[str, list[Any]], object] = lambda *_: None
        self.on_end: Callable[[], object] = lambda: None
        self._reader = asyncio.create_task(self._read())

    @classmethod
    async def open(
        cls, url: URL, token: str | None, ca_file: str | os.PathLike[str] | None, timeout: float
    ) -> Self:
        headers = _authorization(token or url.query.get("token"))
        url = url.with_query(None)
        tls = _trusting(ca_file) if ca_file else True
        refusals: list[errors.BridgeError] = []

        async def keep_refusal(
            request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
        ) -> aiohttp.ClientResponse:
            """aiohttp drops the body of a failed handshake, and the cause is in there."""
            if (response := await send(request)).status >= 300:
                refusals.append(await _refusal(response))
                response.close()
                raise aiohttp.ClientError
            return response

        http = aiohttp.ClientSession(middlewares=[keep_refusal])
        try:
            async with asyncio.timeout(timeout):
                socket = await http.ws_connect(
                    url,
                    headers=headers,
                    ssl=tls,
                    heartbeat=_HEARTBEAT,
                    max_msg_size=_LARGEST_MESSAGE,
                )
        except BaseException as error:
            await http.close()
            if isinstance(error, aiohttp.ClientError | OSError):
                raise (refusals[0] if refusals else _unreachable(url, error)) from None
            raise
        return cls(http, socket)

    async def call(
        self, method: str, params: object, on_data: Callable[[Any], object] | None = None
    ) -> Any:
        """Return `data`. `on_data` sees it before any later notification is delivered."""
        if self.ended is not None:
            raise errors.Disconnected(self.ended)
        call_id = next(self._ids)
        text = _encode({"jsonrpc": "2.0", "id": call_id, "method": method, "params": params})
        reply = asyncio.get_running_loop().create_future()
        self._calls[call_id] = _Call(method, reply, on_data)
        try:
            with suppress(ConnectionError):  # the reader sees the end too, and fails the call
                await self._socket.send_str(text)
            return await reply
        except asyncio.CancelledError:
            await self._cancel(call_id)
            raise
        finally:
            del self._calls[call_id]

    async def _cancel(self, call_id: int) -> None:
        """Or a write could run long after its caller gave up. An older bridge ignores this."""
        text = _encode({"jsonrpc": "2.0", "method": "CancelCall", "params": [call_id]})
        with suppress(ConnectionError, TimeoutError):
            async with asyncio.timeout(_CANCEL_TIME):
                await self._socket.send_str(text)

    async def close(self) -> None:
        self._end("The client has been closed.")
        try:
            await self._socket.close()
        finally:
            self._reader.cancel()
            await self._http.close()

    async def _read(self) -> None:
        cause = "The connection to the bridge was lost."
        try:
            while (message := await self._socket.receive()).type is aiohttp.WSMsgType.TEXT:
                self._receive(json.loads(message.data))
            if message.type is aiohttp.WSMsgType.CLOSE:
                cause = f"The bridge closed the connection. {_reason(message)}".strip()
        except (ValueError, LookupError, TypeError, AttributeError):
            cause = "The server does not speak fmbridge's API. Is the URL right?"
        finally:
            self._end(cause)

    def _receive(self, message: dict[str, Any]) -> None:
        if "method" in message:
            self.on_notification(message["method"], message.get("params", []))
            return
        # Replies come in order, so one without an id is about the oldest call that lacks its own.
        if (call_id := message["id"]) is None:
            call_id = next((key for key, call in self._calls.items() if not call.reply.done()), 0)
        call = self._calls.get(int(call_id))
        if call is None or call.reply.done():
            return
        if "error" in message:
            call.reply.set_exception(errors.ProtocolError(message["error"]["message"]))
        elif (result := message["result"]).get("success") is False:
            call.reply.set_exception(errors.from_json(result["error"]))
        else:
            data = result.get("data", result)  # rpc.discover has no envelope
            if call.on_data is not None:
                call.on_data(data)
            call.reply.set_result(data)

    def _end(self, cause: str) -> None:
        if self.ended is not None:
            return
        self.ended = cause
        for call in self._calls.values():
            if not call.reply.done():
                doubt = errors.OutcomeUnknown(f"{cause} {call.method} may or may not have run.")
                harmless = call.method.startswith(_QUERIES)
                call.reply.set_exception(errors.Disconnected(cause) if harmless else doubt)
        self.on_end()


def board_url(text: str, board: str | None) -> URL:
    """Take "bench", "bench:8090" or a whole URL, such as the dashboard's."""
    try:
        url = URL(text if "://" in text else f"http://{text}")
        if "://" not in text and url.explicit_port is None:
            url = url.with_port(_DEFAULT_PORT)
        if url.scheme not in _SCHEMES or not url.host or url.user or url.password:
            raise ValueError
        url = url.with_scheme(_SCHEMES[url.scheme]).with_fragment(None)
        if board:
            prefix = url.path.partition("/boards/")[0].rstrip("/")
            url = url.with_path(f"{prefix}/boards/{board}", keep_query=True)
    except ValueError:
        raise errors.BadArgument(f"Write the bridge's URL as in {DEFAULT_URL}.") from None
    return url


def _authorization(token: str | None) -> dict[str, str]:
    if not token:
        return {}
    if not (token.isascii() and token.isprintable()):
        raise errors.BadArgument("A token is one word of ASCII.")
    return {"Authorization": f"Bearer {token}"}


def _trusting(ca_file: str | os.PathLike[str]) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=os.fspath(ca_file))
    except OSError as error:
        cause = "it is no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise errors.BadArgument(f"The CA file {ca_file} cannot be used: {cause}.") from None


def _encode(message: object) -> str:
    try:
        return json.dumps(message, allow_nan=False, separators=(",", ":"), default=_plain)
    except ValueError:
        raise errors.BadValue("NaN and the infinities cannot be sent.") from None


def _plain(value: Any) -> object:
    if isinstance(value, bytes | bytearray | range):
        return list(value)
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers, array.array and memoryview
        return value.tolist()
    raise errors.BadValue(f"A {type(value).__name__} cannot be sent. Use numbers, lists and dicts.")


def _reason(closing: aiohttp.WSMessage) -> str:
    if closing.data == aiohttp.WSCloseCode.MESSAGE_TOO_BIG:
        return "A message was above its `message_size`."
    return closing.extra or ""


async def _refusal(response: aiohttp.ClientResponse) -> errors.BridgeError:
    body = (await response.content.read(4096)).decode(errors="replace")
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        return errors.from_json(json.loads(body)["error"])
    detail = body[:200] if response.content_type == "text/plain" else ""
    return errors.Disconnected(f"{response.url} answers HTTP {response.status}. {detail}".strip())


def _unreachable(url: URL, error: Exception) -> errors.Disconnected:
    match error:
        case aiohttp.ClientConnectorCertificateError(certificate_error=cause):
            reason = getattr(cause, "verify_message", cause)
            cure = f"its certificate is not trusted ({reason}). Give the CA file that signed it"
        case aiohttp.ClientSSLError():
            cure = "TLS failed. If the bridge has no `tls`, the URL starts with http"
        case aiohttp.ClientConnectorDNSError():
            cure = "that name is unknown"
        case aiohttp.ClientConnectorError():
            cure = "nothing listens there, or there is no route. Is `fmbridge serve` running?"
        case TimeoutError():
            cure = "it does not answer. Is this the HTTP port?"
        case _:
            cure = "it is no WebSocket. Is this the HTTP port, and does it need https://?"
    return errors.Disconnected(f"Cannot reach {url.origin()}: {cure}{'' if '?' in cure else '.'}")
