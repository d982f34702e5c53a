"""Starts controllers by forking one process that has already imported Ryu.

Those imports take over a second of CPU time, and the tests start hundreds of controllers. What
follows them is the real `ryu-manager`. Anything unusual is launched in the ordinary way.
"""

import contextlib
import ctypes
import json
import os
import select
import signal
import socket
import subprocess
import sys
from pathlib import Path

_PR_SET_PDEATHSIG, _CLONE_NEWNET = 1, 0x40000000


class Forked:
    """As much of `subprocess.Popen` as the lab uses."""

    def __init__(self, connection):
        self._connection, self.returncode = connection, None
        self.pid = int(connection.recv(32))

    def poll(self):
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def wait(self, timeout=None):
        if self.returncode is None:
            poller = select.poll()
            poller.register(self._connection, select.POLLIN)
            if not poller.poll(None if timeout is None else 1000 * timeout):
                raise subprocess.TimeoutExpired("ryu-manager", timeout)
            with self._connection:
                self.returncode = int(self._connection.recv(32))
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)


class ForkServer:
    def __init__(self, ordinary_launch, manager):
        self._ordinary_launch, self._manager = ordinary_launch, list(manager)
        self._server = self._requests = None

    def launch(self, command, log, env):
        words = list(command[len(self._manager) :])
        files = (Path(word) for word in words if word.endswith(".py"))
        if (
            list(command[: len(self._manager)]) != self._manager
            or "EASM_FRAMEWORK" in {**os.environ, **env}
            or any(not file.is_file() or b"os_ken" in file.read_bytes() for file in files)
            or sys.platform != "linux"
        ):
            return self._ordinary_launch(command, log, env)
        if self._server is None:
            self._requests, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            with theirs:
                command = [sys.executable, "-m", __name__]
                folder = Path(__file__).parents[1]
                self._server = subprocess.Popen(
                    command, stdin=theirs, cwd=folder, start_new_session=True
                )
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        request = json.dumps([words, {**os.environ, **env}, os.getcwd()]).encode()
        with theirs, log.open("ab") as output, open("/proc/thread-self/ns/net") as namespace:
            descriptors = [theirs.fileno(), output.fileno(), namespace.fileno()]
            socket.send_fds(self._requests, [request], descriptors)
        return Forked(ours)

    def close(self):
        if self._server:
            self._requests.close()
            self._server.wait(30)


def _serve():
    """Returns only in a new controller. Each has a parent that reports its id and its end."""
    from easm_ryu.runtime import framework

    original = framework.eventlet.patcher.original
    real_os, real_socket, libc = original("os"), original("socket"), ctypes.CDLL(None)
    framework.eventlet.monkey_patch()
    framework.load("cmd.manager")
    import easm_ryu.runtime.launch  # noqa: F401

    requests = real_socket.socket(fileno=0)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        request, descriptors, *_ = real_socket.recv_fds(requests, 1 << 20, 3)
        if not request:
            os._exit(0)
        if real_os.fork() == 0:
            break
        for descriptor in descriptors:
            os.close(descriptor)
    reply, log, namespace = descriptors
    libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if pid := real_os.fork():
        real_os.write(reply, b"%d" % pid)
        real_os.write(reply, b"%d" % os.waitstatus_to_exitcode(real_os.waitpid(pid, 0)[1]))
        os._exit(0)
    libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    os.setsid()
    is_elsewhere = os.fstat(namespace).st_ino != os.stat("/proc/self/ns/net").st_ino
    if is_elsewhere and libc.setns(namespace, _CLONE_NEWNET):
        sys.exit("cannot enter the test's network namespace")
    requests.detach()
    os.dup2(nothing := real_os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(log, 1)
    os.dup2(log, 2)
    for descriptor in (*descriptors, nothing):
        os.close(descriptor)
    sys.argv[1:], environment, folder = json.loads(request)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    framework.eventlet.hubs.use_hub()  # not the server's, whose epoll all would share


if __name__ == "__main__":
    _serve()
    from easm_ryu.runtime.manager import main

    main()
