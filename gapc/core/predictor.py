"""The predictor protocol: a specification with no data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, overload

from gapc._parallel import one_thread
from gapc.core.builtin import tie_together
from gapc.core.fit import Fit
from gapc.core.holdings import for_population
from gapc.core.joint import JointFit
from gapc.core.options import Description
from gapc.core.populations import matched
from gapc.core.sample import WorkingSample, sample_of, warn_of_few_deaths
from gapc.data import MortalityData
from gapc.errors import combine, merged, naming


@dataclass(frozen=True, kw_only=True, repr=False)
class Predictor(Description, ABC):
    """A model and everything that decides its forecast, with no data.

    A new model is a frozen, keyword-only dataclass whose fields are its options, checked in
    ``__post_init__``. It implements `estimate`, and may override `equation`, `source` and `gives`
    with a plain class attribute or a property.

    Examples
    --------
    >>> import gapc
    >>> gapc.model("lc").equation
    'log(m) ~ age + period(free)'
    """

    @overload
    def fit(self, data: MortalityData) -> Fit[Predictor]: ...

    @overload
    def fit(self, data: Mapping[Any, MortalityData]) -> JointFit: ...

    def fit(self, data: MortalityData | Mapping[Any, MortalityData]) -> Fit[Predictor] | JointFit:
        """Fit the model. Each kind of warning is raised once, and kept in ``fit.warnings``.

        Parameters
        ----------
        data : MortalityData or mapping
            The population, or a mapping from names to several that have the same ages.

        Returns
        -------
        Fit or JointFit
            The fitted model. A joint fit holds a `Fit` for each population, by name.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> gapc.model("cbd").fit(data).n_params
        78
        """
        with one_thread(), merged() as notices:
            if not isinstance(data, Mapping):
                fit: Fit | JointFit = self.estimate(self._sample_of(data))
            elif isinstance(self, JointPredictor):
                fit = self.estimate_jointly(self._matched(data))
            else:
                fit = JointFit(self, each_alone(self, self._matched(data)), tied=False)
        views = fit.values() if isinstance(fit, JointFit) and is_joint(self) else ()
        for one in (fit, *views):
            one._warnings = tuple(map(str, combine(notices)))  # noqa: SLF001
        if isinstance(self, JointPredictor) and isinstance(fit, JointFit) and self.joint:
            tie_together(fit, self.for_every_view())
        return fit

    def _sample_of(self, data: MortalityData) -> WorkingSample:
        """The sample, with the warnings that hold for any model that learns its own trend."""
        sample = sample_of(data)
        warn_of_few_deaths(sample)
        return sample

    def _matched(self, data: Mapping[Any, MortalityData]) -> dict[Any, MortalityData]:
        return matched(data)

    @abstractmethod
    def estimate(self, sample: WorkingSample) -> Fit:
        """For plugins to write: do the model's own work. `fit` calls it.

        Parameters
        ----------
        sample : Sample
            The data, as arrays.

        Returns
        -------
        Fit
            The fitted model.

        Examples
        --------
        In a plugin::

            def estimate(self, sample):
                return CommonTrendFit(self, sample.positive())
        """


class JointPredictor(Predictor):
    """A model with a way of its own to fit a mapping of populations."""

    @property
    def joint(self) -> bool:
        """Whether one population's data reach another's fit."""
        return True

    @abstractmethod
    def estimate_jointly(self, data: Mapping[Any, MortalityData]) -> JointFit:
        """Fit populations whose ages and years are known to match."""

    def for_every_view(self) -> Predictor:
        """The model that makes a joint fit again from the data of all its views."""
        return self


def is_joint(predictor: Predictor) -> bool:
    """Whether a model must be given all its populations at once."""
    return isinstance(predictor, JointPredictor) and predictor.joint


def each_alone(predictor: Predictor, data: Mapping[Any, MortalityData]) -> dict[Any, Any]:
    """A separate fit for each population, with its name on any warning or error."""
    fits = {}
    for name, one in data.items():
        with naming(name):
            fits[name] = for_population(predictor, name).fit(one)
    return fits
