import logging
import re
from ipaddress import ip_address

import pytest

from fmbridge.sharing.access.audit import Audit
from fmbridge.sharing.access.policy import AccessPolicy, Peer
from tests.support.bridge import until


def peer(address, port=5):
    return Peer("tcp", ip_address(address), port)


def test_a_clients_text_stays_on_one_line(caplog):
    caplog.set_level(logging.INFO)
    Audit("motor").record(peer("::1"), "a\nb\x1b[2J\u202e" + "x" * 9999)
    assert caplog.messages[0].startswith(r"motor: tcp [::1]:5: a\nb\x1b[2J\u202exx")
    assert len(caplog.messages[0]) < 400


def accounted(caplog):
    counts = [re.search(r": (\d+) entries left out", line) for line in caplog.messages]
    return sum(int(count[1]) if count else 1 for count in counts)


FLOODS = {
    "one client": lambda n: (peer("127.0.0.1"), f"write at {n}: done"),
    "forty clients": lambda n: (peer("127.0.0.1", 100 + n % 40), f"write at {n}: done"),
    "a connection for each call": lambda n: (peer("127.0.0.1", 100 + n), "write at 4: done"),
    "another machine": lambda n: (peer("192.0.2.1", 100 + n), f"write at {n}: done"),
}


@pytest.mark.parametrize("flood", FLOODS)
@pytest.mark.parametrize("rate", [50, 1000])
@pytest.mark.parametrize("reconnects", [False, True])
async def test_a_flood_is_counted_and_hides_nobody(caplog, monkeypatch, flood, rate, reconnects):
    caplog.set_level(logging.INFO)
    now = 0
    monkeypatch.setattr("fmbridge.sharing.access.audit.monotonic", lambda: now)
    audit = Audit("motor")
    for n in range(10 * rate):
        now = n / rate
        audit.record(*FLOODS[flood](n))
        if n % (rate // 2) == 0:
            audit.record(peer("127.0.0.1", 20000 + n * reconnects), "the operator's write: done")
    audit.flush()
    assert caplog.text.count(": the operator's write") == 20
    assert "last: the operator" not in caplog.text
    assert accounted(caplog) == 10 * rate + 20
    assert len(caplog.messages) < 1000


async def test_the_summary_comes_by_itself(caplog):
    caplog.set_level(logging.INFO)
    audit = Audit("motor")
    for n in range(300):
        audit.record(peer("::1"), f"write {n}")
    await until(lambda: "entries left out. The last: write 299" in caplog.text)
    assert accounted(caplog) == 300


def test_only_a_proven_local_peer_is_local():
    mapped = Peer.from_socket("tcp", ("::ffff:127.0.0.1", 5, 0, 0))
    assert not AccessPolicy().is_remote(mapped)
    assert AccessPolicy(trust_loopback=False).is_remote(mapped)
    assert AccessPolicy().is_remote(Peer.from_socket("tcp", ("::ffff:192.0.2.2", 5, 0, 0)))
    assert AccessPolicy().is_remote(Peer.from_socket("tcp", ("fe80::1%eth0", 5, 0, 2)))
