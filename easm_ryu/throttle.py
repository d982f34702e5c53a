"""Warnings that a stranger or a broken peer can cause, held to a rate that cannot fill a disk."""

import logging

INTERVAL_S = 10.0


class ThrottledLog:
    """Lets each message template through once in `INTERVAL_S`, and counts the rest."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._seen: dict[str, tuple[float, int]] = {}

    def warn(self, now: float, template: str, *args: object) -> None:
        logged_at, skipped = self._seen.get(template, (float("-inf"), 0))
        if now - logged_at < INTERVAL_S:
            self._seen[template] = (logged_at, skipped + 1)
            return
        self._seen[template] = (now, 0)
        self._logger.warning(
            template + (f" (and {skipped} more like it)" if skipped else ""), *args
        )
