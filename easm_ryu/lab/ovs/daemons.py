"""A private Open vSwitch: its own database, sockets and daemons, in the current namespace."""

import contextlib
import ctypes
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from easm_ryu.errors import OperationError
from easm_ryu.lab.interrupts import interrupts_deferred
from easm_ryu.lab.ovs.hosts import set_receive_buffer
from easm_ryu.lab.ovs.namespaces import run

TIMEOUT_S = 60
PORT_BUFFER_BYTES = 8 << 20
_SYS_PIDFD_GETFD = 438  # on every architecture


class OpenVSwitch:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.userspace = not Path("/sys/module/openvswitch").exists()
        # With these set, Open vSwitch's tools find this instance rather than the system's.
        self.environment = {
            f"OVS_{name}": str(directory) for name in ("RUNDIR", "DBDIR", "LOGDIR", "SYSCONFDIR")
        }
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}

    @property
    def pid(self) -> int:
        """Of ovs-vswitchd."""
        return self._daemons["ovs-vswitchd"].pid

    def vsctl(self, *args: str) -> str:
        return self._run("ovs-vsctl", f"--timeout={TIMEOUT_S}", *args)

    def ofctl(self, *args: str) -> str:
        return self._run("ovs-ofctl", f"--timeout={TIMEOUT_S}", "-O", "OpenFlow13", *args)

    def appctl(self, *args: str) -> str:
        return self._run("ovs-appctl", f"--timeout={TIMEOUT_S}", *args)

    def log_path(self, program: str) -> Path:
        return self.directory / f"{program}.log"

    def wake(self) -> None:
        """Make ovs-vswitchd go round its main loop."""
        _accepts(self.directory / f"ovs-vswitchd.{self.pid}.ctl")

    def start(self) -> None:
        database, listener = self.directory / "conf.db", self.directory / "db.sock"
        self._run("ovsdb-tool", "create", str(database))
        server = self._spawn("ovsdb-server", str(database), f"--remote=punix:{listener}")
        deadline = time.monotonic() + TIMEOUT_S
        while not _accepts(listener):
            if server.poll() is not None or time.monotonic() > deadline:
                log = self.log_path("ovsdb-server").read_text().strip()
                raise OperationError(f"ovsdb-server did not start: {log[-200:]!r}")
            time.sleep(0.005)
        self.vsctl("--no-wait", "init")
        options = ["--disable-system"] if self.userspace else []
        self._spawn("ovs-vswitchd", f"unix:{listener}", *options)

    @interrupts_deferred()
    def stop(self) -> None:
        # They have nothing worth saving, and their interfaces go with the namespace.
        for daemon in self._daemons.values():
            daemon.kill()
            daemon.wait()

    def enlarge_port_buffers(self) -> None:
        """Let the userspace datapath be descheduled for a while without dropping frames.

        It reads each port from a packet socket of the system's default size, about 250 frames,
        and has no setting for that. Rather than change the default for the whole machine, borrow
        our daemon's sockets and resize them. Before Linux 5.6 they stay as they are.
        """
        libc = ctypes.CDLL(None)
        with contextlib.suppress(OSError), open(os.pidfd_open(self.pid)) as daemon:
            for entry in Path(f"/proc/{self.pid}/fd").iterdir():
                if not entry.is_socket():
                    continue
                borrowed = libc.syscall(_SYS_PIDFD_GETFD, daemon.fileno(), int(entry.name), 0)
                if borrowed >= 0:
                    with socket.socket(fileno=borrowed) as sock:
                        if sock.family == socket.AF_PACKET:
                            set_receive_buffer(sock, PORT_BUFFER_BYTES)

    def _run(self, *command: str) -> str:
        return run(*command, environment=os.environ | self.environment)

    def _spawn(self, program: str, *args: str) -> subprocess.Popen[bytes]:
        with self.log_path(program).open("w") as log:
            daemon = self._daemons[program] = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", program, *args, "--pidfile", "-vsyslog:off"],
                env=os.environ | self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return daemon


@contextlib.contextmanager
def private_open_vswitch() -> Iterator[OpenVSwitch]:
    with contextlib.ExitStack() as stack:
        with interrupts_deferred():
            directory = tempfile.mkdtemp(prefix="easm-ovs-")
            # Removes the directory when its input closes, as it also does if we are killed.
            sweeper = ["sh", "-c", 'read -r _; rm -rf -- "$0"', directory]
            stack.enter_context(
                subprocess.Popen(sweeper, stdin=subprocess.PIPE, start_new_session=True)
            )
        ovs = OpenVSwitch(Path(directory))
        stack.callback(ovs.stop)
        ovs.start()
        yield ovs


def _accepts(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as sock:
        sock.setblocking(False)
        return sock.connect_ex(str(path)) == 0
