"""The predictor protocol: a specification with no data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from gapc._parallel import one_thread
from gapc.core.fit import Fit
from gapc.core.options import Description
from gapc.core.sample import WorkingSample, sample_of
from gapc.data import MortalityData
from gapc.errors import combine, merged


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

    def fit(self, data: MortalityData) -> Fit[Predictor]:
        """Fit the model. Each kind of warning is raised once, and kept in ``fit.warnings``.

        Parameters
        ----------
        data : MortalityData
            The population.

        Returns
        -------
        Fit
            The fitted model.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> gapc.model("cbd").fit(data).n_params
        78
        """
        with one_thread(), merged() as notices:
            fit = self.estimate(sample_of(data))
        fit._warnings = tuple(map(str, combine(notices)))  # noqa: SLF001
        return fit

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
