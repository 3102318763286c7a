"""What an announcement says, and which ones the settings allow."""

import hashlib
import re
import socket
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface
from typing import Self

from fmbridge import __version__
from fmbridge.config.models import Settings
from fmbridge.servers.sockets import Endpoint

_LONGEST_NAME = 63


@dataclass(frozen=True)
class Offer:
    """One board, and the ways to it. It holds nothing that the firmware says of itself."""

    host: str
    board: str
    addresses: tuple[IPv4Address, ...]
    http_port: int | None
    frame_port: int | None
    tls: bool
    token: bool
    version: str
    #: Our addresses towards our own containers. It is announced there too, but does not name them.
    also_on: tuple[IPv4Address, ...] = ()

    @property
    def tag(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()[:10]

    @property
    def server_name(self) -> str:
        """Many machines are called raspberrypi, and that name is Avahi's to announce.

        With a name made from the whole offer, no cache can mix two boards' addresses.
        """
        return f"fmbridge-{self.tag}.local"

    @property
    def url(self) -> str | None:
        if self.http_port is None:
            return None
        scheme = "https" if self.tls else "http"
        return f"{scheme}://{self.addresses[0]}:{self.http_port}/boards/{self.board}"

    @property
    def frames(self) -> str | None:
        return None if self.frame_port is None else f"{self.addresses[0]}:{self.frame_port}"

    def text_record(self) -> dict[str, str]:
        record = {
            "host": self.host,
            "board": self.board,
            "http": self.http_port,
            "frames": self.frame_port,
            "tls": int(self.tls),
            "token": int(self.token),
            "version": self.version,
        }
        return {key: str(value) for key, value in record.items() if value is not None}

    @classmethod
    def heard(
        cls, record: Mapping[str, str | None], addresses: Sequence[IPv4Address]
    ) -> Self | None:
        """Anyone on the network may have written `record`. Return None if it makes no sense."""
        host, board, version = (_word(record.get(key)) for key in ("host", "board", "version"))
        http, frames = _port(record.get("http")), _port(record.get("frames"))
        if not (addresses and host and board and (http or frames)):
            return None
        tls, token = record.get("tls") == "1", record.get("token") == "1"
        return cls(host, board, tuple(addresses), http, frames, tls, token, version)


def is_exposed(settings: Settings, board: str) -> bool:
    """Say whether the board has a listener that other machines could reach."""
    endpoints = (settings.http.listen, settings.boards[board].listen)
    return any(endpoint is not None and not endpoint.is_loopback for endpoint in endpoints)


def offers_for(
    settings: Settings,
    boards: Iterable[str],
    interfaces: Iterable[IPv4Interface],
    inward: Collection[IPv4Address] = (),
) -> set[Offer]:
    """`boards` are those open to other machines. A network that `allow` shuts out hears nothing.

    The `inward` addresses lead to this machine's containers, and mean another machine elsewhere.
    """
    allow, http = settings.access.allow, settings.http
    usable = sorted(
        interface.ip
        for interface in interfaces
        if not interface.is_loopback
        and (allow is None or any(n.version == 4 and interface.network.overlaps(n) for n in allow))
    )
    host = re.sub(r"[^\w-]", "-", socket.gethostname().partition(".")[0], flags=re.ASCII)
    offers = set()
    for board in boards:
        frames = settings.boards[board].listen
        for_http, for_frames = _served(http.listen, usable), _served(frames, usable)
        if addresses := tuple(a for a in for_http if a in for_frames) or for_http or for_frames:
            named = tuple(a for a in addresses if a not in inward) or addresses
            offer = Offer(
                host=host[:_LONGEST_NAME] or "bridge",
                board=board,
                addresses=named,
                http_port=http.listen.port if for_http else None,
                frame_port=frames.port if frames and named[0] in for_frames else None,
                tls=http.tls is not None,
                token=settings.tokens() is not None,
                version=__version__,
                also_on=tuple(a for a in addresses if a not in named),
            )
            offers.add(offer)
    return offers


def _served(endpoint: Endpoint | None, addresses: list[IPv4Address]) -> tuple[IPv4Address, ...]:
    return tuple(a for a in addresses if endpoint and endpoint.host in ("0.0.0.0", "::", str(a)))


def _word(text: str | None) -> str:
    return text if text and re.fullmatch(r"[\w.+-]{1,63}", text, re.ASCII) else ""


def _port(text: str | None) -> int | None:
    return (
        int(text) if text and re.fullmatch("[0-9]{1,5}", text) and 0 < int(text) < 1 << 16 else None
    )
