"""The judgement of Host, Origin and token, with no socket. An input has one on each line."""

import re
import socket
from ipaddress import ip_address

from fmbridge.errors import Forbidden
from fmbridge.servers.http.guard import Caller, HttpRules
from fmbridge.sharing.access.policy import AccessPolicy, Peer
from fmbridge.sharing.access.users import SHARED_TOKEN
from tests.fuzz.registry import target

_RULES = HttpRules(
    ("http://lab.example:3000",), ("bench.example",), {"word": SHARED_TOKEN}, None, (8090, 41000)
)
_PEER = Peer("http", ip_address("127.0.0.1"), 50000, forwarded=True)
_LOOPBACK = {"localhost", "127.0.0.1", "[::1]"}
#: What a browser can send. It is read here without urllib, which the guard uses.
_AUTHORITY = r"([a-z0-9_.-]+|\[[0-9a-f:]+\])(?::([1-9][0-9]*))?"
_SEEDS = [
    b"localhost:8090\nhttp://localhost:8090\nword",
    b"127.0.0.1:41000\nhttp://localhost:8090\nword",
    b"[::1]:8090\nhttps://[::1]:8090\nword",
    b"bench.example.\nhttp://lab.example:3000\nword",
    b"other.example:8090\nhttp://other.example:8090\nword",
    b"localhost:8090\nhttp://localhost.other.example:8090\nword",
    b"localhost:8090\nhttp://localhost:8091\nword",
    b"localhost:8090\nnull\nword",
]


def _is_ours(name):
    machine = socket.gethostname().lower()
    short = machine.partition(".")[0]
    names = ("localhost", "bench.example", machine, short, f"{short}.local")
    return name in names or re.fullmatch(r"(\d+\.){3}\d+|\[.*\]", name)


@target(lambda: _SEEDS)
def host_origin(data):
    """Whoever passes has the token and one of our names, and is our own or a listed page."""
    host, origin, token = [*data.decode(errors="surrogateescape").split("\n", 2), "", ""][:3]
    try:
        Caller(_PEER, host, origin, (token,)).check(_RULES, AccessPolicy())
    except Forbidden as refusal:
        assert str(refusal).isprintable() and len(str(refusal)) < 2000
        return
    assert token == "word"
    if not (ours := re.fullmatch(_AUTHORITY, host)):
        return
    name = ours[1].rstrip(".")
    assert _is_ours(name)
    if origin.lower() not in _RULES.origins:
        assert origin.startswith(("http://", "https://"))
        if page := re.fullmatch(f"https?://{_AUTHORITY}", origin):
            assert page[1].rstrip(".") == name or {page[1].rstrip("."), name} <= _LOOPBACK
            assert page[2] in (ours[2], "8090", "41000")
