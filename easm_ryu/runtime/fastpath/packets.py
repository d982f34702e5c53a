"""Parses the usual headers for `packet.Packet`: Ethernet, IPv4, UDP and TCP.

The framework still chooses each next header, so protocols that an app registers are found. Its
other parsers gain from the quicker addresses alone. A short frame raises `struct.error` here too.
"""

import struct
from socket import inet_ntoa
from typing import Any

from easm_ryu.runtime import framework
from easm_ryu.runtime.fastpath.replacements import replaces, skips

_Packet = framework.load("lib.packet.packet").Packet
_Ethernet = framework.load("lib.packet.ethernet").ethernet
_Ipv4 = framework.load("lib.packet.ipv4").ipv4
_Udp = framework.load("lib.packet.udp").udp
_Tcp = framework.load("lib.packet.tcp").tcp
_their_init = _Packet.__init__
_their_parsers = {cls: cls.parser.__func__ for cls in (_Ethernet, _Ipv4, _Udp, _Tcp)}
_new = object.__new__

_ETHERNET_BYTES, _IPV4_BYTES, _UDP_BYTES, _TCP_BYTES = 14, 20, 8, 20  # with no options
_unpack_ethernet = struct.Struct("!6s6sH").unpack_from
_unpack_ipv4 = struct.Struct("!BBHHHBBH4s4s").unpack_from
_unpack_udp = struct.Struct("!HHHH").unpack_from
_unpack_tcp = struct.Struct("!HHIIBBHHH").unpack_from

skips(_Packet, "_parser")
skips(framework.load("lib.packet.packet_base").PacketBase, "__init__")
for _class in _their_parsers:
    skips(_class, "__init__")


@replaces(_Packet, "__init__")
def _init(self: Any, data: Any = None, protocols: Any = None, parse_cls: Any = _Ethernet) -> None:
    if type(self) is not _Packet or type(data) is not bytes or protocols is not None:
        _their_init(self, data, protocols, parse_cls)
        return
    self.data = rest = data
    self.protocols = headers = []
    # Zeros at the end are padding, and no header.
    while rest.strip(b"\0") if type(rest) is bytes else _has_content(rest, parse_cls):
        if not parse_cls:
            headers.append(rest)
            return
        try:
            header, parse_cls, rest = parse_cls.parser(rest)
        except struct.error:
            parse_cls = None
        else:
            if type(header) is _Ethernet or type(header) is _Udp or header:  # its `len` is slow
                headers.append(header)


def _has_content(rest: Any, parse_cls: Any) -> bool:
    """Some parsers leave None, or another kind of buffer."""
    return bool((parse_cls or rest) and bytes(rest).strip(b"\0"))


@replaces(_Ethernet, "parser")
def _parse_ethernet(cls: Any, buf: Any) -> Any:
    if cls is not _Ethernet:
        return _their_parsers[_Ethernet](cls, buf)
    destination, source, ether_type = _unpack_ethernet(buf)
    header = _new(cls)
    header.dst, header.src, header.ethertype = destination.hex(":"), source.hex(":"), ether_type
    return header, cls.get_packet_type(ether_type), buf[_ETHERNET_BYTES:]


@replaces(_Ipv4, "parser")
def _parse_ipv4(cls: Any, buf: Any) -> Any:
    if cls is not _Ipv4:
        return _their_parsers[_Ipv4](cls, buf)
    first, tos, length, number, fragment, ttl, protocol, checksum, source, to = _unpack_ipv4(buf)
    if first != 0x45:  # options, or nonsense
        return _their_parsers[_Ipv4](cls, buf)
    header = _new(cls)
    header.version, header.header_length, header.tos = 4, 5, tos
    header.total_length, header.identification = length, number
    header.flags, header.offset = fragment >> 13, fragment & 0x1FFF
    header.ttl, header.proto, header.csum = ttl, protocol, checksum
    header.src, header.dst, header.option = inet_ntoa(source), inet_ntoa(to), None
    return header, cls.get_packet_type(protocol), buf[_IPV4_BYTES:length]


@replaces(_Udp, "parser")
def _parse_udp(cls: Any, buf: Any) -> Any:
    if cls is not _Udp:
        return _their_parsers[_Udp](cls, buf)
    header = _new(cls)
    header.src_port, header.dst_port, header.total_length, header.csum = _unpack_udp(buf)
    following = cls.get_packet_type(header.src_port, header.dst_port)
    return header, following, buf[_UDP_BYTES : header.total_length]


@replaces(_Tcp, "parser")
def _parse_tcp(cls: Any, buf: Any) -> Any:
    if cls is not _Tcp:
        return _their_parsers[_Tcp](cls, buf)
    source, to, sequence, acknowledged, words, bits, window, checksum, urgent = _unpack_tcp(buf)
    if words >> 4 != 5:  # options, or nonsense
        return _their_parsers[_Tcp](cls, buf)
    header = _new(cls)
    header.src_port, header.dst_port = source, to
    header.seq, header.ack = sequence, acknowledged
    header.offset, header.bits, header.window_size = 5, bits & 0x3F, window
    header.csum, header.urgent, header.option = checksum, urgent, None
    return header, cls.get_payload_type(source, to), buf[_TCP_BYTES:]
