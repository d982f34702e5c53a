"""`easm demo`."""

import argparse

from easm_ryu.balance.registry import BUILTIN, check_strategy
from easm_ryu.cli.topology import add_network_flags, chosen_topology
from easm_ryu.errors import InputError
from easm_ryu.topology.shapes import tree

MAX_CONTROLLERS = 16
WAN_HELP = "give each connection the fibre delay of its path"


def configure_demo(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: easm demo --strategy easm --duration 30"
    add = parser.add_argument
    add("--fabric", choices=("builtin", "mininet"), default="builtin", help="mininet needs root")
    add_network_flags(parser)
    parser.set_defaults(topology=None)
    add("--strategy", default="easm-plus", metavar="NAME", help=", ".join(BUILTIN))
    add("--duration", type=float, default=20, metavar="S", help="seconds of traffic (default: 20)")
    add(
        "--app",
        metavar="APP",
        help="your Ryu app, in place of our forwarding; Ryu's options follow --",
    )
    add("--wan", action="store_true", help=WAN_HELP)
    add("--json", action="store_true", help="print only the result, as one JSON document")


def run_demo(args: argparse.Namespace) -> None:
    from easm_ryu.lab.demo import run
    from easm_ryu.lab.interrupts import end_as_on_ctrl_c

    if not 1 <= args.duration <= 3600:
        raise InputError(f"--duration must be from 1 to 3,600 seconds, not {args.duration:g}")
    if not 1 <= args.controllers <= MAX_CONTROLLERS:
        raise InputError(f"--controllers must be from 1 to {MAX_CONTROLLERS}")
    check_strategy(args.strategy)
    if args.passed_on and not args.app:
        raise InputError("the options after -- are for an app; name it with --app")
    # Many apps cannot serve a network with loops, so they get one only on request.
    topology = (
        chosen_topology(args.topology or "os3e", args)
        if args.topology or not args.app
        else tree(15)
    )
    app = [args.app, *args.passed_on] if args.app else []
    end_as_on_ctrl_c()
    options = (args.strategy, args.duration, args.json, app, args.wan)
    run(args.fabric, topology, args.controllers, *options)
