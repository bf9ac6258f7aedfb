"""A model in the style of the CMI's: a smoothed APCI whose improvements tend to a long-term rate.

Several details are recalled, and none has been checked against the CMI's own software.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import number, whole
from gapc._types import Array
from gapc.core.options import option
from gapc.core.predictor import each_alone
from gapc.core.sample import WorkingSample
from gapc.data import MortalityData, axes
from gapc.errors import ModelError, OptionError, warn
from gapc.families.calibrated import Assumptions, CalibratedProjection
from gapc.families.calibrated.evidence import evidence_of
from gapc.families.calibrated.options import TAPER, check_long_term_rate, long_term_paces, own_rate
from gapc.families.formula.design import Design, solve
from gapc.families.formula.fit import GapcFit
from gapc.families.formula.future import Future, without_holes
from gapc.families.formula.joint import LikelihoodFit
from gapc.families.formula.parameters import elapsed
from gapc.families.formula.predictor import FormulaBased, GapcPredictor
from gapc.families.formula.smoothing import Smooth
from gapc.lifetable import kannisto
from gapc.projection import History, Projection

APCI = "log(m) ~ age + trend(free) + period(1) + cohort(1)"
AGES = 20, 100
_SMOOTH = {
    "alpha": Smooth(7, order=3),
    "trend": Smooth(9, order=3),
    "kappa": Smooth(7, order=2),
    "gamma": Smooth(7, order=3),
}
# Years to converge, by age. They are linear between these ages, and constant outside them.
_PERIODS = {
    "period_convergence": {50: 10, 60: 20, 80: 20, 95: 5},
    "cohort_convergence": {20: 10, 50: 40, 60: 40, 95: 5, 105: 5, 110: 0},
}
_LONGEST_CONVERGENCE = 200
_LATEST_START = 35


@dataclass(frozen=True, kw_only=True, eq=False)
class CmiStyle(FormulaBased):
    """`smooth` changes any of the four usual penalties, and `midpoint` is the share of the way to
    the long-term rate that remains after half of a convergence period."""

    clip: int | None = 0
    # The convergence to it starts in the last year with any weight.
    long_term_rate: Any = option(required=True, per_population=True, from_ends=lambda model: True)
    family: str | None = None
    smooth: Mapping[str, Smooth] | None = option(shown=lambda model: None)
    lookback: int | None = 41
    midpoint: float = 0.5
    period_convergence: Any = None
    cohort_convergence: Any = None

    equation = formula = APCI
    source = "After the Continuous Mortality Investigation; Richards et al. (2019)"

    def __post_init__(self) -> None:
        given = self.as_formula()
        object.__setattr__(self, "clip", given.clip)
        object.__setattr__(self, "smooth", _SMOOTH | dict(given.smooth or {}))
        object.__setattr__(self, "long_term_rate", check_long_term_rate(self.long_term_rate))
        if self.lookback is not None:
            whole("lookback", self.lookback, minimum=3)
        if not 0 <= number("midpoint", self.midpoint) <= 1:
            raise OptionError(f"midpoint is a share, from 0 to 1, not {self.midpoint}.")
        for name in _PERIODS:
            object.__setattr__(self, name, _checked_periods(name, getattr(self, name)))

    @property
    def joint(self) -> bool:
        return False

    def as_formula(self) -> GapcPredictor:
        return GapcPredictor(formula=APCI, clip=self.clip, family=self.family, smooth=self.smooth)

    def estimate_jointly(self, data: Mapping[Any, MortalityData]) -> LikelihoodFit:
        return LikelihoodFit(self, each_alone(self, data))

    def estimate(self, sample: WorkingSample) -> GapcFit:
        if self.long_term_rate is None:
            raise OptionError(
                "cmi-style needs your view of the long run, and has no default for it. Pass "
                "long_term_rate=, such as 0.015 for an improvement of 1.5% a year."
            )
        if sample.step != 1 or (sample.layout.widths != 1).any():
            raise ModelError(
                "cmi-style needs single ages and single years. For groups, use 'auto'."
            )
        warn(
            "ages-outside-method",
            f"cmi-style is made for ages {AGES[0]}-{AGES[1]}, and the data have "
            f"{sample.layout.describe()}. It cannot follow childhood or the oldest ages, and needs "
            "to see each cohort from early adulthood. Fit those ages, or use 'auto'.",
            not AGES[0] <= sample.ages[0] <= _LATEST_START or sample.ages[-1] > AGES[1],
        )
        if self.lookback is not None:
            sample = sample.since(sample.years[-1] - self.lookback + 1)
        design = Design(self.as_formula(), sample)
        estimate = solve(design.model, design.problem, design.smoothed)
        return GapcFit(design, estimate, predictor=self, projection=partial(CmiProjection, self))


def _checked_periods(name: str, value: Any) -> Any:
    def checked(years: Any) -> float:
        return number(f"{name} (in years)", years, above=-1e-9, below=_LONGEST_CONVERGENCE)

    if not isinstance(value, pd.Series):
        return None if value is None else checked(value)
    return pd.Series(list(map(checked, value)), axes.parse("age", value.index).starts).sort_index()


class CmiProjection(CalibratedProjection):
    """The method has no randomness, so its paths take the calibrated projection's errors."""

    def __init__(self, model: CmiStyle, history: History, design: Design, future: Future) -> None:
        future.require_every_age()
        evidence = evidence_of(design.sample, Assumptions(), design.sample.rates)
        super().__init__(history, evidence, Assumptions())
        self._rate = own_rate(model.long_term_rate, design.sample)
        self._model, self._sample, self._parameters = model, design.sample, future.parameters

    @cached_property
    def _start(self) -> tuple[Array, Array, Array, Array]:
        """The ages, and in the last year their log m and the two parts of their improvement."""
        own, layout = self._parameters, self._sample.layout
        gamma = without_holes(own.gamma)[:, 0]
        before, last = gamma[::-1][1 : len(layout) + 1], gamma[::-1][: len(layout)]
        kappa = without_holes(own.kappa)[:, 0]
        indices = kappa[None, -1:, None], gamma[None, :, None]
        level = own.terms(elapsed(self._sample)[-1:], *indices).total()[0, :, 0]
        parts = kappa[-2] - kappa[-1] - own.trend[:, 0], (before - last) * (layout.ages >= AGES[0])
        ages = layout.ages
        if not layout.open_age and kannisto.can_fit(layout):
            rates, closed = kannisto.close(np.exp(level)[:, None], layout)
            level, ages = np.log(rates[:, 0]), closed.ages
        fitted = layout.ages <= max(AGES[1], layout.ages[0])
        known = np.r_[layout.ages[fitted], max(TAPER[1], layout.ages[0] + 1)]
        by_age, by_cohort = (np.interp(ages, known, np.r_[part[fitted], 0]) for part in parts)
        return ages, level, by_age, by_cohort

    def _remaining(self, name: str, ages: Array, ahead: Array) -> Array:
        """The share of the way to the long-term rate that is left, at these ages and years."""
        given = getattr(self._model, name)
        periods = pd.Series(_PERIODS[name] if given is None else given)
        u = np.minimum(ahead / np.maximum(np.interp(ages, periods.index, periods), 1e-9), 1.0)
        return 1 - 3 * u**2 + 2 * u**3 + (8 * self._model.midpoint - 4) * u * (1 - u) ** 2

    def centre(self, steps: int) -> Array:
        ages, level, by_age, by_cohort = self._start
        target = long_term_paces(self._rate, ages)
        ahead = np.arange(1, steps + 1)
        left = self._remaining("period_convergence", ages[:, None], ahead)
        paces = target[:, None] + (by_age - target)[:, None] * left
        then = ages[:, None] - ahead  # each cohort's age in the last year
        initial = np.interp(then, ages, by_cohort, left=0)
        paces += initial * self._remaining("cohort_convergence", then, ahead)
        return level[:, None] - paces.cumsum(axis=1)

    def check_trend(self) -> None:
        """Its centre is its own, and takes every year at its weight, a pandemic's too."""
        Projection.check_trend(self)

    def details(self) -> dict[str, str]:
        ages, _, by_age, by_cohort = self._start
        row = int(np.abs(ages - 65).argmin())
        return {
            "Projection": f"improvement at {ages[row]} in {self._sample.years[-1]}: "
            f"{by_age[row]:.2%} by age and period, and {by_cohort[row]:.2%} by cohort\n"
            "These converge to long_term_rate and to 0. This is not the CMI's own model.\n"
            "Paths have the errors of the calibrated projection about that course."
        }
