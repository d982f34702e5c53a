"""Packet-Ins, Flow-Mods and Packet-Outs, against the untouched framework."""

import inspect
import struct
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from easm_ryu import openflow
from easm_ryu.runtime import framework
from tests.fastpath.compare import (
    DATAPATH,
    attempt,
    examples,
    fast_path,
    framework_calls,
    ofproto,
    parser,
    same,
)
from tests.fastpath.values import match_fields, odd_fields, usual_fields

events = framework.load("controller.ofp_event")
packet = framework.load("lib.packet.packet")
OLDER = SimpleNamespace(ofproto=framework.load("ofproto.ofproto_v1_2"))
IN_PORT = openflow.oxm(openflow.Field.IN_PORT, b"\0\0\0\7")
WRONG = [None, -1, 1 << 64, 1 << 16, 256, 24, 0, "1", 1.5, True, b"", (), [None]]
RULE = ["cookie", "cookie_mask", "table_id", "command", "idle_timeout", "hard_timeout"]
RULE += ["priority", "buffer_id", "out_port", "out_group", "flags"]


class OwnOutput(parser.OFPActionOutput):
    cls_action_len = 24

    def serialize(self, buf, offset):
        super().serialize(buf, offset)
        buf += b"own data"


class OwnInstruction(parser.OFPInstructionActions):
    pass


class Noting(parser.MsgBase):
    def __init__(self, datapath):
        super().__init__(datapath)
        self.notes = ["made"]

    def serialize(self):
        self.notes.append("serialised")
        super().serialize()


class OwnFlowMod(parser.OFPFlowMod, Noting):
    pass


class OwnPacketOut(parser.OFPPacketOut, Noting):
    pass


class OwnPacketIn(parser.OFPPacketIn, Noting):
    pass


# Recipes, so that each side makes objects of its own.
def call(function, *args, **options):
    return lambda: function(*args, **options)


outputs = st.builds(
    call, st.just(parser.OFPActionOutput), st.integers(0, 2**32 - 1), st.integers(0, 0xFFFF)
)
set_fields = (usual_fields | odd_fields).map(
    lambda item: call(parser.OFPActionSetField, **dict([item]))
)
other_actions = st.sampled_from(
    [
        *(call(OwnOutput, 1), call(parser.OFPActionGroup, 2), call(parser.OFPActionPopVlan), str),
        *(call(parser.OFPActionOutput, port) for port in (1, -1, None, 1 << 32)),
    ]
)
action_lists = st.lists(outputs, max_size=3) | st.lists(
    outputs | set_fields | other_actions, max_size=3
)
# Which object to change, which of its attributes, and to what. The last stands for deleting it.
changes = st.just([]) | st.lists(
    st.tuples(st.integers(0, 9), st.integers(0, 30), st.sampled_from([*WRONG, OLDER, ...])),
    max_size=2,
)


def life_of_a_message(make, changes):
    """It is sent, changed and sent again."""
    made = attempt(make)
    yield made
    if isinstance(made, Exception):
        return
    message = made[0]
    yield attempt(message.serialize), made
    first_buf = message.buf
    for which, place, value in changes:
        target = made[which % len(made)]
        if names := sorted(getattr(target, "__dict__", ())):
            name = names[place % len(names)]
            delattr(target, name) if value is ... else setattr(target, name, value)
    yield attempt(message.serialize), made, first_buf, message.buf is first_buf
    yield message


@examples(120)
@given(
    st.sampled_from([parser.OFPFlowMod] * 4 + [OwnFlowMod]),
    st.dictionaries(
        st.sampled_from(RULE), st.integers(0, 255) | st.sampled_from(WRONG), max_size=3
    ),
    match_fields | st.none(),
    st.lists(
        st.tuples(
            st.sampled_from([parser.OFPInstructionActions] * 4 + [OwnInstruction]), action_lists
        ),
        max_size=2,
    ),
    st.sampled_from([list, list, list, tuple, lambda x: [*x, parser.OFPInstructionGotoTable(1)]]),
    changes,
)
def test_flow_mods(kind, options, fields, recipes, container, changes):
    def make():
        lists = [[action() for action in actions] for _, actions in recipes]
        instructions = [cls(4, each) for (cls, _), each in zip(recipes, lists, strict=True)]
        match = fields if fields is None else parser.OFPMatch(**fields)
        message = kind(DATAPATH, match=match, instructions=container(instructions), **options)
        return [message, *instructions, *sum(lists, []), message.match]  # noqa: RUF017

    same(lambda: life_of_a_message(make, changes))


FRAMES = [bytes, bytes, bytearray, memoryview, packet.Packet, list, lambda _: None, bytes.hex]


