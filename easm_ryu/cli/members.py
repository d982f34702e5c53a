"""`easm add` and `easm remove`, for a cluster on etcd."""

import argparse
import itertools
from collections.abc import Sequence

from easm_ryu.admin.client import Client
from easm_ryu.admin.drain import drain
from easm_ryu.admin.roster import Roster
from easm_ryu.cli.common import add_common, config_of, report, start_line, vsctl_line
from easm_ryu.config import Address, ControllerConfig, find_controller
from easm_ryu.sites import resolve_sites, topology_of
from easm_ryu.store.credentials import identity_file

NEWS_S = 5.0


def configure_add(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("controller", metavar="ID", help="the new controller's id")
    add("--host", default="127.0.0.1", help="its address (default: 127.0.0.1)")
    add("--site", metavar="SWITCH", help="the switch that it sits beside")
    add("--capacity", type=float, metavar="R", help="default: that of the last controller")
    add("--base-port", type=int, metavar="P", help="use ports P, P+1 and P+2")
    add_common(parser, "easm add c5 --host 192.0.2.15 --site Denver")


def run_add(args: argparse.Namespace) -> None:
    from easm_ryu.admin.authority import issue

    config = config_of(args)
    roster = Roster(config)
    agreed = roster.read()
    table = {
        "id": args.controller,
        "capacity": agreed.controllers[-1].capacity if args.capacity is None else args.capacity,
        **({"site": args.site} if args.site else {}),
        **_addresses(args.host.strip("[]"), args.base_port, agreed.controllers),
    }
    newcomer = roster.admit(agreed, table).controllers[-1]
    resolve_sites([newcomer], topology_of(config), "--site")
    assert config.credentials is not None
    identity = identity_file(config.credentials, newcomer.id)
    if not identity.exists():  # as it would after an attempt that etcd refused
        issue(config.credentials, newcomer.id)
    members = roster.add(table)
    lines = [
        f"Added {newcomer.id}. Copy the cluster's folder, with {identity}, to {args.host} and run:",
        f"  {start_line(config, newcomer)}",
        "Then point each switch at all the controllers:",
        f"  {vsctl_line(members)}",
    ]
    report(
        args, {"controller": newcomer.as_table(), "credentials": str(identity)}, "\n".join(lines)
    )


def _addresses(
    host: str, base_port: int | None, members: Sequence[ControllerConfig]
) -> dict[str, str]:
    from easm_ryu.admin.scaffold import DEFAULT_PORTS

    taken = {getattr(member, key) for member in members for key in DEFAULT_PORTS}
    addresses = {}
    for offset, (key, first) in enumerate(DEFAULT_PORTS.items()):
        free = (port for port in itertools.count(first) if (host, port) not in taken)
        addresses[key] = str(Address(host, next(free) if base_port is None else base_port + offset))
    return addresses


def configure_remove(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("controller", metavar="ID")
    add_common(parser, "easm remove c5")


def run_remove(args: argparse.Namespace) -> None:
    config = config_of(args)
    roster, client = Roster(config), Client(config)
    name = find_controller(roster.read().controllers, args.controller).id
    # The controllers poll etcd, so they may not yet know of one that was added a moment ago.
    client.wait(lambda status: any(c["id"] == name for c in status["controllers"]), NEWS_S)
    drain(client, name)
    members = roster.remove(name)
    lines = [
        f"Removed {name}. It stops by itself, and is refused as a peer from now on.",
        "Point each switch at the controllers that remain:",
        f"  {vsctl_line(members)}",
    ]
    report(args, {"removed": name, "controllers": [c.id for c in members]}, "\n".join(lines))
