"""Connections to addresses that a seller typed in. They must not become a way into the operator's network."""

import socket
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv6Address, IPv6Network

from django.conf import settings

from portal.kit.addresses import Address, Network, is_within, parse_address

NAT64 = IPv6Network("64:ff9b::/96")


class PrivateAddress(OSError):
    def __init__(self) -> None:
        super().__init__("the server is on a private network")


def may_connect(address: Address | None, allowed: Sequence[Network]) -> bool:
    if address is None:
        return False
    if is_within(address, allowed):
        return True
    if isinstance(address, IPv6Address):
        if carried := (IPv4Address(int(address) & 0xFFFFFFFF) if address in NAT64 else address.sixtofour):
            return may_connect(carried, allowed)
        if address.is_site_local or address.is_reserved:
            return False
    return address.is_global and not address.is_multicast


def connect_outward(host: str, port: int, timeout: float) -> socket.socket:
    """Resolve once and connect to the very address that was checked, so DNS cannot change its answer in between."""
    failure: OSError = PrivateAddress()
    for *_, (address, *_) in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM):
        if may_connect(parse_address(str(address)), settings.RESELLER_NETWORKS):
            try:
                return socket.create_connection((str(address), port), timeout)
            except OSError as error:
                failure = error
    raise failure
