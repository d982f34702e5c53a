"""Makes and serialises the usual actions, output and set-field, and the instruction for them."""

import struct
from typing import Any

from easm_ryu.runtime import framework
from easm_ryu.runtime.fastpath.fields import FIELDS
from easm_ryu.runtime.fastpath.replacements import replaces, skips

_parser = framework.load("ofproto.ofproto_v1_3_parser")
_Action, _Output, _SetField = _parser.OFPAction, _parser.OFPActionOutput, _parser.OFPActionSetField
_Instruction = _parser.OFPInstructionActions
_their_output_init = _Output.__init__
_their_init, _their_serialize = _Instruction.__init__, _Instruction.serialize

_MAX_LEN = framework.load("ofproto.ofproto_v1_3").OFPCML_MAX
_pack_output = struct.Struct("!HHIH6x").pack
_pack_header = struct.Struct("!HH").pack
_pack_instruction = struct.Struct("!HH4x").pack

skips(_Action, "__init__")
skips(_parser.OFPActionHeader, "__init__")
skips(_Output, "serialize")
skips(_SetField, "serialize", "_composed_with_old_api")


def pack_actions(actions: Any) -> bytes | None:
    """None unless all of them are usual."""
    if type(actions) is not list:
        return None
    packed = b""
    try:
        for action in actions:
            if type(action) is _Output and action.len == 16:
                packed += _pack_output(action.type, action.len, action.port, action.max_len)
            elif type(action) is _SetField and (one := _pack_set_field(action)):
                packed += one
            else:
                return None
    except (AttributeError, KeyError, TypeError, struct.error):  # the framework says what is wrong
        return None
    return packed


def _pack_set_field(action: Any) -> bytes | None:
    field = FIELDS[action.key]
    value = field.pack(action.value)
    if value is None:
        return None
    padding = bytes(-len(value) % 8)
    action.len = 8 + len(value) + len(padding)
    return _pack_header(action.type, action.len) + field.header + value + padding


@replaces(_Output, "__init__")
def _init_output(
    self: Any, port: Any, max_len: Any = _MAX_LEN, type_: Any = None, len_: Any = None
) -> None:
    if type(self) is not _Output:
        _their_output_init(self, port, max_len, type_, len_)
        return
    self.type = 0
    self.len = 16
    self.port = port
    self.max_len = max_len


@replaces(_Instruction, "__init__")
def _init_instruction(self: Any, type_: Any, actions: Any = None, len_: Any = None) -> None:
    if type(self) is _Instruction and type(actions) is list:
        for action in actions:
            if not isinstance(action, _Action):
                break
        else:
            self.type = type_
            self.actions = actions
            return
    _their_init(self, type_, actions, len_)


@replaces(_Instruction, "serialize")
def _serialize_instruction(self: Any, buf: Any, offset: Any) -> None:
    is_appending = type(buf) is bytearray and type(offset) is int and len(buf) == offset
    packed = pack_actions(self.actions) if is_appending and type(self) is _Instruction else None
    if packed is not None:
        try:
            buf += _pack_instruction(self.type, 8 + len(packed)) + packed
        except (AttributeError, struct.error):
            pass
        else:
            self.len = 8 + len(packed)
            return
    _their_serialize(self, buf, offset)
