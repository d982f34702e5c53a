"""`easm run`."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from easm_ryu.admin.client import Client
from easm_ryu.config import load_config
from easm_ryu.lab.controllers import free_ports
from easm_ryu.lab.ovs.daemons import private_open_vswitch
from easm_ryu.lab.ovs.namespaces import new_namespace
from tests.apps.sites import until
from tests.system import support
from tests.system.support import ROOT, children_of


@pytest.fixture
def run(stack, tmp_path):
    """Starts the command, and returns it once it has printed its directions."""

    def run(*words):
        log, scratch = tmp_path / "run.log", tmp_path / "tmp"
        scratch.mkdir()
        command = [sys.executable, "-m", "easm_ryu", "run", *map(str, words)]
        env = {**os.environ, "TMPDIR": str(scratch)}
        process = subprocess.Popen(command, stdout=stack.enter_context(log.open("w")), env=env)
        stack.callback(process.wait)
        stack.callback(process.kill)
        stack.callback(lambda: print(log.read_text()[-5000:]))
        until(lambda: "export EASM_CONFIG" in log.read_text() or process.poll(), "start")
        return process, log

    return run


@pytest.mark.long
def test_it_restarts_a_controller_and_leaves_nothing_behind(run, tmp_path):
    port = free_ports(6)
    process, log = run("ryu.app.simple_switch_13", "--controllers", 2, "--base-port", port)
    printed = log.read_text()
    assert f"Dashboard: http://127.0.0.1:{port + 4}/" in printed
    assert f"set-controller BRIDGE tcp:127.0.0.1:{port} tcp:127.0.0.1:{port + 1}" in printed
    assert f"--controller remote,ip=127.0.0.1,port={port + 1}" in printed
    assert "c2 | loading app ryu.app.simple_switch_13" in printed
    config = load_config(Path(re.search("EASM_CONFIG=(.*)", printed)[1]))
    assert (config.forwarding, config.apps.mode) == ("none", "replicas")

    for backoff in ("0.5", "1"):
        starts = log.read_text().count("c1 | c1 serves")
        (c1,) = (p for p in children_of(process.pid) if is_controller(p, "c1"))
        os.kill(int(c1), signal.SIGKILL)
        until(lambda n=starts: log.read_text().count("c1 | c1 serves") > n, "restart")
        assert f"c1 got signal 9; starting it again in {backoff} s" in log.read_text()
    client = Client(config)
    until(lambda: {c["state"] for c in client.get("status")["controllers"]} == {"up"}, "link")

    children = children_of(process.pid)
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0
    assert "c2 | c2 has stopped" in log.read_text() and not [*(tmp_path / "tmp").iterdir()]
    until(lambda: not any(map(support.is_running, children)), "end")


def is_controller(pid, name):
    variables, words = (Path(f"/proc/{pid}/{file}").read_bytes() for file in ("environ", "cmdline"))
    return f"EASM_ID={name}\0".encode() in variables and b"easm_ryu.app" in words


def test_it_keeps_a_folder_and_by_default_starts_a_controller_for_each_core(run, tmp_path):
    cores = len(os.sched_getaffinity(0))
    process, _ = run("--dir", tmp_path / "lab", "--base-port", free_ports(3 * cores))
    config = load_config(tmp_path / "lab/easm.toml")
    assert (len(config.controllers), config.forwarding) == (cores, "shortest-path")
    assert "c1 cannot listen on 127.0.0.1:" in support.easm(
        "run", "--dir", tmp_path / "lab", expect=1
    )
    process.terminate()
    assert process.wait(30) == 0
    words = ("run", "--dir", tmp_path / "lab", "--controllers", cores + 1)
    assert f"has {cores} controllers" in support.easm(*words, expect=2)


def test_an_app_that_cannot_start_is_not_started_again():
    words = ("run", "no_such_app", "--controllers", 1, "--base-port", free_ports(3))
    assert "c1 did not start" in support.easm(*words, expect=2)


@pytest.mark.ovs
@pytest.mark.long
def test_spanning_tree_serves_a_looped_network_from_a_users_own_script(stack, run):
    stack.enter_context(new_namespace())
    ovs = stack.enter_context(private_open_vswitch())
    _, log = run("ryu.app.simple_switch_stp_13")
    ports = re.findall(r"--controller remote,ip=127.0.0.1,port=(\d+)", log.read_text())
    script = [sys.executable, str(ROOT / "examples/ring.py"), "--test", *ports]
    done = subprocess.run(
        script, env=os.environ | ovs.environment, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0 and "0% dropped (12/12" in done.stderr, done.stderr
