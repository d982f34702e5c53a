"""Addresses between text and bytes, without netaddr.

Only text in the spelling that the framework itself prints is taken: it survives a round trip.
"""

from collections.abc import Callable
from functools import partial
from socket import AF_INET, AF_INET6, inet_ntoa, inet_ntop, inet_pton
from typing import Any

from easm_ryu.runtime import framework
from easm_ryu.runtime.fastpath.replacements import replaces

_converters = framework.load("lib.addrconv")
_types = framework.load("lib.type_desc")
_from_hex = bytes.fromhex

Pack = Callable[[Any], bytes | None]  # None for anything unusual
Unpack = Callable[[bytes], Any]


def pack_mac(text: Any) -> bytes | None:
    if type(text) is not str or len(text) != 17:
        return None
    try:
        packed = _from_hex(text.replace(":", ""))
    except ValueError:
        return None
    return packed if packed.hex(":") == text else None


def unpack_mac(packed: bytes) -> str:
    return packed.hex(":")


def _ip_packer(family: int, unpack: Unpack) -> Pack:
    def pack(text: Any) -> bytes | None:
        if type(text) is not str:
            return None
        try:
            packed = inet_pton(family, text)
        except (OSError, ValueError):
            return None
        return packed if unpack(packed) == text else None

    return pack


_unpack_ipv6 = partial(inet_ntop, AF_INET6)

# By the framework's description of a field's type.
CONVERSIONS: dict[Any, tuple[Pack, Unpack]] = {
    _types.MacAddr: (pack_mac, unpack_mac),
    _types.IPv4Addr: (_ip_packer(AF_INET, inet_ntoa), inet_ntoa),
    _types.IPv6Addr: (_ip_packer(AF_INET6, _unpack_ipv6), _unpack_ipv6),
}


def _replace(converter: Any, field_type: Any) -> None:
    pack, unpack = CONVERSIONS[field_type]
    their_pack, their_unpack, size = converter.text_to_bin, converter.bin_to_text, field_type.size

    @replaces(converter, "text_to_bin")
    @replaces(field_type, "from_user")
    def text_to_bin(text: Any) -> Any:
        return pack(text) or their_pack(text)

    @replaces(converter, "bin_to_text")
    @replaces(field_type, "to_user")
    def bin_to_text(bin: Any) -> Any:
        return unpack(bin) if type(bin) is bytes and len(bin) == size else their_unpack(bin)


_replace(_converters.mac, _types.MacAddr)
_replace(_converters.ipv4, _types.IPv4Addr)
_replace(_converters.ipv6, _types.IPv6Addr)
