"""`fmbridge connect` for a test: in the test's own event loop, or as the installed command."""

import asyncio
import contextlib
import signal
import subprocess

from fmbridge.client.transport import Options
from fmbridge.client.transports import board_url
from fmbridge.remote.local_ports import LocalPorts, Ports
from fmbridge.remote.uplink import Uplink
from tests.support.bridge import FMBRIDGE, Doors, free_port, until
from tests.support.distance import Distance


def port_flags(ports):
    names = ("--port", "--http-port", "--desktop-port")
    return [f"{name}={port}" for name, port in zip(names, ports, strict=True)]


@contextlib.asynccontextmanager
async def local_doors(ports, **options):
    frames, http, desktop = (f"127.0.0.1:{port}" for port in ports)
    http = {"listen": http, "desktop_listen": desktop}
    doors = Doors({"http": http, "boards": {"far": {"listen": frames}}}, **options)
    try:
        yield doors
    finally:
        await doors.close()


@contextlib.asynccontextmanager
async def connected(bridge, round_trip=0.0, *, board=None, token=None, control=None, **serving):
    """Yield the local Doors. They have the proxy on the way to the bridge as `.distance`."""
    async with contextlib.AsyncExitStack() as stack:
        distance = await stack.enter_async_context(Distance(bridge.http_port, round_trip))
        ports = LocalPorts(Ports(free_port(), free_port(), free_port()))
        stack.callback(ports.close)
        uplink = await Uplink.start(board_url(distance.url, board), Options(token), control)
        stack.push_async_callback(uplink.close)
        await stack.enter_async_context(ports.serving(uplink, **serving))
        doors = await stack.enter_async_context(local_doors(ports.numbers))
        stack.callback(distance.flowing.set)
        doors.distance = distance
        yield doors


@contextlib.asynccontextmanager
async def connect_command(url, folder, *flags, prefix=(), **door_options):
    """Yield the local Doors, with `.process` and `.log()`. It is ended with Ctrl-C."""
    ports = [free_port() for _ in range(3)]
    log = folder / f"connect-{ports[0]}.log"
    with log.open("w") as output:
        command = [*prefix, FMBRIDGE, "connect", url, *port_flags(ports), *map(str, flags)]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        await until(lambda: "Desktop dialect" in log.read_text() or process.poll() is not None, 30)
        async with local_doors(ports, **door_options) as doors:
            doors.process, doors.log = process, log.read_text
            yield doors
    finally:
        process.send_signal(signal.SIGINT)
        try:
            await asyncio.to_thread(process.wait, 10)
        finally:
            process.kill()
    assert "Traceback" not in log.read_text(), log.read_text()
