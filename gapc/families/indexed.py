"""What a fit offers if its forecast is that of some indices, each with its dynamics."""

from abc import abstractmethod
from typing import Any

import pandas as pd
from scipy.linalg import block_diag

from gapc._checks import choice
from gapc._types import Array
from gapc.core.builtin import BuiltInFit
from gapc.dynamics import FittedDynamics
from gapc.dynamics.estimates import coefficients, shock_covariance
from gapc.errors import ModelError
from gapc.projection import Forecast, State
from gapc.projection.scenario import scenario

_ORDER = ("dr", "me", "ac", "ar", "ma", "sd")  # of the columns, by their first letters


class IndexedFit(BuiltInFit):
    _follows_indices = True

    @abstractmethod
    def _index_dynamics(self) -> list[FittedDynamics]:
        """Independent of each other, and in the order of the columns of `indices`."""

    @property
    def dynamics(self) -> pd.DataFrame | None:
        """By index: ``drift``, ``mean``, ``ar1``, ``ma1`` and so on, and the shocks' ``sd``.

        None if the forecast follows no indices, as under the calibrated projection.
        """
        return self._coefficients(0) if self._follows_indices else None

    @property
    def covariance(self) -> pd.DataFrame | None:
        """The covariance of the indices' shocks in one step. None if `dynamics` is."""
        if not self._follows_indices:
            return None
        blocks = map(shock_covariance, self._index_dynamics())
        return pd.DataFrame(block_diag(*blocks), self._index_names(), self._index_names())

    def std_error(self, parameter: str) -> Any:
        """Give the standard errors of the dynamics, which take the indices as known.

        Parameters
        ----------
        parameter : {"dynamics"}
            What to give the errors of.

        Returns
        -------
        DataFrame
            Shaped like `dynamics`.

        Examples
        --------
        >>> import gapc
        >>> list(gapc.fit("lc-svd", gapc.datasets.denmark("male")).std_error("dynamics"))
        ['drift', 'sd']
        """
        choice("parameter", parameter, ["dynamics"])
        self._require_indices()
        return self._coefficients(1)

    def predict(
        self, kappa: pd.DataFrame | pd.Series, gamma: pd.DataFrame | pd.Series | None = None
    ) -> Forecast:
        """Make a forecast from your own indices.

        Parameters
        ----------
        kappa : DataFrame, or Series for one index
            Laid out as ``forecast.kappa``, with consecutive years from the first one forecast.
        gamma : Series, or DataFrame for several indices, optional
            Laid out as ``forecast.gamma``. Cohorts that it lacks follow their central path.

        Returns
        -------
        Forecast
            It ends in the last year of `kappa`.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> fit.predict(fit.forecast(10).kappa - 5).table("e").shape
        (35, 10)
        """
        self._require_indices()
        return scenario(self._projection, kappa, gamma, self._with_kappa)

    def _with_kappa(self, central: State, kappa: Array) -> State:
        return central | {"kappa": kappa}

    def _require_indices(self) -> None:
        if not self._follows_indices:
            raise ModelError(
                "This forecast does not follow the dynamics of any index. That needs a period or "
                "cohort term, and the classical projection."
            )

    def _index_names(self) -> pd.Index:
        return pd.Index([name for table in self.indices().values() for name in table], name="index")

    def _coefficients(self, part: int) -> pd.DataFrame:
        rows = [row for fitted in self._index_dynamics() for row in coefficients(fitted)]
        table = pd.DataFrame([{name: pair[part] for name, pair in row.items()} for row in rows])
        columns = sorted(table, key=lambda name: _ORDER.index(name[:2]))
        return table[columns].set_axis(self._index_names())
