"""Reads Ethernet frames, which may hold anything."""

from typing import NamedTuple

from easm_ryu.openflow import Field, oxm

ETHERNET_BYTES = 14
ARP, IPV4, IPV6, LLDP = b"\x08\x06", b"\x08\x00", b"\x86\xdd", b"\x88\xcc"
TCP, UDP, ICMPV6 = 6, 17, 58

_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
_SOLICITED_NODE = b"\x33\x33\xff"
_SOLICITATION, _ADVERTISEMENT = b"\x87", b"\x88"
_IPV6_EXTENSIONS = frozenset({0, 43, 44, 51, 60, 135, 139, 140})
_ARP_FOR_IPV4 = b"\x00\x01\x08\x00\x06\x04"
PORT_FIELDS = {TCP: (Field.TCP_SRC, Field.TCP_DST), UDP: (Field.UDP_SRC, Field.UDP_DST)}


class Arp(NamedTuple):
    is_request: bool
    sender_mac: bytes
    sender_ip: bytes
    target_ip: bytes

    @property
    def is_question(self) -> bool:
        """Announcements and checks for a duplicate address are not: every host should hear them."""
        return self.is_request and any(self.sender_ip) and self.sender_ip != self.target_ip


class Flow(NamedTuple):
    fields: bytes  # the match, past the input port and the destination MAC
    is_exact: bool  # or it takes in the other flows between the same two addresses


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


def ether_type(frame: bytes) -> bytes | None:
    """None for an 802.3 length or a second tag, which switches do not match alike."""
    start = payload_start(frame)
    kind = frame[start - 2 : start]
    return None if len(kind) < 2 or kind < b"\x06\x00" or kind in _VLAN_TAGS else kind


def is_address_resolution(frame: bytes) -> bool:
    """ARP, or IPv6's counterpart."""
    return ether_type(frame) == ARP or _icmpv6_type(frame) in (_SOLICITATION, _ADVERTISEMENT)


def seeks_neighbour(frame: bytes) -> bool:
    """Whether it asks everyone who has an address."""
    start = payload_start(frame)
    if _icmpv6_type(frame) == _SOLICITATION:
        return is_multicast(frame) and any(frame[start + 8 : start + 24])
    arp = parse_arp(frame[:12] + frame[start - 2 :])
    return arp is not None and arp.is_question and is_multicast(frame)


def stream_header(frame: bytes) -> bytes | None:
    """Both MACs and the EtherType. None for what the controllers must keep seeing."""
    kind = ether_type(frame)
    if kind == ARP or frame[:3] == _SOLICITED_NODE:
        return None
    if kind is None and frame[:6] == b"\xff" * 6:  # a rule with no EtherType would take ARP too
        return None
    return frame[:12] + (kind or b"")


def learning_frame(mac: bytes) -> bytes:
    """Shows a bridge where a host is. It is addressed to that host, so it goes no further."""
    return (mac + mac + LLDP).ljust(60, b"\0")


def flow_of(frame: bytes) -> Flow | None:
    """None for ARP, so that we keep learning from it, and for a damaged header.

    Switches differ in the ports and protocol that they see in a fragment, or past an IPv6
    extension header. The match for those leaves them out.
    """
    kind, packet = ether_type(frame), frame[payload_start(frame) :]
    if kind is None:
        return Flow(oxm(Field.ETH_SRC, frame[6:12]), False)
    if kind == ARP:
        return None
    fields = oxm(Field.ETH_TYPE, kind)
    if kind == IPV4:
        if len(packet) < 20 or not 0x45 <= packet[0] <= 0x4F:
            return None
        protocol, payload = packet[9], packet[(packet[0] & 0xF) * 4 :]
        addresses = oxm(Field.IPV4_SRC, packet[12:16]) + oxm(Field.IPV4_DST, packet[16:20])
        if packet[6] & 0x3F or packet[7]:
            return Flow(fields + oxm(Field.IP_PROTO, bytes([protocol])) + addresses, False)
    elif kind == IPV6:
        if len(packet) < 40:
            return None
        protocol, payload = packet[6], packet[40:]
        addresses = oxm(Field.IPV6_SRC, packet[8:24]) + oxm(Field.IPV6_DST, packet[24:40])
        if protocol in _IPV6_EXTENSIONS:
            return Flow(fields + addresses, False)
    else:
        return Flow(fields, True)
    ports = b""
    if protocol in PORT_FIELDS:
        if len(payload) < 4:
            return None
        source, destination = PORT_FIELDS[protocol]
        ports = oxm(source, payload[:2]) + oxm(destination, payload[2:4])
    rest = addresses + ports if kind == IPV4 else ports + addresses  # by field number, as Ryu does
    return Flow(fields + oxm(Field.IP_PROTO, bytes([protocol])) + rest, True)


def _icmpv6_type(frame: bytes) -> bytes:
    start = payload_start(frame)
    is_icmpv6 = frame[start - 2 : start] == IPV6 and frame[start + 6 : start + 7] == bytes([ICMPV6])
    return frame[start + 40 : start + 41] if is_icmpv6 else b""
