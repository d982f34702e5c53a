"""A plain Mininet script: four switches in a ring, each connected to every controller.

    sudo .venv/bin/python examples/ring.py 6653 6654      # the ports that `easm run` printed

It uses the machine's own Open vSwitch. With --test it pings until all hosts answer, and exits.
"""

import argparse
import itertools
import sys
import time
from functools import partial
from pathlib import Path

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

PATIENCE_S = 120


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ports", nargs="+", type=int, metavar="PORT")
    parser.add_argument("--line", action="store_true", help="leave out the link from s4 to s1")
    parser.add_argument("--test", action="store_true")
    args = parser.parse_args()
    setLogLevel("output")
    datapath = "kernel" if Path("/sys/module/openvswitch").exists() else "user"
    net = Mininet(switch=partial(OVSSwitch, protocols="OpenFlow13", datapath=datapath))
    for number, port in enumerate(args.ports, 1):
        net.addController(f"c{number}", RemoteController, ip="127.0.0.1", port=port)
    switches = [net.addSwitch(f"s{number}") for number in range(1, 5)]
    for number, switch in enumerate(switches, 1):
        net.addLink(net.addHost(f"h{number}"), switch)
    for switch, following in itertools.pairwise(
        switches if args.line else [*switches, switches[0]]
    ):
        net.addLink(switch, following)
    net.start()
    try:
        if not args.test:
            CLI(net)
            return
        deadline = time.monotonic() + PATIENCE_S
        while net.pingAll(timeout="1"):
            if time.monotonic() > deadline:
                sys.exit("some hosts do not answer")
    finally:
        net.stop()


if __name__ == "__main__":
    main()
