"""Has the `random` module give every copy the same numbers while it handles an entry of the log."""

import random

from easm_ryu.runtime.apps.causes import current, current_cause


class _ByCause(random.Random):
    """Every other method is built on these two."""

    def random(self) -> float:
        generator = _generator()
        return generator.random() if generator else super().random()

    def getrandbits(self, k: int, /) -> int:
        generator = _generator()
        return generator.getrandbits(k) if generator else super().getrandbits(k)


def _generator() -> random.Random | None:
    cause = current_cause()
    if not cause.seed:
        return None
    # Apps take turns differently on each copy, so they must not draw from one sequence.
    app = getattr(current(), "easm_app", "")
    generators = cause.generators = cause.generators or {}
    if app not in generators:
        generators[app] = random.Random(f"{cause.seed} {app}")
    return generators[app]


def seed_by_cause() -> None:
    """Call before any app is imported."""
    generator = _ByCause()
    for name in random.__all__:
        if isinstance(getattr(getattr(random, name), "__self__", None), random.Random):
            setattr(random, name, getattr(generator, name))
