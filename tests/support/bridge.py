"""A real bridge for a test: in the test's own event loop, or as the installed command."""

import asyncio
import contextlib
import json
import os
import random
import socket
import subprocess
import sys
from pathlib import Path

import aiohttp

from fmbridge.config.loading import validate
from fmbridge.daemon.bridge import Bridge
from tests.support import frames
from tests.support.rpc import RpcSocket

FMBRIDGE = str(Path(sys.executable).with_name("fmbridge"))
_claims = []


def free_port():
    """Return a port below the ephemeral range that no other test process will take."""
    while True:
        port = random.SystemRandom().randrange(12000, 30000)
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0fmbridge-test-port-{port}")
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                with socket.socket(type=kind) as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > 64:
            _claims.pop(0).close()
        return port


async def until(condition, timeout=20):
    """Wait until `condition()`, which may be async, is true, and return its value."""
    async with asyncio.timeout(timeout):
        while True:
            value = condition()
            if value := (await value if asyncio.iscoroutine(value) else value):
                return value
            await asyncio.sleep(0.01)


def with_ports(document, host="127.0.0.1"):
    """Return the settings with a free port for each `listen` that they leave out."""
    boards = document.get("boards", {"demo": {"link": {"kind": "simulator"}}})
    return document | {
        "http": {"listen": f"{host}:{free_port()}"} | document.get("http", {}),
        "boards": {name: {"listen": f"{host}:{free_port()}"} | b for name, b in boards.items()},
    }


def to_toml(document):
    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {inline(v)}" for k, v in value.items()) + "}"
        if isinstance(value, list | tuple):
            return "[" + ", ".join(map(inline, value)) + "]"
        return json.dumps(str(value) if isinstance(value, Path) else value)

    return "".join(f"{key} = {inline(value)}\n" for key, value in document.items())


class Doors:
    """The ways in to a running bridge. Whatever they open is closed with them."""

    def __init__(self, document, host="127.0.0.1", make_socket=socket.socket):
        self.document = document
        self.host = host
        self._make_socket = make_socket
        self._clients = []
        connector = aiohttp.TCPConnector(limit=0, socket_factory=lambda a: make_socket(*a[:3]))
        self.http = aiohttp.ClientSession(connector=connector)

    @property
    def http_port(self):
        return _port_of(self.document["http"]["listen"])

    @property
    def url(self):
        return f"http://{self.host}:{self.http_port}"

    def frame_port(self, board=None):
        boards = self.document["boards"]
        return _port_of(boards[board or next(iter(boards))]["listen"])

    async def frames(self, transport="tcp", board=None):
        port = self.frame_port(board)
        self._clients.append(await frames.connect(self.host, port, transport, self._make_socket))
        return self._clients[-1]

    async def rpc(self, path="/", *, desktop=False, **options):
        port = _port_of(self.document["http"]["desktop_listen"]) if desktop else self.http_port
        url = f"http://{self.host}:{port}{path}"
        return RpcSocket(await self.http.ws_connect(url, max_msg_size=0, **options))

    async def post(self, method, *params, path="/rpc", **options):
        """Return the HTTP status and the envelope."""
        call = {"jsonrpc": "2.0", "id": 1, "method": method, "params": list(params)}
        async with self.http.post(self.url + path, json=call, **options) as response:
            body = await response.json()
            return response.status, body.get("result", body)

    async def health(self):
        async with self.http.get(f"{self.url}/health") as response:
            return response.status, await response.json()

    async def online(self):
        async def healthy():
            with contextlib.suppress(aiohttp.ClientError):
                return (await self.health())[0] == 200

        await until(healthy, 30)

    async def close(self):
        for client in self._clients:
            client.close()
        await self.http.close()


def _port_of(listen):
    return int(listen.rpartition(":")[2])


@contextlib.asynccontextmanager
async def running_bridge(document=None, *, folder=None, online=True):
    """Serve settings shaped like the TOML file. `doors.bridge` is the Bridge itself."""
    doors = Doors(with_ports(document or {}))
    doors.bridge = bridge = Bridge()
    try:
        await bridge.apply(validate(doors.document, "test", folder or Path.cwd()))
        doors.board = next(iter(bridge.hub.boards.values())).board
        if online:
            await until(lambda: all(s.board.online for s in bridge.hub.boards.values()), 30)
        yield doors
    finally:
        await doors.close()
        await bridge.stop()


@contextlib.asynccontextmanager
async def running_daemon(
    document, folder, *, online=True, prefix=(), env=None, listen="127.0.0.1", **door_options
):
    """Run `fmbridge serve`. Adds `doors.process`, `doors.config` and `doors.log()`."""
    doors = Doors(with_ports(document, listen), **door_options)
    doors.config = folder / "fmbridge.toml"
    doors.config.write_text(to_toml(doors.document))
    log = folder / "fmbridge.log"
    doors.log = log.read_text
    with log.open("w") as output:
        doors.process = process = subprocess.Popen(
            [*prefix, FMBRIDGE, "serve", "--config", doors.config],
            stdout=output,
            stderr=output,
            env=os.environ | (env or {}),
        )
    try:
        await until(lambda: "JSON-RPC on" in doors.log() or process.poll() is not None, 30)
        assert process.poll() is None, doors.log()
        if online:
            await doors.online()
        yield doors
    finally:
        await doors.close()
        process.terminate()
        try:
            await asyncio.to_thread(process.wait, 10)
        finally:
            process.kill()
    assert "Traceback" not in doors.log(), doors.log()
