"""The limits that several packages share. Any other stands beside the code that enforces it."""

import contextlib
import resource

MAX_CONTROLLERS = 256
MAX_LIVE_SWITCHES = 16_384
MAX_DESCRIPTORS = 65_536


def raise_descriptor_limit() -> None:
    """For this process and its children. The usual 1,024 is too few for a large network."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = MAX_DESCRIPTORS if hard == resource.RLIM_INFINITY else min(hard, MAX_DESCRIPTORS)
    if 0 <= soft < wanted:
        with contextlib.suppress(OSError, ValueError):  # macOS has a lower limit than it reports
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
