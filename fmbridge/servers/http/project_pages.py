"""A project's control page over HTTP, under /boards/NAME/project/."""

import asyncio
import codecs
import mimetypes
import re
from pathlib import Path

from aiohttp import web

from fmbridge.data.projects.model import Project
from fmbridge.data.projects.site import Site
from fmbridge.servers.project_urls import page_url
from fmbridge.text import decode_text

_HEADERS = {"Cache-Control": "no-cache", "Vary": "Accept"}
_LARGEST_PAGE = 16 << 20
#: Pages connect to localhost, which from another machine is not the bridge. This script mends that.
_SCRIPT = b'<script src="/_fmbridge/project-page.js"></script>'
#: What must stay first, or the browser would lay the page out by older rules.
_PROLOGUE = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s+|<!--.*?-->|<[!?][^>]*>)*+", re.DOTALL)


async def respond(
    project: Project, board: str, path: str, *, is_for_browser: bool
) -> web.StreamResponse | None:
    if not path.strip("/"):
        url = await asyncio.to_thread(page_url, project, board)
        return None if url is None else web.Response(status=307, headers={"Location": url})
    found = await asyncio.to_thread(_content, project, path, is_for_browser)
    if isinstance(found, Path):
        return web.FileResponse(found, headers=_HEADERS)
    if found is None:
        return None
    content_type = mimetypes.guess_type(path)[0] or "application/octet-stream"
    return web.Response(body=found, content_type=content_type, headers=_HEADERS)


def _content(project: Project, path: str, is_for_browser: bool) -> Path | bytes | None:
    found = Site.of(project).find(path)
    if found is None or not path.lower().endswith((".htm", ".html")):
        # A folder's index is not served under the folder's name, where it would lack the script.
        is_index = isinstance(found, Path) and found.suffix.lower() == ".html"
        return None if is_index else found
    if not is_for_browser:
        return found
    if isinstance(found, bytes):
        return _with_script(found)
    try:
        return _with_script(found.read_bytes()) if found.stat().st_size < _LARGEST_PAGE else None
    except OSError:
        return None


def _with_script(page: bytes) -> bytes:
    if page.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        page = decode_text(page, "replace").encode("utf-8-sig")
    start = prologue.end() if (prologue := _PROLOGUE.match(page)) else 0
    return page[:start] + _SCRIPT + page[start:]
