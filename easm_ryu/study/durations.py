"""Spans of time as people write them: 50ms, 2h, and c1@2h..3h for an outage."""

import math
import re
from collections.abc import Sequence

from easm_ryu.errors import InputError
from easm_ryu.study.cluster import Outage

_UNITS_S = {"us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_DURATION = re.compile(rf"(\d+\.?\d*|\.\d+) ?({'|'.join(_UNITS_S)})|0")
_OUTAGE = re.compile(r"(?P<controller>[^@]+)@(?P<from>.+?)(?:\.\.(?P<until>.*))?")
MAX_S = 1e9


def seconds(given: str | float, what: str) -> float:
    """A number is seconds. Text needs its unit, since 50 could as well be milliseconds."""
    value = math.nan
    if not isinstance(given, str):
        value = float(given)
    elif match := _DURATION.fullmatch(given.strip().lower()):
        value = float(match[1] or 0) * _UNITS_S[match[2] or "s"]
    if not 0 <= value <= MAX_S:
        raise InputError(f"{what}: {given!r} is no span of time; write it as 50ms, 30s, 5min or 2h")
    return value


def outage(text: str, controllers: Sequence[str]) -> Outage:
    what = f"the failure {text}"
    if not (match := _OUTAGE.fullmatch(str(text).strip())):
        raise InputError(f"{what}: write c1@2h..3h, or c1@2h for one that lasts")
    if match["controller"] not in controllers:
        raise InputError(f"{what}: the controllers are c1 to {controllers[-1]}")
    from_s = seconds(match["from"], what)
    until_s = seconds(match["until"], what) if match["until"] else math.inf
    if until_s <= from_s:
        raise InputError(f"{what}: it must end after it begins")
    return Outage(controllers.index(match["controller"]), from_s, until_s)
