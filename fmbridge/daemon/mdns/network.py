"""Offers on the wire, through zeroconf. IPv4 only."""

import asyncio
import re
from collections.abc import Iterable
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Interface

import ifaddr
from zeroconf import BadTypeInNameException, IPVersion, ServiceStateChange
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from fmbridge.daemon.mdns.offers import Offer

SERVICE_TYPE = "_fmbridge._tcp.local."

#: A bridge that loses power says no goodbye; caches forget it after this many seconds.
_TIME_TO_LIVE = 120
_LONGEST_TITLE = 50
_MOST_HEARD = 1024
_DETAILS_TIME_MS = 1000
#: The bridges of Docker, Podman, Kubernetes, libvirt and LXC. Many machines use the same address.
_INWARD_ADAPTER = re.compile(r"(docker|podman|cni|virbr|lx[cd]br|incusbr).*|br-[0-9a-f]{12}")


def own_interfaces() -> list[IPv4Interface]:
    """Return this machine's addresses, without loopback."""
    found = (
        IPv4Interface((address.ip, address.network_prefix))
        for adapter in ifaddr.get_adapters()
        for address in adapter.ips
        if address.is_IPv4
    )
    return [interface for interface in found if not interface.is_loopback]


def inward_addresses() -> set[IPv4Address]:
    """Return those by which only this machine's containers and virtual machines reach it."""
    return {
        IPv4Address(address.ip)
        for adapter in ifaddr.get_adapters()
        for address in adapter.ips
        if address.is_IPv4 and _INWARD_ADAPTER.fullmatch(adapter.name)
    }


class Responder:
    """Holds sockets only while it has something to announce, and only on those addresses."""

    def __init__(self) -> None:
        self._zeroconf: AsyncZeroconf | None = None
        self._services: dict[Offer, AsyncServiceInfo] = {}

    async def announce(self, offers: set[Offer]) -> None:
        """Announce these and withdraw all others."""
        if _addresses(offers) != _addresses(self._services):
            await self.close()
        if not offers:
            return
        if self._zeroconf is None:
            self._zeroconf = AsyncZeroconf(_addresses(offers), ip_version=IPVersion.V4Only)
        zeroconf = self._zeroconf
        gone = [self._services.pop(offer) for offer in self._services.keys() - offers]
        await asyncio.gather(*[await zeroconf.async_unregister_service(info) for info in gone])
        new = {offer: _service(offer) for offer in offers - self._services.keys()}
        self._services |= new
        await asyncio.gather(
            *[  # the names are unique already, so there is no need to probe for a conflict
                await zeroconf.async_register_service(info, cooperating_responders=True)
                for info in new.values()
            ]
        )

    async def close(self) -> None:
        zeroconf, self._zeroconf, self._services = self._zeroconf, None, {}
        if zeroconf is not None:
            await zeroconf.async_close()


async def browse(interfaces: list[IPv4Interface], seconds: float) -> list[Offer]:
    """Return what is on offer after listening for this long."""
    names: set[str] = set()

    def note(name: str, state_change: ServiceStateChange, **_: object) -> None:
        if state_change is ServiceStateChange.Removed:
            names.discard(name)
        elif len(names) < _MOST_HEARD:
            names.add(name)

    addresses = [str(interface.ip) for interface in interfaces]
    async with AsyncZeroconf(addresses, ip_version=IPVersion.V4Only) as zeroconf:
        async with AsyncServiceBrowser(zeroconf.zeroconf, SERVICE_TYPE, handlers=[note]):
            await asyncio.sleep(seconds)
        heard = await asyncio.gather(*(_details(zeroconf, name) for name in names))
    inward = inward_addresses()
    offers = {_nearest_first(offer, interfaces, inward) for offer in heard if offer is not None}
    return sorted(offers, key=lambda offer: (offer.host, offer.addresses, offer.board))


async def _details(zeroconf: AsyncZeroconf, name: str) -> Offer | None:
    try:
        info = AsyncServiceInfo(SERVICE_TYPE, name)
    except BadTypeInNameException:
        return None
    await info.async_request(zeroconf.zeroconf, _DETAILS_TIME_MS)
    addresses = sorted(map(IPv4Address, info.parsed_addresses(IPVersion.V4Only)))
    return Offer.heard(info.decoded_properties, addresses)


def _nearest_first(
    offer: Offer, interfaces: list[IPv4Interface], inward: set[IPv4Address]
) -> Offer:
    """Of a bridge's addresses, one on a network that we share is the likeliest to work."""
    own = {interface.ip for interface in interfaces}
    # If it has other addresses too, it is another machine, and ours would not lead to it.
    addresses = [address for address in offer.addresses if address not in own] or offer.addresses

    def distance(address: IPv4Address) -> int:
        through = {interface.ip for interface in interfaces if address in interface.network}
        if through - inward:
            return 0
        return 2 if through else 1

    return replace(offer, addresses=tuple(sorted(addresses, key=distance)))


def _addresses(offers: Iterable[Offer]) -> list[str]:
    return sorted({str(address) for o in offers for address in (*o.addresses, *o.also_on)})


def _service(offer: Offer) -> AsyncServiceInfo:
    title = f"{offer.board} on {offer.host}".replace(".", "-")[:_LONGEST_TITLE]
    return AsyncServiceInfo(
        SERVICE_TYPE,
        f"{title} ({offer.tag}).{SERVICE_TYPE}",
        port=offer.http_port or offer.frame_port,
        properties=offer.text_record(),
        server=f"{offer.server_name}.",
        addresses=[address.packed for address in offer.addresses],
        other_ttl=_TIME_TO_LIVE,
    )
