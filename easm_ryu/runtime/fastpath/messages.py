"""The three messages of a flow's set-up: Packet-In with its event, Flow-Mod and Packet-Out."""

import struct
import time
from typing import Any

from easm_ryu.openflow import NO_BUFFER, VERSION, Type
from easm_ryu.runtime import framework
from easm_ryu.runtime.fastpath.actions import pack_actions
from easm_ryu.runtime.fastpath.matches import Match, fill
from easm_ryu.runtime.fastpath.replacements import replaces, replaces_entry, skips

_ofproto = framework.load("ofproto.ofproto_v1_3")
_parser = framework.load("ofproto.ofproto_v1_3_parser")
_events = framework.load("controller.ofp_event")
_PacketIn, _FlowMod, _PacketOut = _parser.OFPPacketIn, _parser.OFPFlowMod, _parser.OFPPacketOut
_Instruction, _InPort, _Event = _parser.OFPInstruction, _parser.MTInPort, _events.EventOFPPacketIn
_their_parser, _their_event_init = _PacketIn.parser.__func__, _Event.__init__
_their_flow_mod_init, _their_packet_out_init = _FlowMod.__init__, _PacketOut.__init__
_new = object.__new__

_PACKET_IN, _FLOW_MOD, _PACKET_OUT = int(Type.PACKET_IN), int(Type.FLOW_MOD), int(Type.PACKET_OUT)
_IN_PORT = _ofproto.OXM_OF_IN_PORT
_ONLY_IN_PORT = 0x0001_000C << 32 | _IN_PORT  # how a match of that one field begins
_FRAME_START = 42  # after such a match
_PACKET_OUT_BYTES = 24  # before its actions
_unpack_packet_in = struct.Struct("!8xIHBBQQI").unpack_from
_pack_header_into = struct.Struct("!BBHI").pack_into
_pack_flow_mod = struct.Struct("!8xQQBBHHHIIIH2x").pack
_pack_packet_out = struct.Struct("!BBHIIIH6x").pack

skips(_PacketIn, "__init__", "set_headers", "set_buf")
skips(_parser.MsgBase, "__init__", "parser")
skips(Match, "parser", "parser_old")
skips(_parser.OFPMatchField, "__init__", "parser")
skips(_InPort, "__init__", "field_parser")
skips(_ofproto, "oxm_parse")
skips(_events.EventOFPMsgBase, "__init__")
skips(framework.load("controller.event").EventBase, "__init__")
for _class in (_FlowMod, _PacketOut):
    skips(_class, "_serialize_pre", "_serialize_body", "_serialize_header")
for _class in (_PacketIn, _FlowMod, _PacketOut):
    # A class's first instance notes which attributes str() and JSON leave out.
    _parser.MsgBase.__init__(_new(_class), None)


@replaces(_PacketIn, "parser")
def _parse_packet_in(
    cls: Any, datapath: Any, version: Any, msg_type: Any, msg_len: Any, xid: Any, buf: Any
) -> Any:
    is_usual = cls is _PacketIn and msg_type == _PACKET_IN and type(buf) is bytes
    if not is_usual or len(buf) < _FRAME_START:
        return _their_parser(cls, datapath, version, msg_type, msg_len, xid, buf)
    buffer_id, total_len, reason, table_id, cookie, match_start, port = _unpack_packet_in(buf)
    if match_start != _ONLY_IN_PORT:
        return _their_parser(cls, datapath, version, msg_type, msg_len, xid, buf)
    old_field = _new(_InPort)
    old_field.header = _IN_PORT
    old_field.n_bytes = 4
    old_field.length = 8
    old_field.value = port
    message = _new(cls)
    message.datapath = datapath
    message.version = version
    message.msg_type = msg_type
    message.msg_len = msg_len
    message.xid = xid
    message.buf = buf
    message.buffer_id = buffer_id
    message.total_len = total_len
    message.reason = reason
    message.table_id = table_id
    message.cookie = cookie
    message.match = match = _new(Match)
    fill(match, 12, [old_field], [("in_port", port)])
    message.data = buf[_FRAME_START : _FRAME_START + total_len]
    return message


replaces_entry(
    _parser._MSG_PARSERS, _PACKET_IN, _PacketIn.parser, _parse_packet_in.__get__(_PacketIn)
)


@replaces(_Event, "__init__")
def _init_event(self: Any, msg: Any) -> None:
    if type(self) is not _Event:
        _their_event_init(self, msg)
        return
    self.timestamp = time.time()
    self.msg = msg


