"""Announcing and discovering. Whatever touches a network runs in namespaces of its own."""

import asyncio
import contextlib
import json
import random
import signal
import socket
import subprocess
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path

import pytest
from zeroconf import DNSIncoming, DNSService, DNSText

from fmbridge.config.loading import validate
from fmbridge.daemon.mdns.offers import Offer, offers_for
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import FMBRIDGE, running_daemon, to_toml, until
from tests.support.namespaces import two_machines

SIMULATOR = {"link": {"kind": "simulator"}}
GROUP = "224.0.0.251"
LAB, OFFICE = "192.0.2.1", "198.51.100.1"
INTERFACES = [IPv4Interface(f"{address}/24") for address in ("127.0.0.1", LAB, OFFICE)]


class Listener:
    """Keeps what a neighbour's mDNS cache would, and every byte heard."""

    def __init__(self, machine):
        self.socket = machine.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind((GROUP, 5353))
        membership = socket.inet_aton(GROUP) + socket.inet_aton(machine.address)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        self.socket.setblocking(False)
        self.heard = b""
        self._names = set()
        self.servers = set()

    def boards(self):
        with contextlib.suppress(BlockingIOError):
            while packet := self.socket.recv(9000):
                self.heard += packet
                for record in DNSIncoming(packet).answers():
                    if isinstance(record, DNSService):
                        self.servers.add(record.server)
                    if isinstance(record, DNSText):
                        (self._names.add if record.ttl else self._names.discard)(record.name)
        return sorted(name.split()[0] for name in self._names)

    async def until(self, *boards):
        await until(lambda: self.boards() == list(boards))


@pytest.fixture
def network():
    with two_machines() as (server, client):
        listener = Listener(client)
        with listener.socket:
            yield server, client, listener


def daemon_on(server, settings, folder):
    return running_daemon(settings, folder, online=False, prefix=server.prefix, listen="0.0.0.0")


async def discover(machine, *options):
    command = [*machine.prefix, FMBRIDGE, "discover", *options]
    return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)


async def test_discover_lists_the_open_board_and_nothing_is_heard_of_the_others(network, tmp_path):
    server, client, listener = network
    (tmp_path / "token").write_text("secret")
    with SerialSimulator(motor_board(frozen=True, remote=False), tmp_path / "tty") as wire:
        boards = {
            "motor": SIMULATOR,
            "hidden_by_setting": SIMULATOR | {"local_only": True},
            "hidden_by_flag": {"link": wire.link},
            "hidden_as_unknown": {"link": {"kind": "serial", "port": str(tmp_path / "absent")}},
        }
        settings = {"http": {"token_file": "token"}, "boards": boards}
        async with daemon_on(server, settings, tmp_path) as doors:
            await until(lambda: "hidden_by_flag: online" in doors.log())
            await until(lambda: "motor: announced" in doors.log())
            as_json, table = await asyncio.gather(
                discover(client, "--json", "--timeout", "3"), discover(server, "--timeout", "3")
            )
    (found,) = json.loads(as_json.stdout)
    url = f"http://{server.address}:{doors.http_port}/boards/motor"
    frames = f"{server.address}:{doors.frame_port()}"
    assert (found["url"], found["frames"], found["token"]) == (url, frames, True)
    assert table.stdout.splitlines()[1].split()[1:4] == ["motor", frames, url]
    await listener.until()  # it said goodbye
    assert b"motor" in listener.heard
    assert b"hidden" not in listener.heard
    assert b"secret" not in listener.heard
    assert doors.process.returncode == 0


@pytest.mark.parametrize("adapter", ["docker0", "renamed0"])
async def test_docker_on_both_machines_leads_nobody_astray(network, tmp_path, adapter):
    server, client, listener = network
    for machine in (server, client):
        machine.ip(f"link add {adapter} type veth peer name container0")
        machine.ip(f"addr add 172.17.0.1/16 dev {adapter}")
        for name in (adapter, "container0"):
            machine.ip(f"link set {name} up")
    where = {"prefix": server.prefix, "listen": "0.0.0.0", "host": server.address}
    async with running_daemon({}, tmp_path, make_socket=client.socket, **where) as doors:
        await listener.until("demo")
        (found,) = json.loads((await discover(client, "--json")).stdout)
        assert found["addresses"] == [server.address]
        if adapter == "docker0":  # then other people's browsers are not misled either
            assert socket.inet_aton("172.17.0.1") not in listener.heard
        (name,) = listener.servers
        for host, status in ((name, 200), (name[:-1], 200), ("fmbridge-0123456789.local", 403)):
            async with doors.http.get(f"{doors.url}/health", headers={"Host": host}) as response:
                assert response.status == status


