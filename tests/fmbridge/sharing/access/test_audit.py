import logging
from ipaddress import ip_address

from fmbridge.sharing.access.audit import Audit
from fmbridge.sharing.access.policy import AccessPolicy, Peer


def peer(address):
    return Peer("tcp", ip_address(address), 5)


def test_a_clients_text_stays_on_one_line(caplog):
    caplog.set_level(logging.INFO)
    Audit("motor").record(peer("::1"), "a\nb\x1b[2J\u202e" + "x" * 9999)
    assert caplog.messages[0].startswith(r"motor: tcp [::1]:5: a\nb\x1b[2J\u202exx")
    assert len(caplog.messages[0]) < 400


def test_one_machines_flood_is_cut_short_and_hides_no_other(caplog):
    caplog.set_level(logging.INFO)
    audit = Audit("motor")
    for _ in range(5000):
        audit.record(peer("192.0.2.1"), "refused")
    audit.record(peer("192.0.2.2"), "write")
    assert len(caplog.messages) < 500
    assert "192.0.2.2:5: write" in caplog.messages[-1]
    assert "entries left out" in caplog.text


def test_only_a_proven_local_peer_is_local():
    mapped = Peer.from_socket("tcp", ("::ffff:127.0.0.1", 5, 0, 0))
    assert not AccessPolicy().is_remote(mapped)
    assert AccessPolicy(trust_loopback=False).is_remote(mapped)
    assert AccessPolicy().is_remote(Peer.from_socket("tcp", ("::ffff:192.0.2.2", 5, 0, 0)))
    assert AccessPolicy().is_remote(Peer.from_socket("tcp", ("fe80::1%eth0", 5, 0, 2)))
