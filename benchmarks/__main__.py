"""Runs the named benchmarks, or all of them, each in a process of its own."""

import os
import platform
import subprocess
import sys

NAMES = (
    "startup",
    "app_speed",
    "app_cores",
    "flow_setup",
    "release",
    "domains",
    "replicas",
    "capacity",
    "overload",
    "handoff",
    "failover",
    "hot_spot",
    "flood",
    "cpu_share",
    "plan_quality",
    "plan_scale",
    "drift",
    "real_traffic",
    "scale",
    "soak",
)


def main() -> None:
    names = sys.argv[1:] or NAMES
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(NAMES)}")
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
    failed = []
    for name in names:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
            failed.append(name)
    sys.exit(f"\ncould not run: {', '.join(failed)}" if failed else 0)


main()
