"""For copies that share a folder: each row of a file is written by the one copy that counts."""

import builtins
import contextlib
import fcntl
import io
import logging
import os
import re
import stat
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

MAX_NAMES = 100  # that are warned of
SCAN_S = 2.0
_ROW_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat", ".jsonl")
_NOT_THE_APPS = ("easm_ryu", "logging", "tempfile")

log = logging.getLogger("easm.apps")
_open = io.open


class _Rows(io.TextIOBase):
    """Appends, since other processes do. It is not created until something counts."""

    def __init__(self, path: str, mode: str, options: dict[str, Any], counts: Callable[[], bool]):
        self.name, self.mode = path, mode
        self._path, self._options, self._counts = os.path.abspath(path), options, counts
        self._file: Any = None
        if mode.startswith("w") or counts():
            self._file = self._real()
        if mode.startswith("w") and counts():
            self._file.truncate(0)

    def _real(self) -> Any:
        self._file = self._file or _open(self._path, "a", buffering=1, **self._options)
        return self._file

    def writable(self) -> bool:
        return True

    def write(self, text: str, /) -> int:
        if self.closed:
            raise ValueError("I/O operation on closed file.")
        return int(self._real().write(text)) if self._counts() else len(text)

    def tell(self) -> int:
        self.flush()
        return os.path.getsize(self._path) if os.path.exists(self._path) else 0

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return self.tell()

    def truncate(self, size: int | None = None, /) -> int:
        return int(self._real().truncate(size or 0)) if self._counts() else 0

    def fileno(self) -> int:
        return int(self._real().fileno())

    def flush(self) -> None:
        if self._file and not self._file.closed:
            self._file.flush()

    def close(self) -> None:
        super().close()
        if self._file:
            self._file.close()


class SharedFiles:
    """Make it before any app is imported."""

    def __init__(self, cluster_file: Path, my_id: str) -> None:
        # Until there is a leader, the first copy to start on this host does what all of them try.
        self.counts: Callable[[], bool | None] = lambda: None
        self._is_first = _is_first(cluster_file)
        self._own_name = re.compile(rf"(?<![^\W_])({re.escape(my_id)}|{os.getpid()})(?![^\W_])")
        self._known: set[str] = set()
        self._warned: set[str] = set()
        self._lingering: set[str] = set()
        self._scanned_at = float("-inf")
        builtins.open = io.open = self._open

    def _counts(self) -> bool:
        counts = self.counts()
        return self._is_first if counts is None else counts

    def _open(self, file: Any, mode: str = "r", *args: Any, **options: Any) -> Any:
        if mode in ("r", "rb") or isinstance(file, int) or not set(mode) & set("wax+"):
            return _open(file, mode, *args, **options)
        path, caller = os.fsdecode(file), sys._getframe(1)
        while caller.f_back and caller.f_globals.get("__name__", "").startswith("pathlib"):
            caller = caller.f_back
        is_apps = caller.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_APPS
        is_special = os.path.exists(path) and not os.path.isfile(path)
        if len(self._known) < MAX_NAMES**2:
            self._known.add(os.path.realpath(path))
        if is_apps and not (is_special or self._own_name.search(path)):
            is_rows = mode in ("a", "at") or (mode in ("w", "wt") and path.endswith(_ROW_SUFFIXES))
            if is_rows and not args[4:] and "opener" not in options:
                text = dict(zip(("buffering", "encoding", "errors", "newline"), args, strict=False))
                text = {key: value for key, value in (text | options).items() if key != "buffering"}
                return _Rows(path, mode, text, self._counts)
            self._warn(path)
        return _open(file, mode, *args, **options)

    def scan(self, now: float) -> None:
        """Finds the files that a C library holds open."""
        if now - self._scanned_at < SCAN_S:
            return
        self._scanned_at, found = now, set()
        with contextlib.suppress(OSError):
            for entry in os.scandir("/proc/self/fd"):
                with contextlib.suppress(OSError):
                    path = os.readlink(entry.path)
                    if path.startswith("/") and int(entry.name) > 2 and path not in self._known:
                        is_writable = entry.stat(follow_symlinks=False).st_mode & stat.S_IWUSR
                        found.add(path if is_writable and os.path.isfile(path) else "")
        logs = {getattr(handler, "baseFilename", "") for handler in logging.getLogger().handlers}
        for path in (found & self._lingering) - logs - {""}:
            if not self._own_name.search(path):
                self._warn(path)
        self._lingering = found

    def _warn(self, path: str) -> None:
        if path not in self._warned and len(self._warned) < MAX_NAMES:
            self._warned.add(path)
            template = (
                "every copy on this host writes %r, which may repeat or overwrite what is in it; "
                "put the EASM_ID variable in its name"
            )
            log.warning(template, path)


def _is_first(cluster_file: Path) -> bool:
    """Each copy holds a lock on the cluster file for as long as it runs."""
    descriptor = os.open(cluster_file, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        is_first = False
    else:
        is_first = True
    fcntl.flock(descriptor, fcntl.LOCK_SH)
    return is_first
