"""The two terms joined into one system, for one population's age groups.

Up to the year `as_of` the common term is the reference itself, so its state lies idle, and only the
gap moves. After that, the population's own data are all that is seen of either. So a year that the
reference lacks, a simulated one among them, is an exact update like any other.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag, null_space

from gapc._types import Array
from gapc.families.calibrated import kalman
from gapc.families.calibrated.knots import KNOTS, five_year_groups, group_loadings
from gapc.families.calibrated.reference import known_in
from gapc.lifetable import AgeLayout

# The rate of an open or wide group depends on how many are at each of its ages, so it has a level
# of its own. A population's can differ by a tenth or more from that of a life table.
_WIDEST_PLAIN_GROUP, _OWN_LEVEL_SD = 5, 0.15
_DETAIL_YEARS = 5  # over which the reference's fine detail is averaged, since one year's is noisy


@dataclass(frozen=True)
class Setting:
    """All that decides a `Model`. Data that end before the reference's estimates begin are not
    `referenced`: they are all that is known of the common term."""

    as_of: int
    half_life: float
    referenced: bool
    ages: tuple[int, ...]
    widths: tuple[int, ...]
    open_age: bool
    sex: str | None
    last_age: int = int(KNOTS[-1])  # of the data, whose `ages` may be carried on further


class Model:
    """The state is the gap's, any groups' own levels, and then the common term's.

    Its coefficients are the log rates at the knots, and then those own levels. The groups' log
    rates are `loadings` times the coefficients, plus `offsets`. Get one from `model_of`.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.layout = layout = AgeLayout(
            np.array(setting.ages), np.array(setting.widths), setting.open_age, setting.sex
        )
        sex = setting.sex if setting.sex in ("female", "male") else None
        self.reference = reference = known_in(setting.as_of, sex, setting.half_life)
        gap, common = reference.gap, reference.common
        loadings, self.offsets = group_loadings(layout, reference.log_rates(setting.as_of))
        own = np.eye(len(layout))[:, (layout.widths > _WIDEST_PLAIN_GROUP) | ~layout.closed]
        self.loadings, count = np.hstack([loadings, own]), own.shape[1]
        self.first_common = gap.size + count
        of_gap = block_diag(gap.loading, _OWN_LEVEL_SD * np.eye(count))
        self.output = np.hstack([of_gap, np.pad(common.loading, ((0, count), (0, 0)))])
        self.passing = np.r_[gap.passing, np.zeros(count, dtype=bool), common.passing]
        self.transition = block_diag(gap.transition, np.eye(count), common.transition)
        self.noises = {  # a year's covariance, by whether it is one of the pandemic's
            pandemic: block_diag(
                gap.covariance(pandemic=pandemic),
                np.zeros((count, count)),
                common.covariance(pandemic=pandemic),
            )
            for pandemic in {False, bool(reference.pandemic)}
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return model_of, (self.setting,)  # which is far smaller than the matrices

    def is_known(self, year: int) -> bool:
        """Whether the common term in a year is the reference's."""
        return self.setting.referenced and year <= self.setting.as_of

    def steps(self, years: Iterable[int]) -> list[kalman.Step]:
        found = []
        for year in years:
            active = slice(self.first_common if self.is_known(year) else None)
            noise = self.noises[year in self.reference.pandemic]
            transition, output = self.transition[active, active], self.output[:, active]
            found.append(kalman.Step(transition, noise[active, active], output))
        return found

    def prior(self, year: int) -> tuple[Array, Array]:
        """The state's mean and covariance in the year before a population is first seen."""
        reference, system = self.reference, self.reference.common
        mean, covariance = self._common_state if self.setting.referenced else reference.prior(year)
        for later in range(reference.as_of + 1, year + 1) if self.setting.referenced else ():
            noise = system.covariance(pandemic=later in reference.pandemic)
            mean = system.transition @ mean
            covariance = system.transition @ covariance @ system.transition.T + noise
        own = np.eye(self.first_common - reference.gap.size)
        # Ages that the data do not reach start as their last age does, and are not left unknown.
        order = np.arange(reference.gap.size)
        order[: len(KNOTS)] = np.minimum(
            order[: len(KNOTS)], KNOTS.searchsorted(self.setting.last_age)
        )
        gap = reference.gap.start[np.ix_(order, order)]
        if not self.setting.referenced:  # the age pattern is then the common term's, and stays
            gap[: len(KNOTS)] = 0
        return np.r_[np.zeros(self.first_common), mean], block_diag(gap, own, covariance)

    @cached_property
    def _common_state(self) -> tuple[Array, Array]:
        """Its mean and covariance in the year `as_of`, with the reference's own detail by age.

        The state is learnt from five-year groups, which say nothing of the shape within them. But
        the gap is measured from the whole curve, so that shape is no unknown.
        """
        reference, system = self.reference, self.reference.common
        mean, covariance = reference.posterior
        unseen = null_space(five_year_groups())
        to_level = np.eye(system.size, len(KNOTS)) @ unseen @ unseen.T
        curve = np.mean([reference.log_rates(reference.as_of - i) for i in range(_DETAIL_YEARS)], 0)
        rest = np.eye(system.size) - to_level @ system.loading
        return rest @ mean + to_level @ curve, rest @ covariance @ rest.T

    def log_rates(self, coefficients: Array, years: range) -> Array:
        """Each group's mean log rate over some years, from the state's coefficients."""
        known = sum(self.reference.log_rates(year) for year in years if self.is_known(year))
        knots = self.loadings[:, : len(KNOTS)] @ (known + np.zeros(len(KNOTS))) / len(years)
        return self.loadings @ coefficients + knots + self.offsets

    def reference_rates(self, years: range) -> Array:
        """Each group's rate in the reference, in the middle of some years or near it."""
        curve = self.reference.log_rates(years[len(years) // 2])
        return np.exp(self.loadings[:, : len(KNOTS)] @ curve + self.offsets)

    def course(self, means: Array, last: int, end: int) -> tuple[Array, Array]:
        """The lasting and the passing part of the log rates, from the year `last` to `end`.

        `means` are states in that first year, as columns. Both parts are states by groups by years.
        """
        means, knots, common = means.copy(), slice(len(KNOTS)), slice(self.first_common, None)
        outputs = np.vstack([self.output * ~self.passing, self.output * self.passing])
        found = np.empty((end - last + 1, 2, len(self.output), means.shape[1]))
        for place, year in enumerate(range(last, end + 1)):
            active = slice(self.first_common if self.is_known(year) else None)
            if place:
                means[active] = self.transition[active, active] @ means[active]
            found[place] = (outputs[:, active] @ means[active]).reshape(found.shape[1:])
            if self.is_known(year):
                # Later years go on from the lasting part of the common state. So all else in the
                # reference's last year is passing, its sampling noise too.
                known = lasting = self.reference.log_rates(year)[:, None]
                if year == self.setting.as_of:
                    lasting = outputs[knots, common] @ means[common]
                found[place, 0, knots] += lasting
                found[place, 1, knots] += known - lasting
        lasting, passing = self.loadings @ found.transpose(1, 3, 2, 0)
        return lasting + self.offsets[:, None], passing


@lru_cache(16)
def model_of(setting: Setting) -> Model:
    return Model(setting)