async def test_announcements_follow_the_flag_and_reloads(network, tmp_path):
    server, _, listener = network
    with SerialSimulator(motor_board(frozen=True), tmp_path / "tty") as wire:
        settings = {"boards": {"a": {"link": wire.link}, "b": SIMULATOR}}
        async with daemon_on(server, settings, tmp_path) as doors:

            def reload(**tables):
                doors.config.write_text(to_toml(doors.document | tables))
                doors.process.send_signal(signal.SIGHUP)

            await listener.until("a", "b")
            wire.board = motor_board(frozen=True, remote=False)
            await listener.until("b")
            reload(http=doors.document["http"] | {"announce": False})
            await listener.until()
            wire.board = motor_board(frozen=True)
            reload()
            await listener.until("a", "b")
            reload(boards=doors.document["boards"] | {"b": SIMULATOR | {"local_only": True}})
            await listener.until("a")


async def test_an_address_that_comes_after_the_start_is_announced(network, tmp_path):
    server, client, listener = network
    server.ip("addr flush dev eth0")
    async with daemon_on(server, {}, tmp_path) as doors:
        assert "no IPv4 address" in (await discover(server)).stderr
        assert "No bridge has answered" in (await discover(client, "--timeout", "0.1")).stdout
        server.ip("addr add 192.0.2.77/24 dev eth0")
        await listener.until("demo")
        await until(lambda: "announced by mDNS on 192.0.2.77" in doors.log())


async def test_a_taken_mdns_port_is_a_warning_and_the_board_is_served(network, tmp_path):
    server, client, listener = network
    with server.socket(socket.AF_INET, socket.SOCK_DGRAM) as squatter:
        squatter.bind(("0.0.0.0", 5353))
        where = {"prefix": server.prefix, "listen": "0.0.0.0", "host": server.address}
        async with running_daemon({}, tmp_path, make_socket=client.socket, **where) as doors:
            await until(lambda: "cannot announce by mDNS" in doors.log())
            assert (await doors.health())[0] == 200
            squatter.close()
            await listener.until("demo")


@pytest.mark.parametrize(
    ("http", "frames", "allow", "expected"),
    [
        ("127.0.0.1", "127.0.0.1", None, []),
        ("0.0.0.0", "[::]", None, [([LAB, OFFICE], 80, 3344)]),
        ("127.0.0.1", OFFICE, None, [([OFFICE], None, 3344)]),
        (LAB, "localhost", None, [([LAB], 80, None)]),
        ("0.0.0.0", OFFICE, None, [([OFFICE], 80, 3344)]),
        (LAB, OFFICE, None, [([LAB], 80, None)]),
        ("0.0.0.0", "0.0.0.0", ["192.0.2.9", "fd00::/8"], [([LAB], 80, 3344)]),
        ("0.0.0.0", "0.0.0.0", ["203.0.113.0/24"], []),
        ("0.0.0.0", "0.0.0.0", [], []),
    ],
)
def test_only_what_a_network_can_reach_is_offered_to_it(http, frames, allow, expected):
    document = {
        "http": {"listen": f"{http}:80"},
        "access": {"allow": allow},
        "boards": {"m": SIMULATOR | {"listen": f"{frames}:3344"}},
    }
    offers = offers_for(validate(document, "test", Path()), ["m"], INTERFACES)
    assert [(list(map(str, o.addresses)), o.http_port, o.frame_port) for o in offers] == expected


def test_whatever_is_heard_is_safe_to_print_or_dropped():
    good = {"host": "pi", "board": "motor", "http": "8090", "frames": "3344", "version": "1.0"}
    odd = [None, "", "0", "65536", "-1", "٣", "9" * 5000, "a b", "\x1b[2J", "x\n", "../x", "1"]
    chance, kept = random.Random(7), 0
    for _ in range(500):
        record = good | {key: chance.choice(odd) for key in chance.sample(sorted(good), 2)}
        if offer := Offer.heard(record, [IPv4Address(LAB)]):
            kept += 1
            shown = f"{offer.host}{offer.board}{offer.version}"
            assert shown.isascii() and shown.isprintable() and not set(shown) & set(" /")
            assert all(
                port is None or 0 < port < 65536 for port in (offer.http_port, offer.frame_port)
            )
    assert 0 < kept < 500
