"""The predictor `relative`, and its fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gapc import plots
from gapc._checks import choice, spans
from gapc._noise import Noise
from gapc._types import Array, Figure
from gapc.core.builtin import BuiltInFit, HeldPaths, Refit
from gapc.core.fit import Fit, history_of
from gapc.core.joint import JointFit, is_tied
from gapc.core.options import changed, option
from gapc.core.populations import checked
from gapc.core.predictor import JointPredictor
from gapc.core.sample import WorkingSample, sample_of
from gapc.data import MortalityData
from gapc.data.mortality import population_of
from gapc.errors import DataError, OptionError, collected, naming, reissue, warn
from gapc.families.auto.predictor import Auto
from gapc.families.relative.experience import Experience, ratio_interval
from gapc.families.relative.projection import REFERENCE, THE_REFERENCE, RelativeProjection
from gapc.families.relative.reference import Reference
from gapc.lifetable import kannisto
from gapc.projection import Projection, State
from gapc.projection.states import unnested

_KINDS = Fit, MortalityData, pd.Series, pd.DataFrame
_BOUNDS = ["lower", "estimate", "upper"]
_PLAUSIBLE = 0.2, 5.0


def _fitted(reference: Any) -> Any:
    if not isinstance(reference, MortalityData):
        return reference
    with naming(THE_REFERENCE):
        return Auto(name="auto").fit(reference)


@dataclass(frozen=True, kw_only=True, eq=False)
class Relative(JointPredictor):
    """`reference` is a fit, a table of rates, or data to which `auto` is fitted.

    For several schemes it may be a joint fit, or a mapping, with the same names. `quantity` says
    whether a table holds m or q.
    """

    reference: Any = option(required=True, by_population=True)
    quantity: str | None = None
    _number: int = 0  # among several schemes, each of which has errors of its own

    equation = "log m(x, t) = log m(x, t) of the reference + level + slope (x - mean age)"
    source = "gapc"

    def __post_init__(self) -> None:
        given = self.reference.values() if self.joint else [self.reference]
        if self.reference is not None and not all(isinstance(one, _KINDS) for one in given):
            raise OptionError(
                "reference must be a fit, a table of rates by age or by age and year, or data, "
                f"not {type(self.reference).__name__}. Pass the fit itself, and not its forecast."
            )
        if isinstance(self.reference, pd.Series | pd.DataFrame):
            object.__setattr__(self, "reference", self.reference.copy())
        if self.quantity is not None:
            choice("quantity", self.quantity, ("m", "q"))

    @property
    def joint(self) -> bool:
        return isinstance(self.reference, Mapping)

    def _matched(self, data: Mapping[Any, MortalityData]) -> dict[Any, MortalityData]:
        """Schemes need neither the same ages nor the same years, since the reference ties them."""
        return checked(data)

    def _sample_of(self, data: MortalityData) -> WorkingSample:
        with collected() as notices:  # a scheme has nobody at many ages, as a matter of course
            sample = sample_of(data)
        reissue(notice for notice in notices if notice.code != "missing-cells")
        return sample

    def estimate(self, sample: WorkingSample) -> RelativeFit:
        reference = self.reference
        if reference is None:
            raise OptionError("relative needs reference=, such as a fit to the national data.")
        if self.joint:
            raise OptionError(
                f"The reference has the populations {list(reference)}. Choose one, as in "
                f"fit[{next(iter(reference))!r}], or pass a mapping of schemes with these names."
            )
        reference = _fitted(reference)
        if isinstance(reference, Fit):
            sexes = {reference.data.sex, sample.data.sex}
            text = f"The scheme is {sample.data.sex}, and the reference {reference.data.sex}."
            warn("label-conflict", text, sexes == {"female", "male"})
        return RelativeFit(self, sample, reference, self._number)

    def estimate_jointly(self, data: Mapping[Any, MortalityData]) -> JointFit:
        references = self.reference if self.joint else dict.fromkeys(data, _fitted(self.reference))
        if lacking := [name for name in data if name not in references]:
            raise OptionError(
                f"The reference has the populations {list(references)}, not {lacking}."
            )
        views = {}
        for number, (name, scheme) in enumerate(data.items()):
            with naming(name):
                own = replace(changed(self, reference=references[name]), _number=number)
                views[name] = own.fit(scheme)
        one = isinstance(self.reference, Fit | MortalityData)
        tied = one or (isinstance(self.reference, JointFit) and is_tied(self.reference))
        return JointFit(self, views, tied=tied)


class _SchemeRefit(Refit):
    """Most of a scheme's risk is that of its reference, so that is fitted again too."""

    def held(self, state: State) -> Iterator[HeldPaths]:
        if isinstance(self.predictor.reference, Fit):
            yield HeldPaths(self.predictor.reference, slice(None), unnested(REFERENCE, state))