@examples(120)
@given(
    st.sampled_from([parser.OFPPacketOut] * 4 + [OwnPacketOut]),
    st.sampled_from([openflow.NO_BUFFER] * 4 + [7, None]),
    st.integers(0, 2**32 - 1) | st.sampled_from([1, 2, None, -1]),
    action_lists,
    st.sampled_from(FRAMES),
    st.binary(max_size=20),
    changes,
)
def test_packet_outs(kind, buffer_id, in_port, recipes, as_data, frame, changes):
    def make():
        actions = [action() for action in recipes]
        return [kind(DATAPATH, buffer_id, in_port, actions, as_data(frame)), *actions]

    same(lambda: life_of_a_message(make, changes))


def usual_messages(frame=b"frame", copies=1):
    actions = [parser.OFPActionSetField(ipv4_dst="10.0.0.1"), parser.OFPActionOutput(2)]
    instruction = parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, actions * copies)
    match = parser.OFPMatch(in_port=1)
    parts = [instruction, *actions, match]
    return (
        [parser.OFPFlowMod(DATAPATH, match=match, instructions=[instruction]), *parts],
        [parser.OFPPacketOut(DATAPATH, openflow.NO_BUFFER, 1, actions, frame), *actions],
    )


def test_every_attribute_changed_or_deleted():
    for kind, objects in enumerate(usual_messages()):
        for which, target in enumerate(objects):
            for place in range(len(vars(target)) + 1):  # sending adds one to an instruction
                for value in (None, 24, 1 << 64, ...):
                    make = call(lambda kind: usual_messages()[kind], kind)
                    same(call(life_of_a_message, make, [(which, place, value)]))


def test_messages_that_are_too_long():
    def story():
        for message, *_ in usual_messages(bytes(65_500), copies=2050):
            yield attempt(message.serialize), message.msg_len, message.buf

    same(story)


def test_wrong_calls_and_signatures():
    classes = (parser.OFPMatch, parser.OFPFlowMod, parser.OFPPacketOut, parser.OFPActionOutput)
    classes += (parser.OFPInstructionActions, events.EventOFPPacketIn, packet.Packet)

    def story():
        for cls in classes:
            yield str(inspect.signature(cls)), attempt(cls), attempt(cls, nonsense=1)
            yield attempt(cls, *range(20))
        for value in (None, [], [1], "x"):
            yield attempt(parser.OFPInstructionActions, 4, value)
            yield attempt(parser.OFPFlowMod, DATAPATH, match=value)
            yield attempt(parser.OFPFlowMod, DATAPATH, match=parser.OFPMatch(), instructions=value)

    same(story)


def test_a_message_keeps_the_lists_that_the_app_gave_it():
    def story():
        for actions in ([], [parser.OFPActionOutput(1)]):
            instruction = parser.OFPInstructionActions(4, actions)
            instructions = [instruction] * len(actions)
            rule = parser.OFPFlowMod(DATAPATH, match=parser.OFPMatch(), instructions=instructions)
            out = parser.OFPPacketOut(DATAPATH, 1, 1, actions)
            yield rule.instructions is instructions, instruction.actions is out.actions is actions

    same(story)


def packet_in(fields=IN_PORT, frame=b"frame", total=None, start=bytes(range(1, 11))):
    match = struct.pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)
    head = struct.pack("!IH", 9, len(frame) if total is None else total) + start
    return openflow.message(openflow.Type.PACKET_IN, head + match + bytes(2) + frame, 5)


def parsed(data, parse=None, kind=10):
    message = attempt(parse or parser._MSG_PARSERS[10], DATAPATH, 4, kind, len(data), 5, data)
    if not isinstance(message, Exception):
        event = events.EventOFPPacketIn(message)
        yield list(vars(event)), event.msg is message, type(event.timestamp)
    yield message


@examples(100)
@given(
    st.sampled_from([IN_PORT] * 4 + [b"", IN_PORT + b"\x80\0\x04\x08" + bytes(8), IN_PORT[:6]]),
    st.binary(max_size=30),
    st.none() | st.integers(0, 40),
    st.binary(min_size=10, max_size=10),
    st.lists(st.tuples(st.integers(8, 41), st.integers(0, 255)), max_size=2),
    st.sampled_from([bytes, bytes, bytearray]),
)
def test_packet_ins(fields, frame, total, start, damage, as_buffer):
    data = bytearray(packet_in(fields, frame, total, start))
    for place, byte in damage:
        data[place % len(data)] = byte
    same(lambda: parsed(as_buffer(data)))


def test_packet_ins_cut_short_or_of_another_class_or_type():
    data = packet_in()
    for length in range(len(data)):
        same(call(parsed, data[:length]))
    same(lambda: parsed(data, OwnPacketIn.parser))
    same(lambda: parsed(data, parser.OFPPacketIn.parser, kind=11))


def test_usual_messages_need_none_of_the_framework():
    with fast_path():
        (rule, *_), (out, *_) = usual_messages()
    assert not framework_calls(lambda: (rule.serialize(), out.serialize()))
    assert not framework_calls(lambda: list(parsed(packet_in())))
