"""The options of a GAPC model, checked, and what they come to."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gapc._checks import MOST_LABELS, choice, flag, number, whole
from gapc.core.options import never, option
from gapc.dynamics import ARIMA, Dynamics, RandomWalk
from gapc.errors import OptionError
from gapc.families.calibrated.options import CalibratedOptions
from gapc.families.formula import offsets, smoothing
from gapc.families.formula.covariates import names_in, own_copy
from gapc.families.formula.parser import LEFT_SIDES, Formula, parse
from gapc.families.shared import Extrapolation

COHORT_CLIP = 3
FAMILIES = {"poisson": "log", "negative-binomial": "log", "binomial": "logit"}
_DEFAULT_XC = 110.0


class Resolved(NamedTuple):
    """The options with their defaults filled in. `stated_link` is None unless the user chose it."""

    formula: Formula
    link: str
    stated_link: str | None
    clip: int
    xc: float


def _dynamics(kind: str, model: Specification) -> Dynamics | None:
    used = resolve(model).formula.has(kind) and not _calibrated(model)
    return getattr(model, kind) if used else None


def _calibrated(model: Specification) -> bool | None:
    return model.projection == "calibrated" or None


def is_negative_binomial(model: Specification) -> bool:
    return model.family == "negative-binomial"


def patience_of(model: Specification) -> int | None:
    """The Newton steps after which a search gives up on this model."""
    return model._patience  # noqa: SLF001


@dataclass(frozen=True, kw_only=True, eq=False)
class Specification(CalibratedOptions, Extrapolation):
    """The options of a generalised age-period-cohort model.

    Parameters
    ----------
    link : {"log", "logit"}, optional
        Changes a preset's left side, and with it the random component.
    family : {"poisson", "negative-binomial", "binomial"}, optional
        The random component. By default Poisson with the log link, and binomial with the logit.
    smooth : mapping, optional
        A `gapc.Smooth` for any estimated parameters, named as on the fit.
    clip : int, optional
        Weight 0 for this many of the oldest and of the youngest cohorts. By default 3 with a
        cohort term, else 0.
    constraints : callable, optional
        Takes a dict of the parameters, named as on the fit, and returns those that it changes.
    offset : number, Series by age, or DataFrame of ages by years, optional
        Added to the predictor. A table must reach into any years that are forecast.
    covariates : DataFrame or mapping, optional
        What the terms ``covariate(z)`` may name: a DataFrame by year, or a mapping of Series by
        year and DataFrames of ages by years. They must reach into any years that are forecast.
    functions : mapping, optional
        Functions that the formula may call, by name.
    jump_off : {"fitted", "observed"}
    period, cohort : dynamics, or a list with one for each index
        The time-series models of the indices.
    approx_constraint : bool
        Forbid a linear trend in the cohort index. Only with an estimated period shape.
    xc : float, optional
        The value of ``xc`` in the formula; 110 by default.
    projection : {"classical", "calibrated"}
        Extrapolate the indices by their dynamics, or project the fitted rates as `auto` does.
    long_term_rate : float, Series by age or dict by population, optional
        The yearly fall in log m that a calibrated projection tends to.
    convergence : float, optional
        The years in which it reaches that rate; 20 by default.
    as_of : int, optional
        The last year of the reference countries that it knows; by default that of the data.
    excess_half_life : float, optional
        The years in which it takes the pandemic's excess to halve; 1 by default.
    """

    formula: str = field(metadata={"applies": never})
    link: str | None = option(shown=lambda model: None)
    clip: int | None = option(
        shown=lambda model: resolve(model).clip, from_ends=lambda model: resolve(model).clip > 0
    )
    constraints: Callable[..., Any] | None = None
    offset: Any = option(windowed=offsets.labelled)
    functions: Mapping[str, Callable[..., Any]] | None = None
    jump_off: str = "fitted"
    period: Dynamics = option(RandomWalk(), shown=partial(_dynamics, "period"))
    cohort: Dynamics = option(ARIMA(1, 1, 0), shown=partial(_dynamics, "cohort"))
    approx_constraint: bool = option(False, applies=lambda model: resolve(model).formula.has_ridge)
    xc: float | None = option(
        applies=lambda model: resolve(model).formula.uses("xc"),
        shown=lambda model: resolve(model).xc,
    )
    projection: str = option("classical", shown=lambda model: _calibrated(model) and "calibrated")
    family: str | None = None
    smooth: Mapping[str, smoothing.Smooth] | None = None
    covariates: Any = None
    _preset_source: str = ""
    _patience: int | None = None

    def __post_init__(self) -> None:
        Extrapolation.__post_init__(self)
        CalibratedOptions.__post_init__(self)
        if self.functions is not None:
            if not isinstance(self.functions, Mapping) or not all(
                isinstance(name, str) and callable(f) for name, f in self.functions.items()
            ):
                raise OptionError("functions must map names to functions, as in {'hump': f}.")
            object.__setattr__(self, "functions", dict(self.functions))
        written = resolve(self).formula.link
        if self.link is not None:
            choice("link", self.link, LEFT_SIDES)
            if self.link != written and not self._preset_source:
                raise OptionError(
                    f"link={self.link!r} contradicts the formula's left side, "
                    f"{LEFT_SIDES[written]}. Change the formula instead."
                )
        if self.clip is not None:
            object.__setattr__(
                self, "clip", whole("clip", self.clip, minimum=0, maximum=MOST_LABELS)
            )
        if self.constraints is not None and not callable(self.constraints):
            raise OptionError("constraints must be a function from parameters to parameters.")
        if self.offset is not None:
            object.__setattr__(self, "offset", offsets.own_copy(self.offset))
        if self.covariates is not None:
            object.__setattr__(self, "covariates", own_copy(self.covariates, resolve(self).formula))
        if self.xc is not None:
            number("xc", self.xc)
        flag("approx_constraint", self.approx_constraint)
        self._check_inference()
        self._check_projection()

    def _check_inference(self) -> None:
        formula, link, *_ = resolve(self)
        if self.family is not None and FAMILIES[choice("family", self.family, FAMILIES)] != link:
            needed = FAMILIES[self.family]
            how = (
                f"Pass link={needed!r}"
                if self.source
                else f"Write {LEFT_SIDES[needed]} on its left"
            )
            raise OptionError(
                f"family={self.family!r} needs the {needed} link, and the model has the {link} "
                f"link. {how}."
            )
        if self.smooth is not None:
            object.__setattr__(self, "smooth", smoothing.checked(self.smooth, formula))
        if self.smooth and self.constraints is not None:
            raise OptionError(
                "With smoothing the constraints are part of the fit, so constraints= cannot move "
                "the parameters afterwards. Leave one of the two out."
            )

    def _check_projection(self) -> None:
        """Refuse an option that the projection would ignore."""
        if choice("projection", self.projection, ("classical", "calibrated")) == "classical":
            for own in fields(CalibratedOptions):
                if getattr(self, own.name) is not None:
                    raise OptionError(f"{own.name}= needs projection='calibrated'.")
            return
        for name in ("period", "cohort", "jump_off"):
            if getattr(self, name) != getattr(Specification, name):
                raise OptionError(
                    f"{name}= applies to the classical projection only. Leave it out, or pass "
                    "projection='classical'."
                )
        if resolve(self).formula.has("covariate"):
            raise OptionError(
                "The calibrated projection sets the whole future trend, so it cannot follow a "
                "covariate. Pass projection='classical', or drop the term."
            )
        if np.ndim(self.offset) == 2 and pd.DataFrame(self.offset).nunique(axis=1).max() > 1:
            raise OptionError(
                "The calibrated projection sets the whole future trend, so it cannot follow an "
                "offset that changes by year. Pass projection='classical', or if the offset marks "
                "a shock, weight those years down with data.reweight instead."
            )

    @property
    def equation(self) -> str:
        formula, link, *_ = resolve(self)
        return f"{LEFT_SIDES[link]} ~ {formula.right_side}"

    @property
    def source(self) -> str:
        return self._preset_source

    def __reduce__(self) -> tuple[Any, ...]:
        # The user's functions are often lambdas, which only cloudpickle can carry.
        import cloudpickle

        return _unpickled, (type(self), cloudpickle.dumps(vars(self)))


def resolve(model: Specification) -> Resolved:
    formula = parse(model.formula, frozenset(model.functions or ()), names_in(model.covariates))
    link = model.link or formula.link
    clip = COHORT_CLIP * formula.has("cohort") if model.clip is None else model.clip
    xc = _DEFAULT_XC if model.xc is None else model.xc
    return Resolved(formula, link, model.link if model.source else link, clip, xc)


def _unpickled(kind: type[Specification], options: bytes) -> Specification:
    return kind(**pickle.loads(options))
