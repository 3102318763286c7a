"""The plainest possible host for each wire: bytes out, bytes in."""

import contextlib
import os
import select
import socket

import can
from pyocd.core.helpers import ConnectHelper
from pyocd.core.session import Session

DEADLINE = 10
#: How long a test listens to be sure of silence.
QUIET = 0.03


def read_exactly(descriptor, size):
    data = b""
    while len(data) < size:
        assert select.select([descriptor], [], [], DEADLINE)[0], f"only {data.hex()} came"
        piece = os.read(descriptor, size - len(data))
        assert piece, f"closed after {data.hex()}"
        data += piece
    return data


def silent(descriptor):
    return not select.select([descriptor], [], [], QUIET)[0]


@contextlib.contextmanager
def serial_host(port):
    descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def can_host(link):
    settings = {key: link[key] for key in ("interface", "channel", "bitrate")}
    return can.Bus(ignore_config=True, **settings, **link.get("options", {}))


def send_frames(bus, link, frames):
    for frame in frames:
        message = can.Message(
            arbitration_id=link["command_id"],
            is_extended_id=link["extended"],
            is_fd=link["fd"],
            data=bytes.fromhex(frame),
        )
        bus.send(message)


def next_frame(bus):
    message = bus.recv(DEADLINE)
    assert message is not None
    return message.data.hex()


def net_host(simulator, transport):
    host = socket.socket(type=socket.SOCK_STREAM if transport == "tcp" else socket.SOCK_DGRAM)
    host.settimeout(DEADLINE)
    host.connect((simulator.host, simulator.port))
    return host


@contextlib.contextmanager
def probe_host(simulator):
    (probe,) = ConnectHelper.get_all_connected_probes(blocking=False, unique_id=simulator.address)
    with Session(
        probe,
        connect_mode="attach",
        target_override="cortex_m",
        resume_on_disconnect=False,
        no_config=True,
        user_script=os.devnull,
    ) as session:
        yield session.target
