"""docs/tutorial.md, with each of its commands run as it is written."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from easm_ryu.lab.ovs.daemons import private_open_vswitch
from easm_ryu.lab.ovs.namespaces import new_namespace
from tests.apps.sites import until
from tests.system.support import ROOT

PAGE = (ROOT / "docs/tutorial.md").read_text()


@pytest.mark.ovs
@pytest.mark.long
def test_the_tutorial(stack, tmp_path):
    commands = iter(re.findall(r"^(?:\$|mininet>) (.*)", PAGE, re.MULTILINE))
    (tmp_path / "inspector.py").write_text(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1])
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    stack.enter_context(new_namespace())
    env = os.environ | stack.enter_context(private_open_vswitch()).environment
    env["PATH"] = f"{Path(sys.executable).parent}:{env['PATH']}"

    def terminal(name):
        # We are root already, and sudo would hide the private Open vSwitch.
        command, log = next(commands).removeprefix("sudo "), tmp_path / name
        output = stack.enter_context(log.open("w"))
        options = {"stdin": subprocess.PIPE, "stdout": output, "stderr": output, "bufsize": 0}
        process = subprocess.Popen(
            ["sh", "-c", f"exec {command}"], cwd=tmp_path, env=env, **options
        )
        stack.callback(lambda: print(log.read_text()[-4000:]))
        stack.enter_context(process)
        stack.callback(process.terminate)
        return process, log.read_text

    def run_until(pattern="", command=None):
        command = command or next(commands)

        def shows():
            options = {"cwd": tmp_path, "env": env, "capture_output": True, "text": True}
            done = subprocess.run(command, shell=True, **options)
            print(command, done.stdout, done.stderr, sep="\n")
            return done.returncode == 0 and re.search(pattern, done.stdout)

        until(shows, f"show {pattern}")

    cluster, log = terminal("cluster.log")
    until(lambda: "Dashboard: http://127.0.0.1:8081/" in log(), "start")
    mininet, prompt = terminal("mininet.log")
    pingall, (variable, value) = next(commands), next(commands).removeprefix("export ").split("=")
    env[variable] = value
    run_until("4 of 4 switches have a master; 3 links")
    mininet.stdin.write(f"{pingall}\n".encode())
    until(lambda: "Results" in prompt(), "ping")
    assert "0% dropped (12/12 received)" in prompt()
    run_until()
    run_until()
    mininet.stdin.write(f"{next(commands)}\n".encode())
    run_until(r"c1 +c2 .* completed +(urgent|routine): c1 at \d")
    run_until(r"c1 +up +[1-3] +[1-9]\d\d? .*\nc2 +up +[1-3] +[1-9]\d\d? ")
    run_until(command=next(commands).replace("4101", re.search(r"c1 is process (\d+)", log())[1]))
    run_until(r"c1 +c2 .* completed +c1 is down")
    run_until(r"c1 +up +[1-3] ")
    assert next(commands, None) is None
    mininet.stdin.write(b"exit\n")
    assert mininet.wait(60) == 0
    cluster.send_signal(signal.SIGINT)
    assert cluster.wait(30) == 0 and "Traceback" not in log()
