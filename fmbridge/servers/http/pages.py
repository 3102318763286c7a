"""Files over HTTP: the dashboard, the script for Lite pages, and the user's own `web_root`."""

import asyncio
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from fmbridge.servers.http.guard import TOKEN_COOKIE, HttpRules, is_token

_STATIC = Path(__file__).parents[1] / "static"
_DASHBOARD = Path(__file__).parents[2] / "dashboard"
#: Under a prefix that the user's own pages are unlikely to want.
_ASSETS = "/_fmbridge/"
_LITE_SCRIPTS = ("/freemaster-client.js", "/simple-jsonrpc-js.js")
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


async def our_file(path: str) -> web.FileResponse | None:
    """These tell nothing of any board, so they need no token: the dashboard must ask for it."""
    if path == "/":
        return dashboard()
    file = None
    if path in _LITE_SCRIPTS:
        file = _STATIC / "lite" / path[1:]
    elif path.startswith(_ASSETS):
        file = await asyncio.to_thread(_find, _DASHBOARD, path.removeprefix(_ASSETS))
    return None if file is None else web.FileResponse(file, headers=_OUR_HEADERS)


async def users_file(path: str, web_root: Path) -> web.StreamResponse | None:
    file = await asyncio.to_thread(_find, web_root, path)
    if file is None:
        return None
    if file.name == "index.html" and not path.endswith(("/", ".html")):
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


def _find(root: Path, path: str) -> Path | None:
    """Return the file inside `root`. Hidden files, and links that lead out, do not count."""
    parts = [part for part in path.split("/") if part]
    if any(part.startswith(".") for part in parts):
        return None
    try:
        file = root.joinpath(*parts)
        file = (file / "index.html" if file.is_dir() else file).resolve()
        return file if file.is_relative_to(root.resolve()) and file.is_file() else None
    except (OSError, ValueError, RuntimeError):
        return None
