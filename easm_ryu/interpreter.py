"""`python -m` looks in the working directory first, where a queue.py would replace Python's own."""

import os
import sys


def module_command(module: str) -> list[str]:
    """With -P, for the few modules that Python imports before any of ours."""
    is_safe = sys.version_info >= (3, 11) and not os.path.isdir(__package__)  # not in a checkout
    return [sys.executable, *["-P"] * is_safe, "-m", module]


def search_working_directory_last() -> None:
    """If Python is starting one of our modules. Apps and strategies there are still found."""
    if sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)].startswith(__package__):
        try:
            here = os.getcwd()
        except OSError:  # it has been deleted
            return
        if sys.path[0] == here:
            del sys.path[0]
        sys.path.append(here)
