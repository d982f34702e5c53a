"""How many flows a second a controller sets up, measured in a closed loop as cbench does.

    python -m benchmarks.switch_load 127.0.0.1:6653 --switches 16 --outstanding 32

Each emulated switch keeps a fixed number of Packet-Ins in flight, each a new UDP 5-tuple. A flow
counts when its Packet-Out reaches the switch of the host that it is for.
"""

import argparse
import contextlib
import random
from collections.abc import Mapping, Sequence

from benchmarks.closed_loop import Result, Run
from easm_ryu.errors import InputError, OperationError
from easm_ryu.lab.builtin.dialer import Address, parse_target
from easm_ryu.lab.wiring import HOST_PORT, Jack, Wiring
from easm_ryu.limits import raise_descriptor_limit
from easm_ryu.topology import model

MAX_OUTSTANDING = 10_000
MAX_ROUTES = 256  # destinations for each switch


def measure(
    address: Address, switches: int = 16, outstanding: int = 32, seconds: float = 3.0
) -> Result:
    return measure_unlinked([address], switches, outstanding, seconds)


def measure_unlinked(
    addresses: Sequence[Address], switches: int, outstanding: int, seconds: float
) -> Result:
    wiring, routes = unlinked(switches)
    return _measure(wiring, routes, dict.fromkeys(routes, addresses), outstanding, seconds)


def unlinked(switches: int) -> tuple[Wiring, dict[int, list[Jack]]]:
    """Switches with flows from the host on their port 1 to the one on their port 2."""
    nodes = tuple(model.Switch(dpid, str(dpid)) for dpid in range(1, switches + 1))
    wiring = Wiring.of(model.Topology("unlinked", nodes, ()))
    return wiring, {dpid: [spare] for dpid, spare in wiring.spares.items()}


def measure_network(
    topology: model.Topology,
    targets: Mapping[int, Sequence[Address]],
    outstanding: int = 32,
    seconds: float = 3.0,
) -> Result:
    """`targets` is by dpid."""
    return _measure(*linked(topology), targets, outstanding, seconds)


def linked(topology: model.Topology) -> tuple[Wiring, dict[int, list[Jack]]]:
    """Switches with flows to the hosts of random others."""
    wiring, draw = Wiring.of(topology), random.Random(0)
    routes = {}
    for dpid in wiring.hosts:
        others = [Jack(other, HOST_PORT) for other in wiring.hosts if other != dpid]
        routes[dpid] = draw.sample(others, min(len(others), MAX_ROUTES))
    return wiring, routes


def _measure(
    wiring: Wiring,
    routes: Mapping[int, Sequence[Jack]],
    targets: Mapping[int, Sequence[Address]],
    outstanding: int,
    seconds: float,
) -> Result:
    if not (routes and all(routes.values()) and 0 < outstanding <= MAX_OUTSTANDING and seconds > 0):
        raise InputError(
            f"a measurement needs switches, time, and 1 to {MAX_OUTSTANDING} outstanding"
        )
    raise_descriptor_limit()
    with contextlib.closing(Run(wiring, routes)) as run:
        run.connect(targets)
        run.prepare()
        run.warm_up(outstanding)
        return run.timed(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("controller", metavar="IP:PORT")
    parser.add_argument("--switches", type=int, default=16)
    parser.add_argument("--outstanding", type=int, default=32, help="Packet-Ins for each switch")
    parser.add_argument("--seconds", type=float, default=3.0)
    args = parser.parse_args()
    try:
        address = parse_target(f"tcp:{args.controller}")
        result = measure(address, args.switches, args.outstanding, args.seconds)
    except (InputError, OperationError) as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"{error}\n")
    print(
        f"{result.flows_per_s:,.0f} flows/s, latency {result.latency_median_us:,.0f} us median and "
        f"{result.latency_p99_us:,.0f} us at the 99th percentile, "
        f"{result.flow_mods / result.packet_outs:.2f} Flow-Mods a flow"
    )


if __name__ == "__main__":
    main()
