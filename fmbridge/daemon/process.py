"""The daemon as a process: its event loop, its signals and its end."""

import asyncio
import logging
import resource
import signal
from collections.abc import Callable
from contextlib import suppress

from fmbridge.config.models import Settings
from fmbridge.daemon.bridge import Bridge
from fmbridge.errors import ConfigError, StartError

logger = logging.getLogger(__name__)

_OPEN_FILES = 1 << 16


def run(load_settings: Callable[[], Settings]) -> None:
    """Serve until SIGTERM or SIGINT; SIGHUP loads the settings again.

    Raises ConfigError or StartError if it cannot start.
    """
    settings = load_settings()
    _raise_file_limit()
    with asyncio.Runner(loop_factory=_fastest_loop()) as runner:
        runner.run(_serve(settings, load_settings))


async def _serve(settings: Settings, load_settings: Callable[[], Settings]) -> None:
    loop = asyncio.get_running_loop()
    stop, signalled = asyncio.Event(), asyncio.Event()

    def request_stop() -> None:
        stop.set()
        signalled.set()

    loop.add_signal_handler(signal.SIGTERM, request_stop)
    loop.add_signal_handler(signal.SIGINT, request_stop)
    loop.add_signal_handler(signal.SIGHUP, signalled.set)
    bridge = Bridge()
    try:
        await bridge.apply(settings)
        _announce(settings)
        while await signalled.wait() and not stop.is_set():
            signalled.clear()
            await _reload(bridge, load_settings)
    finally:
        await bridge.stop()
    logger.info("stopped")


async def _reload(bridge: Bridge, load_settings: Callable[[], Settings]) -> None:
    try:
        settings = await asyncio.to_thread(load_settings)
        await bridge.apply(settings)
    except (ConfigError, StartError) as error:
        for line in str(error).splitlines():
            logger.error("not reloaded, nothing has changed: %s", line)
    else:
        logger.info("settings reloaded")
        _announce(settings)


def _announce(settings: Settings) -> None:
    for name, board in settings.boards.items():
        if board.listen is not None:
            logger.info("%s: frames on %s (TCP and UDP)", name, board.listen)
    scheme = "https" if settings.http.tls else "http"
    logger.info("dashboard and JSON-RPC on %s://%s/", scheme, settings.http.listen)


def _fastest_loop() -> Callable[[], asyncio.AbstractEventLoop] | None:
    try:
        import uvloop
    except ImportError:  # it has no wheel for 32-bit Arm
        return None
    return uvloop.new_event_loop


def _raise_file_limit() -> None:
    """So that our own limit on connections is met first: it refuses more clearly."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
