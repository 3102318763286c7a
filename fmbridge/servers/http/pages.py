"""Files over HTTP: the dashboard, the script for Lite pages, and the user's own `web_root`."""

import asyncio
import logging
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from fmbridge.data.projects.site import file_inside
from fmbridge.servers.http.bundles import bundle
from fmbridge.servers.http.guard import TOKEN_COOKIE, HttpRules, is_token

logger = logging.getLogger(__name__)

_STATIC = Path(__file__).parents[1] / "static"
_DASHBOARD = Path(__file__).parents[2] / "dashboard"
#: Under a prefix that the user's own pages are unlikely to want.
_ASSETS = "/_fmbridge/"
_LITE_SCRIPTS = ("/freemaster-client.js", "/simple-jsonrpc-js.js")
_BUNDLES = {f"{_ASSETS}main.js": "text/javascript", f"{_ASSETS}styles/all.css": "text/css"}
_OUR_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def dashboard() -> web.FileResponse:
    return web.FileResponse(_DASHBOARD / "index.html", headers=_OUR_HEADERS)


async def our_file(path: str, request: web.BaseRequest) -> web.StreamResponse | None:
    """These tell nothing of any board, so they need no token: the dashboard must ask for it."""
    if path == "/":
        return dashboard()
    if path in _BUNDLES:
        return await _bundled(_DASHBOARD / path.removeprefix(_ASSETS), _BUNDLES[path], request)
    file = None
    if path in _LITE_SCRIPTS:
        file = _STATIC / "lite" / path[1:]
    elif path == f"{_ASSETS}project-page.js":
        file = _STATIC / "project-page.js"
    elif path.startswith(_ASSETS):
        file = await asyncio.to_thread(file_inside, _DASHBOARD, path.removeprefix(_ASSETS))
    return None if file is None else web.FileResponse(file, headers=_OUR_HEADERS)


async def _bundled(entry: Path, content_type: str, request: web.BaseRequest) -> web.StreamResponse:
    try:
        whole = await asyncio.to_thread(bundle, entry)
    except ValueError as error:
        logger.warning("the dashboard loads file by file, which is slower: %s", error)
        return web.FileResponse(entry, headers=_OUR_HEADERS)
    headers = _OUR_HEADERS | {"ETag": f'W/"{whole.etag}"', "Vary": "Accept-Encoding"}
    if any(tag.value == whole.etag for tag in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    body = whole.content
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        body, headers["Content-Encoding"] = whole.gzipped, "gzip"
    return web.Response(body=body, headers=headers, content_type=content_type, charset="utf-8")


async def users_file(path: str, web_root: Path) -> web.StreamResponse | None:
    file = await asyncio.to_thread(file_inside, web_root, path)
    if file is None:
        return None
    if file.name.lower() == "index.html" and not path.lower().endswith(("/", ".html")):
        # Without the slash, the page's relative links would start one folder too high.
        return web.Response(status=308, headers={"Location": f"/{quote(path.lstrip('/'))}/"})
    return web.FileResponse(file, headers={"Cache-Control": "no-cache"})


def remember_token(
    request: web.BaseRequest, response: web.StreamResponse, rules: HttpRules
) -> None:
    """After one visit with ?token=, a Lite page that knows nothing of tokens works unchanged."""
    if is_token(token := request.query.get("token", ""), rules):
        response.set_cookie(
            TOKEN_COOKIE,
            quote(token, safe=""),
            httponly=True,
            samesite="Strict",
            secure=request.secure,
        )
