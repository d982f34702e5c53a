"""Connects to a controller's sync port as a peer would, or as a stranger."""

import contextlib
import socket
import ssl

from easm_ryu.runtime.sync import wire
from easm_ryu.store.credentials import tls_context
from easm_ryu.versions import SYNC_PROTOCOL


def dial(cluster, name, credentials, identity):
    context = tls_context(credentials, identity, server=False)
    context.verify_mode = ssl.CERT_NONE  # a stranger does not care who answers
    return context.wrap_socket(socket.create_connection(cluster.members[name].sync, 10))


def read_until_closed(connection, limit=1 << 16):
    data = b""
    with contextlib.suppress(ConnectionError, ssl.SSLError):
        while len(data) < limit and (more := connection.recv(4096)):
            data += more
    return data


def is_refused(cluster, name, credentials, identity):
    """Refused means closed without so much as a greeting."""
    with dial(cluster, name, credentials, identity) as connection:
        with contextlib.suppress(OSError):
            connection.sendall(wire.encode(wire.Hello(SYNC_PROTOCOL, cluster.config.name)))
        return read_until_closed(connection, limit=1) == b""
