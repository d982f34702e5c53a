"""The OXM fields that the fast path packs: integers and addresses, but no experimenter's."""

from typing import Any, NamedTuple

from easm_ryu.runtime import framework
from easm_ryu.runtime.fastpath.addresses import CONVERSIONS, Pack, Unpack
from easm_ryu.runtime.fastpath.replacements import skips

_ofproto = framework.load("ofproto.ofproto_v1_3")
_types = framework.load("lib.type_desc")

skips(_ofproto, "oxm_from_user", "oxm_to_user", "oxm_normalize_user", "oxm_serialize")
skips(_types.IntDescr, "from_user", "to_user")


class Field(NamedTuple):
    number: int  # a match lists its fields in this order
    pack: Pack
    unpack: Unpack
    header: bytes
    masked_header: bytes


def pack_masked(field: Field, pair: Any) -> tuple[bytes, bytes] | None:
    """The value and the mask, if that is what `pair` is."""
    if type(pair) is not tuple or len(pair) != 2:
        return None
    value, mask = field.pack(pair[0]), field.pack(pair[1])
    return (value, mask) if value and mask else None


def _integer_conversion(size: int) -> tuple[Pack, Unpack]:
    limit = 1 << 8 * size

    def pack(value: Any) -> bytes | None:
        return value.to_bytes(size, "big") if type(value) is int and 0 <= value < limit else None

    return pack, lambda packed: int.from_bytes(packed, "big")


def _describe(theirs: Any) -> Field | None:
    number, kind = theirs.num, theirs.type
    if type(number) is not int:
        return None
    by_name = _ofproto.oxm_get_field_info_by_name(theirs.name)
    if by_name != (number, kind) or _ofproto._oxm_field_desc(number) is not theirs:
        return None  # it shares its name or number with another
    is_integer = type(kind) is _types.IntDescr
    conversion = _integer_conversion(kind.size) if is_integer else CONVERSIONS.get(kind)
    if conversion is None:
        return None
    header, masked_header = number << 9 | kind.size, number << 9 | 1 << 8 | 2 * kind.size
    return Field(number, *conversion, header.to_bytes(4, "big"), masked_header.to_bytes(4, "big"))


FIELDS = {theirs.name: field for theirs in _ofproto.oxm_types if (field := _describe(theirs))}
