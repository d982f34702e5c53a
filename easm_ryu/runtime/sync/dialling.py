"""Connects to a peer's sync port. Both functions block their green thread, so not for the loop."""

import contextlib
import os
import socket

from easm_ryu.config import Address
from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.stream import PlainSocket

DIAL_S = 1.0
KNOCK_S = 0.15


def dial(address: Address) -> socket.socket | OSError:
    try:
        with (
            eventlet.Timeout(2 * DIAL_S, TimeoutError),  # the name's look-up too
            socket.create_connection(address, DIAL_S) as green,
        ):
            return PlainSocket(fileno=os.dup(green.fileno()))
    except OSError as error:
        return error
    except UnicodeError as error:
        return OSError(str(error))


def knock(address: Address) -> OSError | None:
    """Why nobody is there. A proxy accepts for a peer that has died, but then hangs up."""
    connection = dial(address)
    if isinstance(connection, OSError):
        return connection
    with connection, contextlib.suppress(TimeoutError):
        eventlet.hubs.trampoline(connection, read=True, timeout=KNOCK_S, timeout_exc=TimeoutError)
        return ConnectionResetError("it hung up")
    return None
