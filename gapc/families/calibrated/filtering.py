"""What one population's data say of the state.

How far each cell counts depends on its exposure and the reference's rate, and never on its own
deaths. So more deaths can only raise the forecast, and the filter's gains can be kept and used
again for other deaths on the same exposures, as a formula's refits are.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gapc._types import Array
from gapc.families.calibrated import kalman
from gapc.families.calibrated.model import Model

# With far fewer expected deaths than this, a surprise is measured in deaths and not in logs. The
# log of a count is biased by 1 / (2 deaths), which is then never more than half a per cent.
_FEW_DEATHS = 100.0
_PLAUSIBLE = 4.0  # standard deviations of a count, beyond which a surprise is in logs again
_LOWEST_SURPRISE = -3.0  # a twentieth of the forecast: no deaths at all would be minus infinity
_FIRST_PERIODS = 3  # whose surprises say more of the unknown start than of the population
_STEADY_PERIODS = 20  # imagined ones of usual size, with which its own surprises are pooled


@dataclass(frozen=True, eq=False)
class Posterior:
    """The state's `mean` and `covariance` in the last of the `periods`, given all of them.

    `fitted` has each period's log rates, given the data up to it. `surprises` are its overall
    mortality against what was forecast for it, in standard deviations, or NaN with no data.
    `real_shares` are the shares of their variances that are not sampling noise.
    """

    model: Model
    periods: tuple[range, ...]
    mean: Array
    covariance: Array
    fitted: Array
    surprises: Array
    real_shares: Array

    @property
    def last_year(self) -> int:
        return self.periods[-1][-1]

    @property
    def unsteadiness(self) -> float:
        """The factor on the gap's errors: the size of its past surprises, shrunk towards 1.

        A surprise that is mostly sampling noise says little of that, and counts for little.
        """
        known = ~np.isnan(self.surprises)
        shares, squares = self.real_shares[known], self.surprises[known] ** 2
        return float(
            np.sqrt((_STEADY_PERIODS + shares @ squares) / (_STEADY_PERIODS + shares.sum()))
        )

    def next_period(self, years: range, exposures: Array) -> tuple[Array, Array, Array]:
        """For one more period: the state's mean at its end, the log rates that are forecast for
        it, and the matrix that turns its `surprise` in each group into a change of that mean."""
        model, count = self.model, len(exposures)
        mean, covariance = self.mean, self.covariance
        for year in range(self.last_year + 1, years[0]):
            mean = kalman.advanced(mean, model.steps([year]))[0]
            covariance = _gain(model, covariance, range(year, year + 1), np.zeros(count)).covariance
        precision = _precision(model, exposures * model.reference_rates(years)[:count])
        to_state = _gain(model, covariance, years, precision).state
        mean, coefficients = kalman.advanced(mean, model.steps(years))
        response = to_state @ model.loadings[:count].T * precision
        return mean, model.log_rates(coefficients, years)[:count], response


def surprise(ratio: Array, expected: Array) -> Array:
    """The log of a `ratio` of deaths to their forecast, in a form that holds for small counts.

    It is Box and Cox's transform, whose power goes from 0 to 1 as the `expected` deaths go to 0.
    """
    power = _FEW_DEATHS / (_FEW_DEATHS + expected)
    few = np.maximum(expected, 1e-9)
    plausible = np.minimum(ratio, 1 + _PLAUSIBLE * (few**-0.5 + 1 / few))
    beyond = np.log(np.divide(ratio, plausible, out=np.ones(plausible.shape), where=ratio > 0))
    return np.maximum((plausible**power - 1) / power, _LOWEST_SURPRISE) + beyond


def filtered(
    model: Model, periods: tuple[range, ...], rates: Array, exposures: Array, observed: Array
) -> Posterior:
    """Learn from `rates` on weighted `exposures`, both of the model's first groups by `periods`.

    If the rates are a formula's fitted ones, the surprises are still those of the `observed` rates.
    """
    count = len(rates)
    loadings = model.loadings[:count]
    usual = np.column_stack([model.reference_rates(years)[:count] for years in periods])
    expected = exposures * usual
    gains, covariance = _gains(model, periods, expected.tobytes())
    mean = model.prior(periods[0][0] - 1)[0]
    # The first level is as good as unknown. Starting from the data's only keeps the surprises
    # small, and makes a population with 70% of the deaths follow exactly the same course.
    first = np.flatnonzero((rates * exposures).any(axis=0))[0] + 1
    level = np.log((rates * exposures)[:, :first].sum() / expected[:, :first].sum())
    place = model.reference.gap.places["advantage"].start
    mean[place] = level / model.output[0, place]
    fitted, surprises = np.empty((len(model.layout), len(periods))), np.full(len(periods), np.nan)
    shares = np.zeros(len(periods))
    for column, (years, gain) in enumerate(zip(periods, gains, strict=True)):
        mean, coefficients = kalman.advanced(mean, model.steps(years))
        forecast, own = np.exp(model.log_rates(coefficients, years)[:count]), expected[:, column]
        precision = _precision(model, own)
        score = precision * surprise(rates[:, column] / forecast, own) @ loadings
        mean += gain.state @ score
        fitted[:, column] = model.log_rates(coefficients + gain.coefficients @ score, years)
        if own.any():
            overall = own @ loadings
            real = overall @ gain.variance @ overall
            noise = own @ (1 + own * _roughness(model, count))
            total = own @ surprise(observed[:, column] / forecast, own)
            surprises[column], shares[column] = total / np.sqrt(real + noise), real / (real + noise)
    surprises[np.flatnonzero(~np.isnan(surprises))[:_FIRST_PERIODS]] = np.nan
    return Posterior(model, periods, mean, covariance, fitted, surprises, shares)


@lru_cache(4)
def _gains(
    model: Model, periods: tuple[range, ...], expected: bytes
) -> tuple[list[kalman.Gain], Array]:
    """Each period's gain, and the last covariance, from the deaths that the reference expects."""
    covariance, gains = model.prior(periods[0][0] - 1)[1], []
    by_period = np.frombuffer(expected).reshape(-1, len(periods)).T
    for years, own in zip(periods, by_period, strict=True):
        gain = _gain(model, covariance, years, _precision(model, own))
        covariance = gain.covariance
        gains.append(gain._replace(covariance=np.zeros(0)))  # which is large, and no more use
    return gains, covariance


def _gain(model: Model, covariance: Array, years: range, precision: Array) -> kalman.Gain:
    loadings = model.loadings[: len(precision)]
    return kalman.gain(covariance, model.steps(years), loadings.T * precision @ loadings)


def _roughness(model: Model, count: int) -> Array:
    """The variance of each group's log rate about the smooth curve, sampling noise aside."""
    return model.reference.parameters["gap"]["cells.sd"] ** 2 / model.layout.widths[:count]


def _precision(model: Model, expected: Array) -> Array:
    return expected / (1 + expected * _roughness(model, len(expected)))
