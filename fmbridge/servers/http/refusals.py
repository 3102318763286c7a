"""Errors as HTTP responses, in the same envelope as the API's."""

from aiohttp import web

from fmbridge.errors import BadArgument, BridgeError, Forbidden
from fmbridge.servers.http.guard import TokenNeeded
from fmbridge.servers.rpc.dispatch import failure
from fmbridge.strict_json import dumps


class HttpRefusal(BadArgument):
    def __init__(self, http_status: int, message: str, kind: str = BadArgument.kind) -> None:
        super().__init__(message)
        self.http_status = http_status
        self.kind = kind


def json_response(text: str, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.Response(text=text, status=status, content_type="application/json", headers=headers)


def refusal_response(error: BridgeError) -> web.Response:
    response = json_response(dumps(failure(error)), 403 if isinstance(error, Forbidden) else 500)
    if isinstance(error, HttpRefusal):
        response.set_status(error.http_status)
    elif isinstance(error, TokenNeeded):
        response.set_status(401)
        response.headers["WWW-Authenticate"] = "Bearer"
    response.force_close()  # its body may be unread
    return response
