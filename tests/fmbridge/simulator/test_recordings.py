"""Every recorded exchange, through the real wire, byte for byte.

Silence needs no waiting: a reply too many would come before the next one that is compared.
"""

import contextlib
import os

import pytest

from fmbridge.simulator.transports.can import CanSimulator
from fmbridge.simulator.transports.net import NetSimulator
from fmbridge.simulator.transports.probe import ProbeSimulator
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support import hosts, recordings
from tests.support.recorded_boards import board_for

RECORDINGS = [(folder, name) for folder in ("v4", "legacy") for name in recordings.names(folder)]


def replay_serial(board, header, lines):
    unasked = b""
    with SerialSimulator(board) as simulator, hosts.serial_host(simulator.port) as port:
        for line in lines:
            if "unsolicited" in line:
                unasked = bytes.fromhex(line["unsolicited"])
                assert hosts.read_exactly(port, len(unasked)) == unasked
                continue
            os.write(port, bytes.fromhex(line["wire_request"]))
            expected = bytes.fromhex(line["wire_response"] or "")
            heard = hosts.read_exactly(port, len(expected))
            while unasked and heard.startswith(unasked):
                heard = heard[len(unasked) :] + hosts.read_exactly(port, len(unasked))
            assert heard.hex() == expected.hex(), line["note"]
        assert hosts.silent(port)


def replay_can(board, header, lines):
    unasked = None
    fd = header.get("transport") == "canfd"
    with CanSimulator(board, fd=fd) as simulator, hosts.can_host(simulator.link) as bus:
        for line in lines:
            if "unsolicited" in line:
                (unasked,) = line["unsolicited"]
                assert hosts.next_frame(bus) == unasked
                continue
            hosts.send_frames(bus, simulator.link, line.get("can_request", line["wire_request"]))
            for expected in line.get("can_response", line["wire_response"]) or []:
                while (heard := hosts.next_frame(bus)) == unasked:
                    pass
                assert heard == expected, line["note"]
        assert bus.recv(hosts.QUIET) is None


def replay_net(board, header, lines):
    transport, sockets = header["transport"], {}
    with NetSimulator(board, transport) as simulator, contextlib.ExitStack() as stack:
        for line in lines:
            if "close" in line:
                sockets.pop(line["close"]).close()
                continue
            if (name := line["session"]) not in sockets:
                kind = "udp" if name == "udp" else transport
                sockets[name] = stack.enter_context(hosts.net_host(simulator, kind))
            sockets[name].send(bytes.fromhex(line["wire_request"]))
            if line.get("closed"):
                assert sockets.pop(name).recv(1) == b"", line["note"]
            elif line["wire_response"]:
                assert sockets[name].recv(4096).hex() == line["wire_response"], line["note"]
        assert all(hosts.silent(host) for host in sockets.values())


def replay_pdbdm(board, header, lines):
    legacy = "mailbox" in header
    address = header["mailbox"]["address"] if legacy else header["buffer_address"]
    state = address + (3 if legacy else 4)
    with (
        ProbeSimulator(board, mailbox_address=address) as simulator,
        hosts.probe_host(simulator) as chip,
    ):

        def holds(start, expected):
            return bytes(chip.read_memory_block8(start, len(expected) // 2)).hex() == expected

        if legacy:
            assert holds(address, header["mailbox"]["header"] + "01")
            assert holds(
                address + header["mailbox"]["trailer_offset"], header["mailbox"]["trailer"]
            )
        else:
            assert holds(address, header["buffer_idle"])
        for line in lines:
            chip.write_memory_block8(
                state + 1, bytes.fromhex(line["wire_request"])[0 if legacy else 5 :]
            )
            chip.write8(state, 2)
            assert chip.read8(state) == line.get("state_after", 8), line["note"]
            if line["wire_response"]:
                assert holds(state + 1 if legacy else address, line["wire_response"]), line["note"]
    assert simulator.chip.disturbances == []


REPLAYS = {
    "serial": replay_serial,
    "can": replay_can,
    "canfd": replay_can,
    "tcp": replay_net,
    "udp": replay_net,
    "pdbdm": replay_pdbdm,
}


@pytest.mark.parametrize(("folder", "name"), RECORDINGS)
def test_simulator_answers_as_the_real_driver_did(folder, name):
    board = board_for(folder, name)
    first, *lines = recordings.lines(folder, name)
    header = first["board"]

    def steps():
        for line in lines:
            if "tick" in line:
                board.tick(line["tick"])
            elif "expect" not in line:
                yield line

    REPLAYS[header.get("transport") or header["link"]](board, header, steps())
    assert board.crashed == any(line.get("crashed") for line in lines)
    harmful = any(line.get("undefined") or "HAZARD" in line.get("note", "") for line in lines)
    assert not board.crashes or harmful or name == "full-errors"
