"""Matches and addresses, against the untouched framework."""

import copy
import pickle
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from easm_ryu.runtime import framework
from tests.fastpath.compare import attempt, examples, fast_path, framework_calls, parser, same
from tests.fastpath.values import ODD, TYPES, from_bytes, match_fields, odd_fields, usual_fields

addrconv = framework.load("lib.addrconv")
CONVERTERS = ("mac", "ipv4", "ipv6")


class OwnMatch(parser.OFPMatch):
    def _composed_with_old_api(self):
        self.was_asked = True
        return False


def life_of_a_match(fields, change=lambda match: None, kind=parser.OFPMatch, before=b"", offset=0):
    match = attempt(kind, **fields)
    yield match
    if not isinstance(match, Exception):
        buf = bytearray(before)
        yield attempt(change, match)
        yield attempt(match.serialize, buf, offset), buf
        yield attempt(parser.OFPMatch.parser, bytes(buf), offset)
        yield match


def test_every_field_with_its_extremes_and_masks():
    draw = random.Random(0)
    for name, kind in TYPES.items():
        size = getattr(kind, "size", 4)
        patterns = (bytes(size), b"\xff" * size, draw.randbytes(size), draw.randbytes(size))
        none, every, some, others = (from_bytes(kind, packed) for packed in patterns)
        for value in (none, every, (some, others), (some, none), draw.choice(ODD)):
            same(lambda fields={name: value}: life_of_a_match(fields))


def test_every_odd_value_in_every_type_of_field():
    for name in {kind: name for name, kind in reversed(TYPES.items())}.values():
        for value in ODD:
            same(lambda fields={name: value}: life_of_a_match(fields))


@examples(100)
@given(match_fields, st.sampled_from([parser.OFPMatch, parser.OFPMatch, OwnMatch]))
def test_several_fields_in_any_order(fields, kind):
    same(lambda: life_of_a_match(fields, kind=kind))


@examples(30)
@given(match_fields, st.binary(max_size=40), st.integers(-2, 40))
def test_a_match_written_into_the_middle_of_a_buffer(fields, before, offset):
    same(lambda: life_of_a_match(fields, before=before, offset=offset))
    same(lambda: life_of_a_match(fields, before=before, offset=len(before)))


CHANGES = [
    lambda match, item: match._fields2.append(item),
    lambda match, item: match.items().insert(0, list(item)),
    lambda match, item: match._fields2.append(item[0]),
    lambda match, item: delattr(match, "_fields2"),
    lambda match, item: setattr(match, "_fields2", (item,)),
    lambda match, item: setattr(match, "type", 0),
    lambda match, item: match.set_in_port(7),
    lambda match, item: match.set_ipv6_src_masked([1] * 8, [0xFFFF] * 8),
    lambda match, item: match._wc.ipv6_dst_mask.append(1),
    lambda match, item: match.append_field(parser.ofproto.OXM_OF_IN_PORT, 3),
]


@examples(60)
@given(match_fields, st.sampled_from(CHANGES), usual_fields | odd_fields)
def test_a_match_that_the_app_changes(fields, change, item):
    same(lambda: life_of_a_match(fields, lambda match: change(match, item)))


def test_matches_share_nothing_that_can_change_and_can_be_copied():
    def lists(match):
        parts = (match, match._wc, match._flow)
        values = [value for part in parts for value in (vars(part), *vars(part).values())]
        return {id(value) for value in values if isinstance(value, list | dict)}

    def copies():
        match = parser.OFPMatch(in_port=1, eth_dst="00:00:00:00:00:01")
        yield len(lists(match)), copy.deepcopy(match), pickle.loads(pickle.dumps(match))
        yield parser.OFPMatch.from_jsondict(match.to_jsondict()["OFPMatch"])

    same(copies)
    with fast_path():
        first, second = parser.OFPMatch(in_port=1), parser.OFPMatch(in_port=1)
    assert not lists(first) & lists(second)


@pytest.mark.parametrize("name", CONVERTERS)
def test_odd_addresses(name):
    converter = getattr(addrconv, name)
    buffers = [kind(size) for kind in (bytes, bytearray) for size in (0, 4, 5, 6, 8, 16)]
    same(lambda: (attempt(converter.text_to_bin, text=value) for value in ODD))
    same(lambda: (attempt(converter.bin_to_text, bin=value) for value in ODD + buffers))


@examples(100)
@given(
    st.lists(st.sampled_from([b"\0\0", b"\0\0", b"\xff\xff", b"\0\1", b"\xa0\x0b"]), min_size=8),
    st.text("01af:./ F", max_size=18),
)
def test_addresses_there_and_back(words, text):
    def story():
        for name, size in zip(CONVERTERS, (6, 4, 16), strict=True):
            converter = getattr(addrconv, name)
            printed = converter.bin_to_text(b"".join(words)[:size])
            yield printed, converter.text_to_bin(printed), attempt(converter.text_to_bin, text)

    same(story)


def test_a_usual_match_needs_none_of_the_framework():
    fields = {"ipv4_dst": ("10.1.2.3", "255.0.0.0"), "in_port": 1, "eth_src": "0a:00:00:00:00:01"}
    assert not framework_calls(lambda: parser.OFPMatch(**fields).serialize(bytearray(), 0))
    assert "_from_user" in framework_calls(lambda: parser.OFPMatch(ipv4_dst="10.0.0.0/8"))
