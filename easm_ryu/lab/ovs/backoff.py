"""Makes Open vSwitch 3.1 honour a controller's `max_backoff`.

It applies the setting only when it is reconfigured while that connection is up; until then a lost
controller is redialled after as much as 8 s. The database says who is connected up to 5 s late, so
this follows the log instead, and makes an idle change when a new target connects.
"""

import contextlib
import itertools
import re
import threading
from collections.abc import Iterable

from easm_ryu.errors import OperationError
from easm_ryu.lab.ovs.daemons import OpenVSwitch

_POLL_S = 0.05
_CONNECTED = re.compile(r"\|rconn\|INFO\|(\w+)<->(\S+): connected$", re.MULTILINE)


class BackoffFix:
    def __init__(self, ovs: OpenVSwitch) -> None:
        self._ovs = ovs
        self._lock = threading.Lock()
        self._targets: dict[str, set[str]] = {}
        self._awaited: set[tuple[str, str]] = set()  # (bridge, target), not yet seen to connect
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow_log, name="ovs-backoff", daemon=True)
        self._thread.start()

    def expect(self, bridge: str, targets: Iterable[str]) -> None:
        """Call before a bridge's controllers are set."""
        with self._lock:
            old, new = self._targets.get(bridge, set()), set(targets)
            self._targets[bridge] = new
            self._awaited -= {(bridge, target) for target in old - new}
            self._awaited |= {(bridge, target) for target in new - old}

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _follow_log(self) -> None:
        changes = itertools.count()
        with self._ovs.log_path("ovs-vswitchd").open(errors="replace") as log:
            while not self._closing.wait(_POLL_S):
                with self._lock:
                    connected = self._awaited.intersection(_CONNECTED.findall(log.read()))
                    self._awaited -= connected
                    waiting = bool(self._awaited)
                if connected:
                    change = f"other_config:easm-reconfigured={next(changes)}"
                    with contextlib.suppress(OperationError):  # the caller's next command says why
                        self._ovs.vsctl("--no-wait", "set", "Open_vSwitch", ".", change)
                elif waiting:
                    self._ovs.wake()  # when idle it notices a controller's Hello 500 ms late