class RelativeFit(BuiltInFit):
    """A scheme's level and slope against a reference, beside all that `Fit` offers.

    Examples
    --------
    >>> import gapc
    >>> nation = gapc.fit("auto", gapc.datasets.denmark("total"))
    >>> women = gapc.datasets.denmark("female").select(ages=(60, 89), years=(2003, 2012))
    >>> gapc.fit("relative", women, reference=nation).actual_over_expected.round(2).tolist()
    [0.83, 0.84, 0.84]
    """

    def __init__(self, predictor: Relative, sample: WorkingSample, given: Any, number: int) -> None:
        super().__init__(predictor, sample)
        self._given, self._number, layout = given, number, sample.layout
        if layout.ages[-1] >= kannisto.CLOSING_AGE:
            layout = replace(layout, open_age=True)
        self._layout = layout if layout.open_age else layout.extended(kannisto.CLOSING_AGE)
        self._reference = reference = Reference(given, predictor.quantity, self._layout)
        reference.check_years(sample.periods)
        self._past = reference.rates(sample.years, reference.draw(sample.years, Noise()))[0]
        self._experience = self._measured(sample)
        later = sample.years[sample.years > reference.periods.starts[-1]]
        warn(
            "reference-extended",
            f"The reference has no data for {spans(later)}, so the scheme is measured against its "
            "forecast there. Leave out any of those years that had a shock.",
            len(later) > 0 and reference.projection is not None,
        )

    def _measured(self, sample: WorkingSample) -> Experience:
        sample.deaths  # noqa: B018 (refuses bare rates)
        # The data's own cells, since one may hold a death on a birthday, and no exposure.
        grid = population_of(sample.data).grid
        cells = slice(None), np.isin(grid.periods.starts, sample.years)
        deaths, exposures = (counts[cells] for counts in grid.counts())
        weights = np.where(np.isnan(deaths + exposures), 0.0, grid.weights[cells])
        rates = self._past[: len(deaths)]
        if (unknown := (weights * exposures > 0) & np.isnan(rates)).any():
            raise DataError(
                f"The reference has no rate at ages {spans(sample.ages[unknown.any(axis=1)])} in "
                f"{spans(sample.years[unknown.any(axis=0)])}. Exclude those cells from the scheme."
            )
        actual, expected = (np.nansum(weights * v, axis=1) for v in (deaths, exposures * rates))
        ratio = actual.sum() / expected.sum()
        warn(
            "implausible-rates",
            f"The scheme has {ratio:.2g} times the deaths that the reference expects. Check the "
            "units of both, and that the deaths are complete.",
            expected.sum() > 30 and not _PLAUSIBLE[0] < ratio < _PLAUSIBLE[1],
        )
        return Experience(sample.layout.midpoints, actual, expected)

    @property
    def actual_over_expected(self) -> pd.Series:
        """Deaths over the reference's, unshrunk: ``lower``, ``estimate`` and ``upper`` at 95%."""
        totals = self._experience.deaths.sum(), self._experience.expected.sum()
        return pd.Series(ratio_interval(*totals), _BOUNDS, name="actual over expected")

    def _ratios(self) -> Array:
        experience = self._experience
        return np.exp(experience.terms(self._layout.midpoints) @ experience.estimate)

    def _fitted_to_the_end(self) -> Array:
        return self._past * self._ratios()[:, None]

    def fitted(self) -> Array:
        return self._fitted_to_the_end()[: len(self._sample.ages)]

    def _make_projection(self) -> Projection:
        # The checks on a forecast compare it with the past, whose observed rates are mostly noise.
        grid, rates = self._sample.grid, self.fitted()
        exposures, everywhere = np.nan_to_num(self._sample.exposures), np.isfinite(rates) * 1.0
        seen = replace(
            grid, rates=rates, weights=everywhere, deaths=rates * exposures, exposures=exposures
        )
        history = replace(
            history_of(self), seen=seen.continued(self._layout), fitted=self._fitted_to_the_end
        )
        return RelativeProjection(history, self._reference, self._experience, self._number)

    def _refit(self) -> Refit:
        return _SchemeRefit(changed(self.predictor, reference=self._given))

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        ratios = self._ratios()[: len(self._sample.ages)]
        return {
            "Ratio to the reference": pd.Series(ratios, pd.Index(self._sample.ages, name="age"))
        }

    def plot(self) -> Figure:
        """Plot actual over expected deaths in bands of age, with the fitted ratio."""
        experience = self._experience
        ages, deaths, expected, _ = experience.in_bands()
        observed = pd.DataFrame(ratio_interval(deaths, expected).T, ages, _BOUNDS)
        widths = np.outer(experience.errors(experience.ages), [-1.96, 0, 1.96])
        logs = (experience.terms(experience.ages) @ experience.estimate)[:, None] + widths
        fitted = pd.DataFrame(np.exp(logs), experience.ages, _BOUNDS)
        name = self._sample.population.label or "The scheme"
        return plots.plot_experience(
            observed, fitted, title=f"{name} against {self._reference.title}"
        )

    def details(self) -> dict[str, str]:
        from scipy.special import chdtrc

        experience, (lower, ratio, upper) = self._experience, self.actual_over_expected
        (level, slope), errors = experience.estimate, np.sqrt(experience.covariance.diagonal())
        _, deaths, _, fitted = experience.in_bands()
        freedom, misfit = len(deaths) - 2, ((deaths - fitted) ** 2 / fitted).sum()
        chance = chdtrc(freedom, misfit)
        test = f"chi-squared {misfit:.1f} in {len(deaths)} bands, p-value {chance:.2f}"
        return {
            "Reference": self._reference.title,
            "Actual/expected": f"{ratio:.3f} (95% interval {lower:.3f} to {upper:.3f}), from "
            f"{experience.deaths.sum():,.0f} deaths",
            "Level": f"{np.exp(level):.3f} of the reference at age {experience.centre:.1f}, with "
            f"standard error {errors[0]:.1%}",
            "Slope": f"{slope:+.2%} for each year of age, with standard error {errors[1]:.2%}",
            "Fit by age": test if freedom > 0 else "",
        }
