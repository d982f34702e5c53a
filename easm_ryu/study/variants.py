"""The strategies of a comparison, each with its label, its parameters and its settings."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from easm_ryu.balance.registry import Reference, class_parameters, new_strategy, parameters
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.strategy import Strategy, arguments_of, instantiate
from easm_ryu.errors import InputError, suggest
from easm_ryu.study.scenario import SETTINGS, changed

MAX_VARIANTS = 1000

Strategies = Iterable[Any] | Mapping[str, Any]


@dataclass(frozen=True)
class Variant:
    label: str
    make: Callable[[], Strategy]
    changes: Mapping[str, Any]  # to the scenario's settings

    def settings(self, base: BalanceSettings, seed: int) -> BalanceSettings:
        return replace(changed(base, self.changes), strategy=self.label, seed=seed)


def variants(strategies: Strategies, sweep: Mapping[str, Sequence[Any]]) -> list[Variant]:
    """Each is made once here, so that a mistake shows before the runs begin."""
    if isinstance(strategies, str | Strategy) or callable(strategies):
        strategies = [strategies]
    labelled = strategies.items() if isinstance(strategies, Mapping) else None
    given = list(labelled or ((None, each) for each in dict.fromkeys(strategies)))
    if not given:
        raise InputError("name at least one strategy")
    known = [*SETTINGS, *(name for _, each in given for name in _parameters(each))]
    for key, values in sweep.items():
        if key not in known:
            hint = suggest(key, known)
            raise InputError(f"{key!r} is no setting, and no strategy's parameter{hint}")
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"{key!r} needs a list of values")
    found: dict[str, Variant] = {}
    for variant in itertools.chain.from_iterable(_swept(*each, sweep) for each in given):
        if found.setdefault(variant.label, variant) is not variant:
            raise InputError(f"two strategies are called {variant.label}; give a dict of labels")
        if len(found) > MAX_VARIANTS:
            raise InputError(f"the sweep has more than the limit of {MAX_VARIANTS:,} strategies")
        variant.make()
    return list(found.values())


def _swept(label: str | None, given: Any, sweep: Mapping[str, Sequence[Any]]) -> Iterator[Variant]:
    """A key is the strategy's own parameter if it has one of that name."""
    own = _parameters(given)
    keys = [key for key in sweep if key in own or key in SETTINGS]
    for values in itertools.product(*(sweep[key] for key in keys)):
        point = {key: _plain(value) for key, value in zip(keys, values, strict=True)}
        arguments = {key: value for key, value in point.items() if key in own}
        name = _label(given, point) if label is None else _call(str(label), point)
        changes = {key: value for key, value in point.items() if key not in own}
        yield Variant(name, partial(_make, name, given, arguments), changes)


def _parameters(given: Any) -> list[str]:
    if isinstance(given, str):
        return parameters(given)
    kind = type(given) if isinstance(given, Strategy) else given
    return class_parameters(kind) if isinstance(kind, type) else []


def _make(label: str, given: Any, arguments: Mapping[str, Any]) -> Strategy:
    if isinstance(given, str):
        return new_strategy(given, arguments)
    if isinstance(given, Strategy) and arguments:
        return instantiate(label, type(given), {**arguments_of(given), **arguments})
    return instantiate(label, given, arguments)


def fresh(variant: Variant) -> Strategy:
    """For runs that share a process, where an instance would otherwise keep its memory."""
    return copy.deepcopy(variant.make())


def _label(given: Any, point: Mapping[str, Any]) -> str:
    if isinstance(given, str):
        reference = Reference.parse(given)
        bare = str(replace(reference, arguments={}))
        return _call(bare, {**reference.arguments, **point}) if point else given
    if isinstance(given, Strategy):
        return _call(type(given).__name__, {**arguments_of(given), **point})
    return _call(getattr(given, "__name__", type(given).__name__), point)


def _call(name: str, arguments: Mapping[str, Any]) -> str:
    """Only what is short and prints the same in every run."""
    plain = {key: _plain(value) for key, value in arguments.items()}
    kinds = (bool, int, float, str, tuple, type(None))
    shown = ", ".join(f"{key}={value!r}" for key, value in plain.items() if type(value) in kinds)
    return f"{name}({shown})" if shown else name


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "ndim", None) == 0 else value  # numpy's scalars
