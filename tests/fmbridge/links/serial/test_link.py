import asyncio
import fcntl
import os
import subprocess
import sys
import termios
import threading
import tty

import pytest

from fmbridge.errors import DamagedReply, LinkLost, NoReply
from fmbridge.links.serial import SerialLink, local
from fmbridge.links.settings import SerialSettings
from fmbridge.protocol.messages import V4, Exchange
from tests.support.frames import crc8
from tests.support.needs import require

READ = Exchange(V4, 0x21, bytes.fromhex("800202"), 2)
REQUEST, REPLY = bytes.fromhex("2b 21 03 80 02 02 13"), bytes.fromhex("2b 00 2b 2b 01 3e")
FENCE, REFUSAL = bytes.fromhex("2b 00 00 00"), bytes.fromhex("2b 81 8e")


class Cable:
    def __init__(self):
        self.board, self.port = os.openpty()
        tty.setraw(self.port)
        self.name = os.ttyname(self.port)
        self.links = []

    async def link(self, **settings):
        self.links.append(SerialLink(SerialSettings(port=self.name, **settings)))
        await self.links[-1].open()
        return self.links[-1]

    async def exchange(self, link, answer, timeout=10, fenced=None):
        reply = asyncio.create_task(link.exchange(READ, timeout))
        assert await asyncio.to_thread(os.read, self.board, 64) == REQUEST
        os.write(self.board, answer)
        if fenced:
            assert await asyncio.to_thread(os.read, self.board, 64) == FENCE
            os.write(self.board, fenced)
        return await reply


@pytest.fixture
async def cable():
    cable = Cable()
    yield cable
    for link in cable.links:
        await link.close()
    os.close(cable.board)
    os.close(cable.port)


async def test_a_reply_is_found_behind_boot_text(cable):
    link = await cable.link()
    assert (await cable.exchange(link, b"boot v1.2\r\n" + REPLY, fenced=REFUSAL)).data == b"+\1"
    assert (link.strays, link.unexpected) == (11, 0)


@pytest.mark.parametrize("trailer", [b"", b"\0", b"\r\n"])
async def test_text_inside_a_reply_is_found_out_although_the_check_passes(cable, trailer):
    link = await cable.link()
    await cable.exchange(link, b"hello\n" + REPLY + trailer, fenced=REFUSAL + trailer)
    assert crc8(b"\0hbt") == 0  # so the first three letters make a good reply
    with pytest.raises(DamagedReply):
        await cable.exchange(link, b"+\0hbt", fenced=b"yz\n" + REPLY[2:] + trailer + REFUSAL)


@pytest.mark.parametrize("declared", [False, True])
async def test_an_echo_is_no_noise(cable, declared):
    link = await cable.link(echo=declared)
    assert (await cable.exchange(link, REQUEST + REPLY)).data == b"\x2b\x01"
    assert link.unexpected == 0


async def test_a_declared_echo_that_is_damaged_spoils_the_reply(cable):
    with pytest.raises(DamagedReply, match="echo"):
        await cable.exchange(await cable.link(echo=True), REQUEST[:-1] + b"\0" + REPLY)


async def test_half_a_reply_is_no_reply(cable):
    with pytest.raises(NoReply):
        await cable.exchange(await cable.link(), REPLY[:-1], timeout=0.05)


async def test_an_unplug_fails_the_waiting_request_at_once(cable):
    link = await cable.link()
    waiting = asyncio.create_task(link.exchange(READ, 100))
    await asyncio.to_thread(os.read, cable.board, 64)
    with open(os.devnull) as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), cable.board)
    with pytest.raises(LinkLost, match="cable"):
        await waiting


async def test_a_port_that_takes_no_more_fails_and_does_not_hang(cable):
    link = await cable.link(baud=4_000_000)
    flood = Exchange(V4, 0x23, bytes(250), 0)
    with pytest.raises(LinkLost):
        for _ in range(2000):
            with pytest.raises(NoReply):
                await link.exchange(flood, 0)


async def test_a_missing_port_names_the_cure(tmp_path):
    with pytest.raises(LinkLost, match=r"ttyACM9 does not exist.*fmbridge ports") as error:
        await SerialLink(SerialSettings(port=str(tmp_path / "ttyACM9"))).open()
    assert error.value.cause == "port_missing"


async def test_a_file_that_is_no_port_is_named(tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(LinkLost, match="Check that it is a serial port"):
        await SerialLink(SerialSettings(port=str(tmp_path / "notes"))).open()


async def test_the_port_is_exclusive_until_it_is_closed(cable, monkeypatch):
    monkeypatch.setattr(local, "_PTY_MAJORS", ())  # as if it were a UART
    first = await cable.link()
    with pytest.raises(LinkLost, match="Another program") as error:
        await cable.link()
    assert error.value.cause == "port_busy"
    get_exclusive = 0x80045440  # TIOCGEXCL: it keeps out even those who ask for no lock
    assert any(fcntl.ioctl(cable.port, get_exclusive, bytes(4)))
    await first.close()
    await first.close()
    assert not any(fcntl.ioctl(cable.port, get_exclusive, bytes(4)))
    assert (await cable.exchange(await cable.link(), REPLY)).ok


def test_a_forbidden_port_names_its_group(cable):
    require(os.geteuid() == 0, "root, to become another user")
    script = f"""
import asyncio, concurrent.futures.thread, os
from fmbridge.links.settings import SerialSettings
from fmbridge.links.serial import SerialLink
link = SerialLink(SerialSettings(port={cable.name!r}))
os.setgid(65534); os.setuid(65534)
try:
    asyncio.run(link.open())
except Exception as error:
    print(error.cause, error)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.startswith("port_denied No permission")
    assert "usermod -aG" in output


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, []), ({"dtr": True}, [termios.TIOCMBIS]), ({"rts": False}, [termios.TIOCMBIC])],
)
async def test_dtr_and_rts_change_only_when_told(cable, monkeypatch, settings, expected):
    attributes = termios.tcgetattr(cable.port)
    attributes[2] |= termios.HUPCL
    termios.tcsetattr(cable.port, termios.TCSANOW, attributes)
    calls, ioctl = [], fcntl.ioctl

    def spy(descriptor, request, *rest):
        calls.append((request, threading.current_thread()))
        return ioctl(descriptor, request, *rest)

    monkeypatch.setattr(fcntl, "ioctl", spy)  # a pty has no such lines to look at
    await (await cable.link(**settings)).close()
    line_changes = (termios.TIOCMBIS, termios.TIOCMBIC, termios.TIOCMSET)
    assert [request for request, _ in calls if request in line_changes] == expected
    assert termios.TIOCGSERIAL in [request for request, _ in calls]  # asking for low latency
    assert threading.current_thread() not in [thread for _, thread in calls]
    assert not termios.tcgetattr(cable.port)[2] & termios.HUPCL
