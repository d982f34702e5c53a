"""`easm run`."""

import argparse
import contextlib
import os
import shlex
import signal
import socket
import tempfile
from collections.abc import Sequence
from pathlib import Path

from easm_ryu.admin.supervisor import Supervisor
from easm_ryu.cli.setup import add_cluster_flags, blueprint_of
from easm_ryu.config import ClusterConfig, load_config, rest_port_offset
from easm_ryu.directions import connection_lines, dashboard_url
from easm_ryu.errors import InputError, OperationError


def configure_run(parser: argparse.ArgumentParser) -> None:
    parser.usage = "easm run [APP ...] [options] [-- RYU_OPTIONS]"
    parser.epilog = "example: easm run my_app.py --controllers 3 -- --observe-links"
    add = parser.add_argument
    add("apps", nargs="*", metavar="APP", help="a Ryu app: a module, or the path of a .py file")
    add("--controllers", type=int, metavar="N", help="default: one for each core")
    add("--dir", type=Path, help="of easm.toml, which is written if missing (default: temporary)")
    add_cluster_flags(parser)


def run_run(args: argparse.Namespace) -> None:
    with contextlib.ExitStack() as stack:
        directory = args.dir or Path(stack.enter_context(tempfile.TemporaryDirectory("", "easm-")))
        config = _cluster_in(directory, args)
        _require_free_ports(config)
        words = [*args.apps, *args.passed_on]
        offsets = {c.id: rest_port_offset(config.controllers, c) for c in config.controllers}
        supervisor = Supervisor(config, {c: _rest_options(words, n) for c, n in offsets.items()})
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: supervisor.stop())
        supervisor.run(on_ready=lambda: print(_directions(config), flush=True))


def _cluster_in(directory: Path, args: argparse.Namespace) -> ClusterConfig:
    path = (directory / "easm.toml").absolute()
    if not path.exists():
        from easm_ryu.admin.scaffold import write_cluster

        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        count = (cores or 1) if args.controllers is None else args.controllers
        return write_cluster(path.parent, blueprint_of(args, count, for_apps=bool(args.apps)))
    config = load_config(path)
    if args.controllers not in (None, len(config.controllers)):
        raise InputError(
            f"{path} has {len(config.controllers)} controllers; leave --controllers out, "
            "or choose another --dir"
        )
    if args.packet_ins not in (None, config.apps.packet_ins):
        raise InputError(
            f'{path} has packet_ins = "{config.apps.packet_ins}"; change it there, '
            "or choose another --dir"
        )
    print(f"Using {path} as it is.")
    return config


def _require_free_ports(config: ClusterConfig) -> None:
    for controller in config.controllers:
        for address in (controller.openflow, controller.sync, controller.http):
            family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
            try:
                socket.create_server(address, family=family).close()
            except OSError as error:
                raise OperationError(
                    f"{controller.id} cannot listen on {address}: {os.strerror(error.errno or 0)}; "
                    "stop what uses it, or give --base-port to a new cluster"
                ) from None


def _rest_options(words: Sequence[str], offset: int) -> list[str]:
    """Gives each controller a port of its own for the apps' REST API, as the default does."""
    parser = argparse.ArgumentParser(prog="easm run", add_help=False, allow_abbrev=False)
    parser.add_argument("--wsapi-port", type=int)
    given, others = parser.parse_known_args(words)
    if given.wsapi_port is not None:
        others += ["--wsapi-port", str(given.wsapi_port + offset)]
    return others


def _directions(config: ClusterConfig) -> str:
    members = config.controllers
    return "\n".join(
        (
            f"\n{', '.join(c.id for c in members)} running. Ctrl-C stops everything.",
            f"Dashboard: {dashboard_url(config)}",
            "Point each switch at all of them:",
            *(f"  {line}" for line in connection_lines(config, members)),
            "For `easm status` and the other commands:",
            f"  export EASM_CONFIG={shlex.quote(str(config.path))}\n",
        )
    )
