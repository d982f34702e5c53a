"""The two failures that reach users as one line, with no traceback."""

import contextlib
import difflib
import errno
import sys
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path


class InputError(Exception):
    """A file, flag or name is wrong. The message gives the place and the fix. Exit status 2."""


class OperationError(Exception):
    """The input was fine, but the work could not be done. Exit status 1."""


@contextlib.contextmanager
def writing_to(place: Path, fix: str) -> Iterator[None]:
    """Turns an OSError into one of the two. `fix` is for any cause but a full disk."""
    try:
        yield
    except OSError as error:
        problem = f"{error.filename or place}: {error.strerror}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise OperationError(f"{problem}; free some space, and try again") from None
        raise InputError(f"{problem}; {fix}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A clause to append to an error about `word`, or nothing if no known name is close."""
    by_folded = {name.casefold(): name for name in known}
    folded = word.casefold()
    begun = [name for name in by_folded if len(folded) > 2 and name.startswith(folded)]
    close = difflib.get_close_matches(folded, begun or by_folded, n=1, cutoff=0 if begun else 0.6)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def describe(error: Exception) -> str:
    """An exception from a user's code in one line, with the innermost line that is not ours."""
    ours = str(Path(__file__).parent)
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [
        f for f in frames if not f.filename.startswith((ours, "<", sys.prefix, sys.base_prefix))
    ]
    place = f", at {Path(theirs[-1].filename).name}, line {theirs[-1].lineno}" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"
