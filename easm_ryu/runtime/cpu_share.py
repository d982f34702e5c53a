"""The share of a core that this process would get if it always had work. Only Linux can say."""

import contextlib
import math
import os
from pathlib import Path

MEMORY_S = 10.0
WAKE_UP_S = 1e-4  # of each wait for a core, which a process that never slept would not have
PRIOR_S = 0.1  # of running with no wait, so that little evidence counts for little
QUOTA_S, QUOTA_CPU_S = 10.0, 0.1  # between looks at the cgroup, whichever passes first

_CGROUPS = Path("/sys/fs/cgroup")


class CpuShare:
    def __init__(self) -> None:
        self._counters = _scheduler_counters()
        self._running_s = self._waiting_s = self._busy_s = self._elapsed_s = 0.0
        self._quota, self._quota_age_s = 1.0, QUOTA_S

    def sample(self, elapsed_s: float, background_s: float) -> tuple[float, float]:
        """The share, and how long the process has just waited for each second that it ran.

        `background_s` is CPU time that the apps have used for no event, and so withheld.
        """
        before, self._counters = self._counters, _scheduler_counters()
        running_s, waiting_s, slices = (b - a for a, b in zip(before, self._counters, strict=True))
        fading = math.exp(-elapsed_s / MEMORY_S)
        self._running_s = self._running_s * fading + running_s
        self._waiting_s = self._waiting_s * fading + max(0.0, waiting_s - slices * WAKE_UP_S)
        self._busy_s = self._busy_s * fading + background_s
        self._elapsed_s = self._elapsed_s * fading + elapsed_s
        self._quota_age_s += max(elapsed_s, running_s * QUOTA_S / QUOTA_CPU_S)
        if self._quota_age_s >= QUOTA_S:
            self._quota, self._quota_age_s = _quota(), 0.0
        running = self._running_s + PRIOR_S
        share = min(self._quota, running / (running + self._waiting_s))
        left = share - self._busy_s / max(self._elapsed_s, MEMORY_S)
        return max(share / 10, left), waiting_s / running_s if running_s > 0 else 0.0


def _scheduler_counters() -> tuple[float, float, float]:
    """The main thread's time on a core, its time waiting for one, and how often it got one."""
    try:
        running_ns, waiting_ns, slices = map(int, _read("/proc/self/schedstat").split())
    except (OSError, ValueError):
        return 0.0, 0.0, 0.0
    return running_ns / 1e9, waiting_ns / 1e9, slices


def _quota() -> float:
    """The tightest limit of this process's cgroup and its parents, in cores; at most 1."""
    quotas = [1.0]
    with contextlib.suppress(OSError, ValueError):
        for line in _read("/proc/self/cgroup").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                quotas += (_quota_of(_CGROUPS / controllers / g) for g in (group, *group.parents))
    return min(quotas)


def _quota_of(group: Path) -> float:
    """In cgroup v2, or else v1. No limit reads "max" or -1."""
    for files in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join(_read(group / name) for name in files).split())
            return quota / period if quota > 0 else 1.0
    return 1.0


def _read(path: Path | str) -> str:
    with open(os.fspath(path), "rb", buffering=0) as file:
        return file.read(1 << 16).decode(errors="replace")
