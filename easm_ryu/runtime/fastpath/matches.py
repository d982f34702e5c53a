"""Makes and serialises an `OFPMatch`."""

import struct
from typing import Any

from easm_ryu.runtime import framework
from easm_ryu.runtime.fastpath.fields import FIELDS, Field, pack_masked
from easm_ryu.runtime.fastpath.replacements import replaces, skips

_parser = framework.load("ofproto.ofproto_v1_3_parser")
Match, _Flow, _Wildcards = _parser.OFPMatch, _parser.Flow, _parser.FlowWildcards
_their_init, _their_serialize = Match.__init__, Match.serialize
_new = object.__new__

_OXM = 1  # the type of every match
_HEADER = struct.Struct("!HH")
_PADDING = [bytes(-length % 8) for length in range(8)]
# Every match carries two large objects for Ryu's old API. Copying their dicts is quickest.
_BLANK_FLOW, _BLANK_WILDCARDS = dict(vars(_Flow())), dict(vars(_Wildcards()))

skips(Match, "_composed_with_old_api")
skips(_Flow, "__init__")
skips(_Wildcards, "__init__")


def fill(match: Any, length: Any, old_fields: list[Any], fields: list[tuple[str, Any]]) -> None:
    """Gives a bare match its attributes."""
    match._wc = wildcards = _new(_Wildcards)
    wildcards.__dict__ = blank = _BLANK_WILDCARDS.copy()
    blank["ipv6_src_mask"], blank["ipv6_dst_mask"] = [], []
    match._flow = flow = _new(_Flow)
    flow.__dict__ = blank = _BLANK_FLOW.copy()
    blank["ipv6_src"], blank["ipv6_dst"], blank["ipv6_nd_target"] = [], [], []
    match.fields = old_fields
    match.type = _OXM
    match.length = length
    match._fields2 = fields


@replaces(Match, "__init__")
def _init(
    self: Any, type_: Any = None, length: Any = None, _ordered_fields: Any = None, **kwargs: Any
) -> None:
    if type(self) is Match and _ordered_fields is None:
        fields, last, is_sorted = [], -1, True
        for item in kwargs.items():
            name, value = item
            field = FIELDS.get(name)
            if field is None:
                break
            if field.pack(value):
                fields.append(item)
            elif masked := _apply_mask(field, value):
                fields.append((name, masked))
            else:
                break
            if field.number < last:
                is_sorted = False
            last = field.number
        else:
            if not is_sorted:
                fields.sort(key=_number_of)
            fill(self, length, [], fields)
            return
    _their_init(self, type_, length, _ordered_fields, **kwargs)


def _number_of(item: tuple[str, Any]) -> int:
    return FIELDS[item[0]].number


def _apply_mask(field: Field, pair: Any) -> tuple[Any, Any] | None:
    packed = pack_masked(field, pair)
    if packed is None:
        return None
    value, mask = (int.from_bytes(part, "big") for part in packed)
    return field.unpack((value & mask).to_bytes(len(packed[0]), "big")), pair[1]


@replaces(Match, "serialize")
def _serialize(self: Any, buf: Any, offset: Any) -> Any:
    is_appending = type(buf) is bytearray and type(offset) is int and len(buf) == offset
    body = _pack_fields(self) if is_appending and type(self) is Match else None
    if body is None:
        return _their_serialize(self, buf, offset)
    self.length = length = 4 + len(body)
    buf += _HEADER.pack(_OXM, length) + body + _PADDING[length & 7]
    return len(buf) - offset


def _pack_fields(match: Any) -> bytes | None:
    body = b""
    try:
        fields = match._fields2
        is_old_api = (match.fields and not fields) or match._wc.__dict__ != _BLANK_WILDCARDS
        if is_old_api or type(fields) is not list:
            return None
        for name, value in fields:
            field = FIELDS[name]
            if packed := field.pack(value):
                body += field.header + packed
            elif masked := pack_masked(field, value):
                body += field.masked_header + masked[0] + masked[1]
            else:
                return None
    except (AttributeError, KeyError, TypeError, ValueError):  # the framework says what is wrong
        return None
    return body if len(body) < 0xFFF0 else None
