"""The daemon's end of the health check."""

import asyncio
import logging
import os

from fmbridge.daemon.healthcheck import HEALTHY, SOCKET_VARIABLE
from fmbridge.daemon.status_line import status_line
from fmbridge.servers.hub import Hub

logger = logging.getLogger(__name__)


async def serve_status(hub: Hub) -> asyncio.Server | None:
    """Give each connection one line, if the environment names a socket for that."""

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        healthy = all(served.board.online for served in hub.boards.values())
        writer.write(f"{HEALTHY if healthy else 'degraded'}: {status_line(hub)}\n".encode())
        writer.close()

    if not (path := os.environ.get(SOCKET_VARIABLE)):
        return None
    try:
        return await asyncio.start_unix_server(answer, path)
    except OSError as error:
        logger.warning("the health check will fail: %s=%s: %s", SOCKET_VARIABLE, path, error)
        return None
