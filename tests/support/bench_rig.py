"""The contenders, each in front of a board of its own."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
import tty
from typing import NamedTuple

from tests.bench.boards import SCRATCH
from tests.support.bridge import FMBRIDGE, free_port, to_toml, with_ports
from tests.support.connecting import port_flags

SCATTERED = [SCRATCH + 64 * n for n in range(8)]
NAMES = [f"v{n}" for n in range(8)]


class Served(NamedTuple):
    pid: int
    frame_ports: list
    http_port: int


class Rig(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder = folder

    def spawn(self, command, **options):
        process = self.enter_context(subprocess.Popen(command, **options))
        self.callback(process.terminate)
        return process

    def keep_cores_awake(self):
        """An idle core takes long to wake, and that would swamp what is being measured."""
        for core in os.sched_getaffinity(0):
            self.spawn(
                ["taskset", "-c", str(core), "chrt", "-i", "0", "sh", "-c", "while :; do :; done"]
            )

    def boards(self, baud, count=1):
        return [link["port"] for link in self.links(baud, count)]

    def links(self, baud, count=1, without=()):
        command = [sys.executable, "-m", "tests.bench.boards", json.dumps([count, baud, without])]
        process = self.spawn(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        return json.loads(process.stdout.readline())

    def direct(self, baud):
        descriptor = os.open(self.boards(baud)[0], os.O_RDWR | os.O_NOCTTY)
        self.callback(os.close, descriptor)
        tty.setraw(descriptor)
        return descriptor

    def socat(self, baud):
        port = free_port()
        listen = f"TCP-LISTEN:{port},bind=127.0.0.1,reuseaddr,nodelay"
        self.spawn(["socat", listen, f"{self.boards(baud)[0]},raw,echo=0"])
        return self.enter_context(connect(port)).fileno()

    def ser2net(self, baud):
        port = free_port()
        settings = self._folder / f"ser2net-{port}.yaml"
        settings.write_text(
            "connection: &board\n"
            f"  accepter: tcp(nodelay),127.0.0.1,{port}\n"
            f"  connector: serialdev(nouucplock),{self.boards(baud)[0]},115200n81,local\n"
            "  options: {chardelay: false, mdns: false}\n"
        )
        self.spawn(["ser2net", "-n", "-c", settings], stderr=subprocess.DEVNULL)
        connection = self.enter_context(connect(port))
        time.sleep(0.5)  # it opens the pty only now, and discards what comes before
        return connection.fileno()

    def fmbridge(self, baud, count=1, without=(), program=(FMBRIDGE,), **tables):
        variables = [
            {"name": name, "addr": address, "type": "uint", "size": 4}
            for name, address in zip(NAMES, SCATTERED, strict=True)
        ]
        boards = {
            f"b{n}": {"link": link, "variables": variables} | tables
            for n, link in enumerate(self.links(baud, count, without))
        }
        document = with_ports({"storage": {"dir": f"state-{free_port()}"}, "boards": boards})
        ports = [
            int(t["listen"].split(":")[1]) for t in (*document["boards"].values(), document["http"])
        ]
        settings = self._folder / f"fmbridge-{ports[0]}.toml"
        settings.write_text(to_toml(document))
        process = self.spawn([*program, "serve", "--config", settings], stderr=subprocess.DEVNULL)
        wait_until_healthy(ports[-1])
        return Served(process.pid, ports[:-1], ports[-1])

    def connect(self, served, round_trip, *flags):
        """Return the frame port of a `fmbridge connect` that is so far from the bridge."""
        proxy = [
            sys.executable,
            "-m",
            "tests.support.distance",
            str(served.http_port),
            str(round_trip),
        ]
        url = self.spawn(proxy, stdout=subprocess.PIPE, text=True).stdout.readline().strip()
        port, http_port = free_port(), free_port()
        ports = port_flags([port, http_port, 0])
        self.spawn([FMBRIDGE, "connect", url, *ports, *flags], stdout=subprocess.DEVNULL)
        wait_until_healthy(http_port)
        return port


def wait_until_healthy(port):
    for _ in range(3000):
        with connect(port) as http:
            http.sendall(b"GET /health HTTP/1.0\r\n\r\n")
            if b" 200 " in http.recv(64):
                return
        time.sleep(0.01)
    raise TimeoutError("fmbridge did not come online")


def connect(port):
    for _ in range(3000):
        with contextlib.suppress(ConnectionRefusedError):
            connection = socket.create_connection(("127.0.0.1", port))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return connection
        time.sleep(0.01)
    raise TimeoutError(f"nothing listens on port {port}")
