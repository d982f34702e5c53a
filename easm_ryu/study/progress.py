"""A progress bar on standard error."""

import sys

WIDTH = 40


def show_progress(done: int, total: int, lines: int = 10) -> None:
    """It redraws itself on a terminal or in a notebook, and has about that many lines in a log."""
    filled = WIDTH * done // total
    bar = f"[{'#' * filled:<{WIDTH}}] {done}/{total}"
    if sys.stderr.isatty() or "ipykernel" in sys.modules:
        print(f"\r{bar}", end="\n" if done == total else "", file=sys.stderr, flush=True)
    elif lines * done // total != lines * (done - 1) // total:
        print(bar, file=sys.stderr, flush=True)
