"""Linux network namespaces. Each call affects the calling thread only."""

import contextlib
import ctypes
import os
import signal
import subprocess
from collections.abc import Collection, Iterator
from pathlib import Path

from easm_ryu.errors import OperationError

_CLONE_NEWNET = 0x4000_0000
_libc = ctypes.CDLL(None, use_errno=True)  # os.unshare and os.setns came with Python 3.12


@contextlib.contextmanager
def new_namespace() -> Iterator[None]:
    """An empty network with loopback up. It vanishes, interfaces and all, once unused."""
    with _returning():
        _check(_libc.unshare(_CLONE_NEWNET), "create a network namespace")
        disable_ipv6()
        run("ip", "link", "set", "lo", "up")
        yield


@contextlib.contextmanager
def namespace_of(pid: int) -> Iterator[None]:
    with _returning():
        with open(f"/proc/{pid}/ns/net") as namespace:
            _check(_libc.setns(namespace.fileno(), _CLONE_NEWNET), "enter a network namespace")
        yield


def disable_ipv6() -> None:
    """Or every interface would solicit routers, and each solicitation is a Packet-In."""
    for scope in "all", "default":
        with contextlib.suppress(FileNotFoundError):  # a kernel without IPv6
            Path(f"/proc/sys/net/ipv6/conf/{scope}/disable_ipv6").write_text("1")


def namespace_id(pid: int) -> int:
    return os.stat(f"/proc/{pid}/ns/net").st_ino


def kill_residents(namespace_ids: Collection[int]) -> None:
    """Kill what runs in these namespaces, which the caller holds open so that no id is reused."""
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with contextlib.suppress(OSError):  # it has just exited
            if pid != os.getpid() and namespace_id(pid) in namespace_ids:
                os.kill(pid, signal.SIGKILL)


def run(
    *command: str,
    environment: dict[str, str] | None = None,
    script: str = "",
    timeout_s: float | None = None,
) -> str:
    """The output of a command, run without a shell and out of Ctrl-C's reach."""
    done = subprocess.run(
        command,
        env=environment,
        input=script,
        timeout=timeout_s,
        capture_output=True,
        text=True,
        start_new_session=True,
    )
    if done.returncode:
        reason = " ".join(done.stderr.split()) or f"exit status {done.returncode}"
        raise OperationError(f"{command[0]} failed: {reason}")
    return done.stdout


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    with open("/proc/thread-self/ns/net") as home:
        try:
            yield
        finally:
            if os.stat("/proc/thread-self/ns/net").st_ino != os.fstat(home.fileno()).st_ino:
                _check(_libc.setns(home.fileno(), _CLONE_NEWNET), "leave a network namespace")


def _check(result: int, attempt: str) -> None:
    if result:
        raise OperationError(f"cannot {attempt}: {os.strerror(ctypes.get_errno())}")
