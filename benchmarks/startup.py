"""How long `easm --help` and `easm status` take, from the shell's point of view."""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.measure import run, show_median
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.topology.sources import load_topology

RUNS = 21


def main() -> None:
    easm, os3e = Path(sys.executable).with_name("easm"), load_topology("os3e")
    with open_fabric("builtin", os3e) as fabric, LabCluster(os3e, 4) as cluster:
        cluster.serve(fabric)
        for words in (["--help"], ["status", "--config", str(cluster.config.path)]):
            times_s = []
            for _ in range(RUNS):
                began = time.monotonic()
                subprocess.run([easm, *words], check=True, stdout=subprocess.DEVNULL)
                times_s.append(time.monotonic() - began)
            show_median(f"easm {words[0]}", [1000 * each for each in times_s], "ms", most=300)


if __name__ == "__main__":
    run(main)
