"""However a lab ends, nothing of it is left."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.lab.probe import PATIENCE_S, wait_for

LAB = """
import sys, time
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.topology.model import Switch, Topology

pair = Topology("pair", (Switch(1, "a"), Switch(2, "b")), ((1, 2),))
with open_fabric(sys.argv[1], pair) as fabric:
    fabric.offer({1: 100}, limit_s=60)
    if sys.argv[1] == "mininet":
        fabric.node(1).cmd("nohup sleep 60 >/dev/null 2>&1 &")
    print("ready", flush=True)
    time.sleep(60)
"""


def processes_with(variable):
    """Every descendant inherits the variable, whoever its parent is by now."""
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        with contextlib.suppress(OSError):
            if variable.encode() in path.read_bytes().split(b"\0"):
                found.append(path.parent.name)
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("ending", ["Ctrl-C", "early Ctrl-C", "kill -9"])
def test_nothing_is_left(fabric_kind, ending, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("t")  # short, as it holds Unix sockets
    marker = f"TMPDIR={scratch}"
    with subprocess.Popen(
        [sys.executable, "-c", LAB, fabric_kind],
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as lab:
        try:
            if ending != "early Ctrl-C":
                assert lab.stdout.readline() == b"ready\n"
            wait_for(lambda: len(processes_with(marker)) > (5 if fabric_kind == "mininet" else 1))
            os.killpg(lab.pid, signal.SIGKILL if ending == "kill -9" else signal.SIGINT)
            lab.wait(PATIENCE_S)
        finally:
            lab.kill()
    assert lab.returncode < 0
    wait_for(lambda: not processes_with(marker))
    assert list(scratch.iterdir()) == []
