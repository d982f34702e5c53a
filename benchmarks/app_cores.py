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

from benchmarks.closed_loop import PATIENCE_S, Run
from benchmarks.flow_setup import QUIET, SWITCHES
from benchmarks.measure import run, show_median
from benchmarks.switch_load import unlinked
from easm_ryu.config import Address, load_config
from easm_ryu.errors import OperationError
from easm_ryu.lab.controllers import free_ports, launch

ROUNDS = 3
OUTSTANDING = 8
BALANCE_S, SECONDS = 5.0, 6.0  # the cluster first spreads the switches, by itself
APP = "benchmarks.routing_app"


@contextlib.contextmanager
def easm_run(controllers: int) -> Iterator[list[Address]]:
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
            yield [each.openflow for each in load_config(Path(folder, "easm.toml")).controllers]
        finally:
            child.terminate()
            child.wait()


def measure(controllers: int) -> tuple[float, float]:
    """Flows a second, and the percentage of a core that the load generator took."""
    with (
        easm_run(controllers) as addresses,
        contextlib.closing(Run(*unlinked(SWITCHES))) as switches,
    ):
        switches.connect(dict.fromkeys(switches.sources, addresses))
        switches.prepare()
        switches.warm_up(OUTSTANDING)
        switches.serve_for(BALANCE_S)
        before_s = time.process_time()
        result = switches.timed(SECONDS)
        return result.flows_per_s, 100 * (time.process_time() - before_s) / SECONDS


def main() -> None:
    if len(os.sched_getaffinity(0)) < 2:
        raise OperationError("this benchmark needs two cores")
    rounds = [(measure(1), measure(2)) for _ in range(ROUNDS)]
    show_median("One controller", [one for (one, _), _ in rounds], "flows/s")
    show_median("Two", [two for _, (two, _) in rounds], "flows/s")
    show_median("  the load generator's share of a core", [share for _, (_, share) in rounds], "%")
    show_median("Two over one", [two / one for (one, _), (two, _) in rounds], "x", least=1.6)


if __name__ == "__main__":
    run(main)