@replaces(_FlowMod, "__init__")
def _init_flow_mod(
    self: Any,
    datapath: Any,
    cookie: Any = 0,
    cookie_mask: Any = 0,
    table_id: Any = 0,
    command: Any = _ofproto.OFPFC_ADD,
    idle_timeout: Any = 0,
    hard_timeout: Any = 0,
    priority: Any = _ofproto.OFP_DEFAULT_PRIORITY,
    buffer_id: Any = NO_BUFFER,
    out_port: Any = 0,
    out_group: Any = 0,
    flags: Any = 0,
    match: Any = None,
    instructions: Any = None,
) -> None:
    if type(self) is _FlowMod and type(match) is Match and type(instructions) is list:
        for instruction in instructions:
            if not isinstance(instruction, _Instruction):
                break
        else:
            self.datapath = datapath
            self.version = self.msg_type = self.msg_len = self.xid = self.buf = None
            self.cookie, self.cookie_mask = cookie, cookie_mask
            self.table_id, self.command = table_id, command
            self.idle_timeout, self.hard_timeout = idle_timeout, hard_timeout
            self.priority, self.buffer_id = priority, buffer_id
            self.out_port, self.out_group, self.flags = out_port, out_group, flags
            self.match, self.instructions = match, instructions or []
            return
    rule = (cookie, cookie_mask, table_id, command, idle_timeout, hard_timeout, priority, buffer_id)
    _their_flow_mod_init(self, datapath, *rule, out_port, out_group, flags, match, instructions)


@replaces(_FlowMod, "serialize")
def _serialize_flow_mod(self: Any) -> None:
    head = _flow_mod_head(self) if type(self) is _FlowMod else None
    if head is None:
        super(_FlowMod, self).serialize()
        return
    self.version, self.msg_type = VERSION, _FLOW_MOD
    self.buf = buf = bytearray(head)
    end = len(head) + self.match.serialize(buf, len(head))
    for instruction in self.instructions:
        instruction.serialize(buf, end)
        end += instruction.len
    self.msg_len = len(buf)
    if self.xid is None:
        self.xid = 0
    _pack_header_into(buf, 0, VERSION, _FLOW_MOD, len(buf), self.xid)


def _flow_mod_head(message: Any) -> bytes | None:
    """All that comes before the match, with a blank header."""
    try:
        if message.datapath.ofproto is not _ofproto:
            return None
        return _pack_flow_mod(
            message.cookie,
            message.cookie_mask,
            message.table_id,
            message.command,
            message.idle_timeout,
            message.hard_timeout,
            message.priority,
            message.buffer_id,
            message.out_port,
            message.out_group,
            message.flags,
        )
    except (AttributeError, struct.error):  # the framework says what is wrong
        return None


@replaces(_PacketOut, "__init__")
def _init_packet_out(
    self: Any,
    datapath: Any,
    buffer_id: Any = None,
    in_port: Any = None,
    actions: Any = None,
    data: Any = None,
    actions_len: Any = None,
) -> None:
    if type(self) is not _PacketOut or in_port is None:
        _their_packet_out_init(self, datapath, buffer_id, in_port, actions, data, actions_len)
        return
    self.datapath = datapath
    self.version = self.msg_type = self.msg_len = self.xid = self.buf = None
    self.buffer_id, self.in_port, self.actions_len = buffer_id, in_port, 0
    self.actions, self.data = actions, data


@replaces(_PacketOut, "serialize")
def _serialize_packet_out(self: Any) -> None:
    if type(self) is not _PacketOut or not _try_packet_out(self):
        super(_PacketOut, self).serialize()


def _try_packet_out(message: Any) -> bool:
    try:
        frame, buffer_id, xid = message.data, message.buffer_id, message.xid
        if frame is None:
            frame = b""
        elif buffer_id != NO_BUFFER or type(frame) not in (bytes, bytearray):
            return False
        actions = pack_actions(message.actions) if message.datapath.ofproto is _ofproto else None
        if not actions:  # with none, the framework writes its header over the start of the frame
            return False
        if xid is None:
            xid = 0
        length = _PACKET_OUT_BYTES + len(actions) + len(frame)
        head = _pack_packet_out(
            VERSION, _PACKET_OUT, length, xid, buffer_id, message.in_port, len(actions)
        )
    except (AttributeError, struct.error):  # the framework says what is wrong
        return False
    message.version, message.msg_type, message.msg_len = VERSION, _PACKET_OUT, length
    message.xid, message.actions_len = xid, len(actions)
    message.buf = bytearray(head + actions + frame)
    return True
