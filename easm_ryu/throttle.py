"""Log lines that a stranger or a broken peer can cause, held to a rate that cannot fill a disk."""

import logging

INTERVAL_S = 10.0


class ThrottledLog:
    """Lets each message template through `burst` times in `INTERVAL_S`, and counts the rest."""

    def __init__(self, logger: logging.Logger, burst: int = 1) -> None:
        self._logger, self._burst = logger, burst
        self._windows: dict[str, tuple[float, int]] = {}  # when it opened, and the calls since

    def warn(self, now: float, template: str, *args: object) -> bool:
        return self.log(logging.WARNING, now, template, *args)

    def log(self, level: int, now: float, template: str, *args: object) -> bool:
        """Returns whether the line was written."""
        opened_at, calls = self._windows.get(template, (now, 0))
        skipped = 0
        if now - opened_at >= INTERVAL_S:
            opened_at, calls, skipped = now, 0, max(0, calls - self._burst)
        self._windows[template] = (opened_at, calls + 1)
        if calls < self._burst:
            note = f" (and {skipped} more like it)" if skipped else ""
            self._logger.log(level, template + note, *args)
        return calls < self._burst
