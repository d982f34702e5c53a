import signal
import subprocess
import sys

import pytest

from easm_ryu.cluster.messages import Setting
from easm_ryu.errors import InputError
from easm_ryu.store.agreed import Agreed, read_state

VERSION_1 = """{"version": 1,
"settings": {"pin/7": [1700000000000, "c1", "c2"], "pause": [5, "c2", null]},
"controllers": [{"id": "c1", "number": 1, "site": "Denver", "capacity": 1000,
"openflow": "a:6653", "sync": "a:7653", "http": "[::1]:8081"}], "retired": ["c2"]}"""

DIES_IN_THE_WRITE = """
import os, pathlib, signal, sys
from easm_ryu.store.agreed import Agreed, write_state
calls = 0
def die(frame, event, arg):
    global calls
    calls += event == "c_call"
    if calls == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
path, text = pathlib.Path(sys.argv[1]), Agreed(retired=("new",) * 5000).dumps()
sys.setprofile(die)
write_state(path, text)
sys.setprofile(None)
"""


def test_version_1_opens_whole():
    agreed = Agreed.loads(VERSION_1, "a test")
    assert agreed.settings == {
        "pin/7": Setting(1700000000000, "c1", "c2"),
        "pause": Setting(5, "c2", None),
    }
    assert (agreed.controllers[0].http, agreed.retired) == (("::1", 8081), ("c2",))
    assert Agreed.loads(agreed.dumps(), "a test") == agreed


@pytest.mark.parametrize(
    "text", ["", "[]", VERSION_1[:80], VERSION_1.replace(": 1,", ": 2,", 1)], ids=len
)
def test_a_damaged_or_later_file_is_refused_and_kept(tmp_path, text):
    (tmp_path / "c1.json").write_text(text)
    with pytest.raises(InputError, match=r"c1\.json.*Move it away"):
        read_state(tmp_path / "c1.json")
    assert (tmp_path / "c1.json").read_text() == text


def test_kill_9_at_any_call_of_the_write_leaves_the_old_state_or_the_new(tmp_path):
    path, survivors = tmp_path / "c1.json", set()
    for call in range(1, 500):
        path.write_text(Agreed(retired=("old",)).dumps())
        status = subprocess.run(
            [sys.executable, "-c", DIES_IN_THE_WRITE, path, str(call)]
        ).returncode
        if status != -signal.SIGKILL:
            break
        survivors.add(read_state(path).retired)
    assert status == 0 and survivors == {("old",), ("new",) * 5000}
