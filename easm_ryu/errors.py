"""The two failures that reach users as one line, with no traceback."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """A file, flag or name is wrong. The message gives the place and the fix. Exit status 2."""


class OperationError(Exception):
    """The input was fine, but the work could not be done. Exit status 1."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A clause to append to an error about `word`, or nothing if no known name is close."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""
