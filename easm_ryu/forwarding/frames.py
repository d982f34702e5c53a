"""Reads Ethernet frames, which may hold anything, and builds ARP replies."""

from typing import NamedTuple

from easm_ryu.openflow import Field, oxm

ETHERNET_BYTES = 14
ARP, IPV4, IPV6, LLDP = b"\x08\x06", b"\x08\x00", b"\x86\xdd", b"\x88\xcc"
TCP, UDP, ICMPV6 = 6, 17, 58

_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
_ARP_FOR_IPV4 = b"\x00\x01\x08\x00\x06\x04"
_PORT_FIELDS = {TCP: (Field.TCP_SRC, Field.TCP_DST), UDP: (Field.UDP_SRC, Field.UDP_DST)}


class Arp(NamedTuple):
    is_request: bool
    sender_mac: bytes
    sender_ip: bytes
    target_ip: bytes


def is_multicast(mac: bytes) -> bool:
    return bool(mac[0] & 1)


def is_link_local(frame: bytes) -> bool:
    """IEEE 802.1D reserves these addresses for one link (LLDP, STP, LACP): never forward them."""
    return (frame[:5] == b"\x01\x80\xc2\x00\x00" and frame[5] < 0x10) or frame[12:14] == LLDP


def payload_start(frame: bytes) -> int:
    """Past the EtherType, which may follow one VLAN tag."""
    return 18 if frame[12:14] in _VLAN_TAGS else ETHERNET_BYTES


def parse_arp(frame: bytes) -> Arp | None:
    if frame[12:14] != ARP or frame[14:20] != _ARP_FOR_IPV4 or len(frame) < 42:
        return None
    return Arp(frame[20:22] == b"\x00\x01", frame[22:28], frame[28:32], frame[38:42])


def arp_reply(request: Arp, mac: bytes) -> bytes:
    addresses = mac + request.target_ip + request.sender_mac + request.sender_ip
    return (request.sender_mac + mac + ARP + _ARP_FOR_IPV4 + b"\x00\x02" + addresses).ljust(
        60, b"\0"
    )


def flow_fields(frame: bytes) -> bytes | None:
    """The match for the frame's flow, from its EtherType on. None if it should get no rule.

    ARP gets none, so that we keep learning from it. Fragments and IPv6 extension headers get
    none, because switches differ in how they match them.
    """
    start = payload_start(frame)
    kind, packet = frame[start - 2 : start], frame[start:]
    if len(kind) < 2 or kind < b"\x06\x00" or kind == ARP or kind in _VLAN_TAGS:
        return None
    fields = oxm(Field.ETH_TYPE, kind)
    if kind == IPV4:
        if len(packet) < 20 or not 0x45 <= packet[0] <= 0x4F or packet[6] & 0x3F or packet[7]:
            return None
        protocol, payload = packet[9], packet[(packet[0] & 0xF) * 4 :]
        addresses = oxm(Field.IPV4_SRC, packet[12:16]) + oxm(Field.IPV4_DST, packet[16:20])
    elif kind == IPV6:
        if len(packet) < 40 or packet[6] not in (TCP, UDP, ICMPV6):
            return None
        protocol, payload = packet[6], packet[40:]
        addresses = oxm(Field.IPV6_SRC, packet[8:24]) + oxm(Field.IPV6_DST, packet[24:40])
    else:
        return fields
    ports = b""
    if protocol in _PORT_FIELDS:
        if len(payload) < 4:
            return None
        source, destination = _PORT_FIELDS[protocol]
        ports = oxm(source, payload[:2]) + oxm(destination, payload[2:4])
    rest = addresses + ports if kind == IPV4 else ports + addresses  # by field number, as Ryu does
    return fields + oxm(Field.IP_PROTO, bytes([protocol])) + rest
