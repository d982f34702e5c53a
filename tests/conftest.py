import contextlib
import functools
import gc
import os
import signal
from pathlib import Path

import hypothesis
import pytest

from easm_ryu.lab import controllers
from easm_ryu.lab.ovs.fabric import missing_requirement
from tests.fork_server import servers

_PORTS = range(10_000, controllers.LAB_PORTS.start)  # the demos that tests start have those
_missing_requirement = functools.cache(missing_requirement)

hypothesis.settings.register_profile("seeded", derandomize=True, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_configure():
    # A free port may be taken before it is bound, so no two workers look among the same.
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        share = len(_PORTS) // int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
        controllers.LAB_PORTS = _PORTS[int(worker.removeprefix("gw")) * share :][:share]
    # A shell's background job ignores Ctrl-C, and so would the children that tests send it to.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks every module that the tests import


@pytest.hookimpl(tryfirst=True)  # before any fixture tries to start Open vSwitch
def pytest_runtest_setup(item):
    if item.get_closest_marker("ovs") and (reason := _missing_requirement()):
        if os.environ.get("CI") == "true":  # where a skip would pass for a test that ran
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)


@pytest.fixture(scope="session", autouse=True)
def _fork_controllers():
    ordinary_launch = controllers.launch

    def launch(command, log, env):
        with log.open("ab") as output:
            forked = servers.start(command, {**os.environ, **env}, output, output)
        return forked or ordinary_launch(command, log, env)

    with contextlib.closing(servers), pytest.MonkeyPatch.context() as patch:
        patch.setattr(controllers, "launch", launch)
        yield


@pytest.fixture(params=["builtin", pytest.param("mininet", marks=pytest.mark.ovs)])
def fabric_kind(request):
    return request.param


@pytest.fixture
def data_dir():
    """The folder that holds SNDlib's files in sndlib/, and real traffic in traces/."""
    if not os.environ.get("EASM_DATA_DIR"):
        pytest.skip("EASM_DATA_DIR is not set")
    folder = Path(os.environ["EASM_DATA_DIR"])
    if not (folder / "sndlib").is_dir() or not (folder / "traces").is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"EASM_DATA_DIR is {folder}, which lacks sndlib/ or traces/")
    return folder
