"""Which address a controller binds, and why it cannot."""

import _socket
import contextlib
import errno
import os
import socket
import sys
from pathlib import Path

from easm_ryu.config import Address, ControllerConfig, is_host_local

_DEBIAN_OWN_NAME = "127.0.1.1"
_MININET_PORTS = range(6654, 7000)
_LISTENING = "0A"  # in /proc/net/tcp


def bound_address(me: ControllerConfig, address: Address) -> Address:
    """What to bind so that others can dial `address`."""
    if me.listen:
        return Address(me.listen, address.port)
    return Address("0.0.0.0", address.port) if _is_own_name_on_loopback(address.host) else address


def _is_own_name_on_loopback(host: str) -> bool:
    """Many systems resolve their own name to loopback, which is not what other hosts find."""
    if not (resolved := hidden_loopback(host)):
        return False
    own_name = socket.gethostname().lower().partition(".")[0]
    return resolved == _DEBIAN_OWN_NAME or host.partition(".")[0] == own_name


def hidden_loopback(host: str) -> str | None:
    """The loopback address of a name that does not look like one."""
    if is_host_local(host) or "localhost" in host or ":" in host:
        return None
    try:
        resolved = _socket.gethostbyname(host)  # as `bind` does; eventlet has its own resolver
    except (OSError, UnicodeError):  # binding says so
        return None
    return resolved if resolved.startswith("127.") else None


def explain(address: Address, error: OSError, move: str = "change the address") -> str:
    """The cause of a failed bind, and the fix. `move` says how to choose another port."""
    if isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL:
        return (
            f"{address.host} is not an address of this host; correct it, or, behind NAT or "
            'published ports, set listen = "0.0.0.0" for this controller'
        )
    cause = os.strerror(error.errno) if error.errno else str(error)
    if error.errno != errno.EADDRINUSE:
        return f"{cause}; {move}"
    holder = _holder(address)
    if holder.startswith("ovs-vswitchd") if holder else address.port in _MININET_PORTS:
        move += ". Mininet's switches listen from 6654 up, unless `mn` has --nolistenport"
    return f"{cause} by {holder or 'a process that we cannot see'}; stop it, or {move}"


def _holder(address: Address) -> str | None:
    """The listening process, where Linux lets us see it."""
    sockets = {f"socket:[{inode}]" for inode in _listening_inodes(address)}
    for process in Path("/proc").glob("[0-9]*") if sockets else ():
        with contextlib.suppress(OSError):  # it has ended, or is another user's
            if not sockets.isdisjoint(map(_target, (process / "fd").iterdir())):
                name = (process / "comm").read_text(errors="replace").strip()
                return f"{name if name.isprintable() else repr(name)} (process {process.name})"
    return None


def _target(link: Path) -> str | None:
    try:
        return os.readlink(link)
    except OSError:  # closed meanwhile
        return None


def _listening_inodes(address: Address) -> list[str]:
    """On this very host if there are any, and otherwise on any host."""
    rows: list[list[str]] = []
    for table in ("tcp", "tcp6"):
        with contextlib.suppress(OSError):
            rows += map(str.split, Path("/proc/thread-self/net", table).read_text().splitlines())
    port = f":{address.port:04X}"
    rows = [row for row in rows if row[3] == _LISTENING and row[1].endswith(port)]
    with contextlib.suppress(OSError):
        host = int.from_bytes(socket.inet_aton(address.host), sys.byteorder)
        rows = [row for row in rows if row[1] == f"{host:08X}{port}"] or rows
    return [row[9] for row in rows]
