"""Small pieces that several families of models use."""

from abc import abstractmethod

import numpy as np
import pandas as pd

from gapc._checks import choice
from gapc._types import Array
from gapc.core.predictor import Predictor
from gapc.core.sample import WorkingSample
from gapc.dynamics import FittedDynamics, as_dynamics
from gapc.errors import ModelError
from gapc.families.indexed import IndexedFit
from gapc.projection import Projection, State
from gapc.projection.states import gathered

_LARGEST_SAMPLING_VARIANCE = 0.7


class Extrapolation(Predictor):
    """A model whose options for dynamics and for the jump-off are checked in the usual way."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in ("period", "cohort", "deviation"):
                object.__setattr__(self, name, as_dynamics(name, value))
            elif name == "jump_off":
                choice(name, value, ("fitted", "observed"))


def require(sample: WorkingSample, *, years: int, ages: int = 1) -> None:
    """Refuse a sample that is too small."""
    kept = int(sample.kept.sum())
    if kept < years:
        raise ModelError(f"There are too few years for this model: it needs {years}, not {kept}.")
    if len(sample.ages) < ages:
        raise ModelError(f"This model needs at least {ages} ages, not {len(sample.ages)}.")


def sampling_variance(deaths: Array) -> Array:
    """The variance of the log of a rate that is observed from this many expected deaths."""
    return np.minimum(np.log1p(1 / (deaths + 1e-9)), _LARGEST_SAMPLING_VARIANCE)


class PiecewiseProjection(Projection):
    """A projection whose rates are made a few paths at a time, in the processor's cache."""

    @abstractmethod
    def rates_of(self, state: State, rows: slice) -> Array:
        """`rates`, for a few paths."""

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        return gathered(self.rates_of, state, rows)


class ComponentFit(IndexedFit):
    """A fit of the form alpha(x) + beta(x) kappa(t) on some scale, with one or more terms."""

    _alpha: Array
    _beta: Array
    _kappa: Array
    _terms: list[str]
    _component_ages: Array
    _dynamics: FittedDynamics

    def _index_dynamics(self) -> list[FittedDynamics]:
        return [self._dynamics]

    @property
    def alpha(self) -> pd.Series:
        """The mean by age, on the model's scale."""
        return pd.Series(self._alpha, self.beta.index, name="alpha", copy=True)

    @property
    def beta(self) -> pd.DataFrame:
        """The age shapes, ages by terms."""
        ages = pd.Index(self._component_ages, name="age", copy=True)
        return pd.DataFrame(self._beta, ages, self._terms, copy=True)

    @property
    def kappa(self) -> pd.DataFrame:
        """The period indices, years by terms."""
        return self._sample.by_year(self._kappa, self._terms)

    def indices(self) -> dict[str, pd.DataFrame]:
        return {"kappa": self.kappa}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        return {"α(x)": self.alpha, "β(x)": self.beta, "κ(t)": self.kappa}
