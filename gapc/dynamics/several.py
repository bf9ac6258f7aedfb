"""Dynamics as a model's options give them: one kind for all its indices, or a list."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from gapc._types import Array
from gapc.dynamics.arima import ARIMA
from gapc.dynamics.base import Dynamics, FittedDynamics, Separate, for_jump_off
from gapc.errors import OptionError, warn


@dataclass(frozen=True)
class EachIndex(Dynamics):
    """Each index has its own dynamics, and their shocks are as correlated as their residuals."""

    members: tuple[Dynamics, ...]
    step: int = 1

    def fit(self, values: Array, step: int = 1, *args: Any, **kwargs: Any) -> FittedDynamics:
        if len(set(self.members)) == 1:
            return self.members[0].fit(values, step, *args, **kwargs)
        return Dynamics.fit(replace(self, step=step), values, step, *args, **kwargs)

    @property
    def _fewest(self) -> int:
        return max(member._fewest for member in self.members)  # noqa: SLF001

    def _estimate(self, times: Array, values: Array) -> Separate:
        regular = np.full((times[-1] + 1, values.shape[1]), np.nan)
        regular[times] = values
        pairs = zip(self.members, regular.T, strict=True)
        fits = [member.fit(column, self.step).process for member, column in pairs]
        return Separate([fit.models[0] if isinstance(fit, Separate) else fit for fit in fits])

    def _from_last_value(self) -> Dynamics:
        return EachIndex(tuple(for_jump_off(member, "observed") for member in self.members))

    def __repr__(self) -> str:
        return repr(list(self.members))


def as_dynamics(option: str, value: Any) -> Dynamics:
    """An option's value, which may be a list."""
    several = isinstance(value, list | tuple)
    for member in value if several else [value]:
        if not isinstance(member, Dynamics):
            raise OptionError(
                f"{option} must be gapc.RandomWalk(), gapc.ARIMA(p, d, q), gapc.AutoARIMA(), "
                "gapc.ETS() or gapc.LinearTrend(), or a list with one for each index, not "
                f"{member!r}."
            )
    return EachIndex(tuple(value)) if several else value


def of_some(dynamics: Dynamics, chosen: Array) -> Dynamics:
    """The dynamics of the indices that a mask chooses."""
    if not isinstance(dynamics, EachIndex):
        return dynamics
    return EachIndex(tuple(compress(dynamics.members, chosen)))


def for_indices(model: Any, option: str, names: Sequence[Any]) -> Dynamics:
    """The dynamics in one of a model's options, checked against the indices that they move."""
    dynamics = getattr(model, option)
    members = dynamics.members if isinstance(dynamics, EachIndex) else [dynamics] * len(names)
    if len(members) != len(names):
        raise OptionError(
            f"{option}= lists {len(members)} dynamics for {len(names)} index(es): "
            f"{', '.join(map(str, names)) or 'the model has none'}. Give one for each, in that "
            "order, or one for all without a list."
        )
    warn(
        "fitted-acceleration",
        f"{option}= has an ARIMA with d=2 and a constant, which is an acceleration that goes on "
        "for ever. R fits no constant when d is 2. To do the same, pass constant=False.",
        any(isinstance(one, ARIMA) and one.d == 2 and one.constant for one in members),
    )
    return for_jump_off(dynamics, getattr(model, "jump_off", "fitted"))
