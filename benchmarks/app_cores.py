"""`easm run` with one controller and with two, each of which can use a core.

The load generator shares those cores, so the app is heavy, and the generator's share is shown.
"""

import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.closed_loop import PATIENCE_S, Run
from benchmarks.flow_setup import QUIET, SWITCHES
from benchmarks.measure import cpu_s, run, show_median
from benchmarks.switch_load import unlinked
from easm_ryu.config import Address, load_config
from easm_ryu.errors import OperationError
from easm_ryu.lab.controllers import free_ports, launch

ROUNDS = 3
OUTSTANDING = 8
BALANCE_S, SECONDS = 3.0, 6.0  # the cluster first spreads the switches, by itself
APP = "benchmarks.routing_app"


class Figures(NamedTuple):
    flows_per_s: float
    cpu_us: float  # all controllers', for each flow
    generator_percent: float  # of a core


@contextlib.contextmanager
def easm_run(controllers: int) -> Iterator[tuple[list[Address], int]]:
    """The controllers' addresses, and the id of the process that started them."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "easm_ryu", "run", APP, "--dir", folder]
        command += ["--controllers", str(controllers)]
        command += ["--base-port", str(free_ports(3 * controllers)), "--", *QUIET]
        log, deadline = Path(folder, "log"), time.monotonic() + PATIENCE_S
        child = launch(command, log, {})
        try:
            while "Ctrl-C stops everything" not in log.read_text():
                if child.poll() is not None or time.monotonic() > deadline:
                    raise OperationError(f"easm run did not start: {log.read_text()}")
                time.sleep(0.05)
            config = load_config(Path(folder, "easm.toml"))
            yield [each.openflow for each in config.controllers], child.pid
        finally:
            child.terminate()
            child.wait()


def measure(controllers: int) -> Figures:
    with (
        easm_run(controllers) as (addresses, pid),
        contextlib.closing(Run(*unlinked(SWITCHES))) as switches,
    ):
        switches.connect(dict.fromkeys(switches.sources, addresses))
        switches.prepare()
        switches.warm_up(OUTSTANDING)
        switches.serve_for(BALANCE_S)
        before_s, own_before_s = cpu_s(pid), time.process_time()
        result = switches.timed(SECONDS)
        spent_s, own_s = cpu_s(pid) - before_s, time.process_time() - own_before_s
    return Figures(result.flows_per_s, 1e6 * spent_s / result.packet_outs, 100 * own_s / SECONDS)


def main() -> None:
    if len(os.sched_getaffinity(0)) < 2:
        raise OperationError("this benchmark needs two cores")
    rounds = [(measure(1), measure(2)) for _ in range(ROUNDS)]
    for name, figures in zip(("One controller", "Two"), zip(*rounds, strict=True), strict=True):
        rates, cpu_us, shares = zip(*figures, strict=True)
        show_median(name, rates, "flows/s")
        show_median("  CPU time for each", cpu_us, "us")
        show_median("  the load generator's share of a core", shares, "%")
    gains = [two.flows_per_s / one.flows_per_s for one, two in rounds]
    show_median("Two over one", gains, "x", least=1.6)


if __name__ == "__main__":
    run(main)
