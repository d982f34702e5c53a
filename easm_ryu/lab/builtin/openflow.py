"""The numbers and layouts of OpenFlow 1.3 that the built-in switch speaks.

Written from the specification and shared with no controller code, so that a mistake on one side
cannot hide the same mistake on the other.
"""

import struct
from enum import Enum, IntEnum

VERSION = 4
MAX_MESSAGE_BYTES = 65535
NO_BUFFER = 0xFFFF_FFFF
NO_COOKIE = NO_GENERATION = 2**64 - 1
ANY_GROUP = 0xFFFF_FFFF
TABLES = 254
ALL_TABLES = 255

# Reserved ports.
MAX_PORT = 0xFFFF_FF00
IN_PORT, TABLE, NORMAL, FLOOD, ALL, CONTROLLER, LOCAL, ANY = range(0xFFFF_FFF8, 0x1_0000_0000)

# Flow-Mod commands and flags.
ADD, MODIFY, MODIFY_STRICT, DELETE, DELETE_STRICT = range(5)
SEND_FLOW_REM, CHECK_OVERLAP, RESET_COUNTS = 1, 2, 4

# Reasons for a Packet-In, a Flow-Removed and a Port-Status.
NO_MATCH, ACTION = range(2)
IDLE_TIMEOUT, HARD_TIMEOUT, DELETED = range(3)
PORT_MODIFIED = 2

ONF_EXPERIMENTER, ONF_ROLE_STATUS = 0x4F4E4600, 1911


class Type(IntEnum):
    HELLO = 0
    ERROR = 1
    ECHO_REQUEST = 2
    ECHO_REPLY = 3
    EXPERIMENTER = 4
    FEATURES_REQUEST = 5
    FEATURES_REPLY = 6
    GET_CONFIG_REQUEST = 7
    SET_CONFIG = 9
    PACKET_IN = 10
    FLOW_REMOVED = 11
    PORT_STATUS = 12
    PACKET_OUT = 13
    FLOW_MOD = 14
    GROUP_MOD = 15
    PORT_MOD = 16
    TABLE_MOD = 17
    MULTIPART_REQUEST = 18
    MULTIPART_REPLY = 19
    BARRIER_REQUEST = 20
    BARRIER_REPLY = 21
    ROLE_REQUEST = 24
    ROLE_REPLY = 25
    GET_ASYNC_REQUEST = 26
    SET_ASYNC = 28
    METER_MOD = 29


WRITES = frozenset(
    (Type.PACKET_OUT, Type.FLOW_MOD, Type.GROUP_MOD, Type.PORT_MOD, Type.TABLE_MOD, Type.METER_MOD)
)


class Role(IntEnum):
    NOCHANGE = 0
    EQUAL = 1
    MASTER = 2
    SLAVE = 3


class Error(Enum):
    """(type, code)"""

    INCOMPATIBLE = (0, 0)
    BAD_VERSION = (1, 0)
    BAD_TYPE = (1, 1)
    BAD_MULTIPART = (1, 2)
    BAD_LENGTH = (1, 6)
    BUFFER_UNKNOWN = (1, 8)
    IS_SLAVE = (1, 10)
    BAD_PORT = (1, 11)
    BAD_ACTION = (2, 0)
    BAD_ACTION_LENGTH = (2, 1)
    BAD_OUT_PORT = (2, 4)
    UNSUPPORTED_INSTRUCTION = (3, 1)
    BAD_GOTO_TABLE = (3, 2)
    BAD_INSTRUCTION_LENGTH = (3, 7)
    BAD_MATCH_TYPE = (4, 0)
    BAD_MATCH_LENGTH = (4, 1)
    BAD_WILDCARDS = (4, 5)
    BAD_FIELD = (4, 6)
    BAD_PREREQUISITE = (4, 9)
    DUPLICATE_FIELD = (4, 10)
    TABLE_FULL = (5, 1)
    BAD_TABLE = (5, 2)
    OVERLAP = (5, 3)
    BAD_COMMAND = (5, 6)
    STALE = (11, 0)
    BAD_ROLE = (11, 2)


class Refusal(Exception):
    """Answers the request in hand with an Error message."""

    def __init__(self, error: Error) -> None:
        self.error = error


HEADER = struct.Struct("!BBHI")
TYPE_AND_LENGTH = struct.Struct("!HH")
# Message bodies, after the header.
FEATURES = struct.Struct("!QIBB2xI4x")
CONFIG = struct.Struct("!HH")
ASYNC_CONFIG = struct.Struct("!6I")
ROLE = struct.Struct("!I4xQ")
ROLE_STATUS = struct.Struct("!IIIB3xQ")
PACKET_IN = struct.Struct("!IHBBQ HHII4x 2x")  # with a match on in_port alone
PACKET_OUT = struct.Struct("!IIH6x")
FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")
FLOW_REMOVED = struct.Struct("!QHBBIIHHQQ")
MULTIPART = struct.Struct("!HH4x")
PORT = struct.Struct("!I4x6s2x16s8I")


def message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return HEADER.pack(VERSION, kind, HEADER.size + len(body), xid) + body


def error_message(error: Error, xid: int, request: bytes) -> bytes:
    quoted = request[: MAX_MESSAGE_BYTES - HEADER.size - 4]
    return message(Type.ERROR, xid, struct.pack("!HH", *error.value) + quoted)


def duration(seconds: float) -> tuple[int, int]:
    """Whole seconds and nanoseconds."""
    return divmod(int(seconds * 1e9), 10**9)
