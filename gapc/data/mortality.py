"""`MortalityData`: one population's deaths and exposures by age and year."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import choice, few, number, spans, whole
from gapc._types import Array, Figure
from gapc.data import last_age, plausibility, smoothing, tables, top_ages
from gapc.data.entry import Aligned, align
from gapc.data.grid import Grid, marked, rates_from
from gapc.data.population import Population
from gapc.errors import DataError, OptionError
from gapc.lifetable import AgeLayout, Request, q_to_m
from gapc.plots import notebook, surfaces

SEXES = ("female", "male", "total")


class MortalityData:
    """One population's deaths and exposures by age and year. It never changes.

    Parameters
    ----------
    deaths, exposures : DataFrame or array, ages by years
        DataFrames are aligned by label; labels such as ``"1961"``, ``"1-4"`` and ``"110+"`` are
        understood. NaN marks a missing cell. Deaths need not be whole numbers.
    ages, years : sequence, optional
        The labels of arrays. A group is labelled by its first age or year.
    weights : DataFrame or array, optional
        Each cell's weight in a likelihood. 0 leaves the cell out of every model.
    exposure_type : {"central", "initial"}
        Person-years, or lives at the start of the year. Models convert as they need.
    open_age : bool
        Whether the last age holds everyone of that age and over. A label with ``+`` says so too.
    sex : {"female", "male", "total"}, optional
        Decides the life table's treatment of age 0.
    label : str, optional
        A name for plots and reports.
    notes : sequence of str
        What was inferred, repaired or left out on the way here.

    Examples
    --------
    >>> import gapc
    >>> data = gapc.MortalityData([[10, 9], [22, 20]], [[1000, 1000], [1000, 1000]],
    ...                           ages=[65, 66], years=[2000, 2001])
    >>> float(data.table("m").loc[66, 2001])
    0.02
    """

    def __init__(
        self,
        deaths: Any,
        exposures: Any,
        *,
        ages: Any = None,
        years: Any = None,
        weights: Any = None,
        exposure_type: str = "central",
        open_age: bool = False,
        sex: str | None = None,
        label: str | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        given = {"deaths": deaths, "exposures": exposures}
        aligned = align(given, {"weights": weights}, ages, years, open_age)
        described, initial = _described(exposure_type, label, notes), None
        deaths, exposures = aligned.values["deaths"], aligned.values["exposures"]
        if exposure_type == "initial":
            aligned.refuse(
                (deaths >= 2 * exposures) & (exposures > 0),
                "Deaths are far above the initial exposure",
                "Are deaths and exposures swapped?",
            )
            initial = exposures
            exposures = np.where(exposures == 0, 0.0, exposures - deaths / 2)
        grid = _bare_grid(aligned, rates_from(deaths, exposures), sex)
        grid = replace(grid, deaths=deaths, exposures=exposures)
        plausibility.vet(grid, aligned.top_labelled)
        self._population = replace(Population(grid, *described), initial=initial)

    @classmethod
    def from_rates(
        cls,
        rates: Any,
        *,
        quantity: str = "m",
        exposures: Any = None,
        ages: Any = None,
        years: Any = None,
        weights: Any = None,
        exposure_type: str = "central",
        open_age: bool = False,
        sex: str | None = None,
        label: str | None = None,
        notes: Iterable[str] = (),
    ) -> MortalityData:
        """Make data from death rates.

        A last q of 1 in every year makes the last age an open group. It says nothing of that
        group's rate, which then comes from Kannisto's law.

        Parameters
        ----------
        rates : DataFrame or array
            Ages by years.
        quantity : {"m", "q"}, default "m"
            Whether they are central rates or probabilities of death.
        exposures : DataFrame or array, optional
            With exposures, the deaths are implied and every model applies. Without, only the models
            that need no counts do.
        ages, years, weights, exposure_type, open_age, sex, label, notes : optional
            As in `gapc.MortalityData`.

        Returns
        -------
        MortalityData
            The population.

        Examples
        --------
        >>> import gapc
        >>> rates = [[0.010, 0.009], [0.012, 0.011]]
        >>> gapc.MortalityData.from_rates(rates, ages=[65, 66], years=[2000, 2001])
        <MortalityData: ages 65-66, years 2000-2001, rates only>
        """
        choice("quantity", quantity, ("m", "q"))
        optional = {"exposures": exposures, "weights": weights}
        aligned = align({"rates": rates}, optional, ages, years, open_age)
        described, initial = _described(exposure_type, label, notes), None
        if quantity == "q" and last_age.ends_in_certain_death(aligned.values["rates"]):
            aligned = aligned.opened()
        grid = _bare_grid(aligned, aligned.values["rates"], sex)
        if quantity == "q":
            q = grid.rates
            aligned.refuse(
                q > 1,
                "The probabilities are above 1",
                "If they are per 1,000, multiply them by 0.001, or pass scale=0.001 to gapc.read. "
                "If they are central rates, pass quantity='m'.",
            )
            m = q_to_m(q, replace(grid.layout, open_age=False))
            if aligned.open_age:
                m[-1, q[-1] == 1] = np.nan
            grid = replace(grid, rates=m)
        if exposures is not None:
            central = aligned.values["exposures"]
            if exposure_type == "initial":
                initial, central = central, central / (1 + grid.rates / 2)
            grid = replace(grid, deaths=grid.rates * central, exposures=central)
        population = Population(replace(grid, trusted=True), *described)
        plausibility.vet(population.grid, aligned.top_labelled)
        return data_of(replace(population, initial=initial), cls)

    @property
    def deaths(self) -> pd.DataFrame:
        """Deaths, ages by years."""
        return self._grid.frame(self._grid.counts()[0] * self._population.unit)

    @property
    def exposures(self) -> pd.DataFrame:
        """Exposures of the type in `exposure_type`, ages by years."""
        deaths, central = (counts * self._population.unit for counts in self._grid.counts())
        if self.exposure_type == "central":
            return self._grid.frame(central)
        initial = self._population.initial
        return self._grid.frame(central + deaths / 2 if initial is None else initial)

    @property
    def weights(self) -> pd.DataFrame:
        """Weights, ages by years: 0 where a cell is excluded, missing or without exposure."""
        return self._grid.frame(self._grid.effective_weights)

    @property
    def ages(self) -> Array:
        """The first age of each group."""
        return self._grid.layout.ages.copy()

    @property
    def years(self) -> Array:
        """The first year of each period."""
        return self._grid.periods.starts.copy()

    @property
    def exposure_type(self) -> str:
        """``"central"`` or ``"initial"``."""
        return self._population.exposure_type

    @property
    def open_age(self) -> bool:
        """Whether the last age holds everyone of that age and over."""
        return self._grid.layout.open_age

    @property
    def sex(self) -> str | None:
        """``"female"``, ``"male"``, ``"total"`` or None."""
        return self._grid.layout.sex

    @property
    def label(self) -> str | None:
        """The population's name."""
        return self._population.label

    @property
    def notes(self) -> tuple[str, ...]:
        """What was inferred, pooled, extended or excluded on the way to these data."""
        return self._population.notes

    @property
    def has_counts(self) -> bool:
        """Whether there are deaths and exposures, rather than rates alone."""
        return self._grid.deaths is not None

    def select(self, *, ages: Any = None, years: Any = None) -> MortalityData:
        """Keep some of the ages and years.

        Parameters
        ----------
        ages, years : tuple or range, optional
            An inclusive pair such as ``(55, 89)``, in which None is an open end, or a range. By
            default all are kept.

        Returns
        -------
        MortalityData
            A changed copy. The original stays as it is.

        Examples
        --------
        >>> import gapc
        >>> gapc.datasets.denmark("male").select(ages=(55, 89), years=(1990, None))
        <MortalityData: Denmark, male, ages 55-89, years 1990-2012, central exposure>
        """
        part = self._grid.age_axis.between(ages), self._grid.periods.between(years)
        return data_of(self._population.take(*part), type(self))

    def close_at(self, age: int) -> MortalityData:
        """Pool the oldest ages into an open group. Bare rates are pooled by the life table.

        Call it before `exclude`. Otherwise one excluded cohort excludes the whole pooled group in
        those years.

        Parameters
        ----------
        age : int
            The first age of the open group.

        Returns
        -------
        MortalityData
            A changed copy. The original stays as it is.

        Examples
        --------
        >>> import gapc
        >>> gapc.datasets.denmark("male").close_at(90)
        <MortalityData: Denmark, male, ages 0-90+, years 1974-2012, central exposure>
        """
        return self._with(top_ages.pool(self._grid, age), f"Ages {age} and over are pooled.")

    def extend(self, age: int) -> MortalityData:
        """Kannisto's rates from the last closed age up to an open group at this age.

        Unusable rates from age 80 are repaired too. The counts in those cells are not
        observations: exposure is that of the age below, thinned by the rates.

        Parameters
        ----------
        age : int
            The first age of the new open group.

        Returns
        -------
        MortalityData
            A changed copy. The original stays as it is.

        Examples
        --------
        >>> import gapc
        >>> gapc.datasets.denmark("male").extend(110).ages[-3:].tolist()
        [108, 109, 110]
        """
        note = f"Rates and counts above the observed ages, up to {age}+, follow Kannisto's law."
        return self._with(top_ages.extend(self._grid, age), note)

    def smooth(self, *, increasing_from: int | None = 65) -> MortalityData:
        """Replace each year's log rates by a penalised spline in age.

        Exposures stay, and deaths are those that the smooth rates imply. Cells of weight 0 have
        no effect on the curve, and keep their own values. Bare rates stay bare.

        Parameters
        ----------
        increasing_from : int or None, default 65
            The age from which the curve may not fall. None lifts that rule.

        Returns
        -------
        MortalityData
            A changed copy. The original stays as it is.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(years=(2010, 2012))
        >>> data.smooth().table("m").loc[65:, 2012].is_monotonic_increasing
        True
        """
        if increasing_from is not None:
            increasing_from = whole("increasing_from", increasing_from, minimum=0)
        grid = smoothing.smoothed(self._grid, increasing_from)
        return self._with(grid, "Rates are smoothed over age, and deaths follow them.")

    def exclude(self, *, years: Any = None, cohorts: Any = None) -> MortalityData:
        """Leave some years or cohorts out of every fit, by giving them weight 0.

        The grid keeps its shape. Models treat these cells as missing, and a forecast starts
        from the last year kept.

        Parameters
        ----------
        years : list or range of int, optional
            The calendar years.
        cohorts : list or range of int, optional
            The years of birth, each the year less the age.

        Returns
        -------
        MortalityData
            A changed copy. The original stays as it is.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").exclude(years=[2011])
        >>> data.weights.loc[65, 2010:].tolist()
        [1.0, 0.0, 1.0]
        """
        grid = self._grid
        weights = grid.weights.copy()
        years, cohorts = _listed("years", years), _listed("cohorts", cohorts)
        born = grid.periods.starts - grid.layout.ages[:, None]
        years = _within(years, grid.periods.starts, grid.periods.step)
        cohorts = _within(cohorts, born, grid.periods.step)
        for year in years:
            weights[:, grid.periods.position(year)] = 0
        if cohorts and (grid.layout.widths != grid.periods.step).any():
            raise DataError("Cohorts can be excluded only if ages and years are grouped alike.")
        for cohort in cohorts:
            if cohort not in born:
                raise DataError(
                    f"Cohort {cohort} is outside the data, whose cohorts are "
                    f"{spans(born.ravel(), grid.periods.step)}."
                )
            weights[born == cohort] = 0
        named = {"Years": years, "Cohorts": cohorts}
        notes = [
            f"{name} {spans(values)} are excluded." for name, values in named.items() if values
        ]
        return self._weighted(weights, notes)

    def reweight(self, *, years: Mapping[int, float] | pd.Series) -> MortalityData:
        """Let some years count for less, in the fit and in the forecast.

        Parameters
        ----------
        years : mapping or Series
            A weight from 0 to 1 for each year named. 0 is the same as `exclude`. Between 0 and 1,
            a forecast moves in proportion from the one without that year to the one with it.

        Returns
        -------
        MortalityData
            The same counts with new weights. Cells that were excluded stay excluded.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").reweight(years={2011: 0, 2012: 0.25})
        >>> data.weights.loc[65, 2010:].tolist()
        [1.0, 0.0, 0.25]
        """
        if not isinstance(years, Mapping | pd.Series):
            raise OptionError("years must map each year to a weight, as in {2020: 0, 2022: 0.25}.")
        grid, notes = self._grid, []
        weights, before = grid.weights.copy(), grid.year_weights
        named = _within(_listed("years", years.keys()), grid.periods.starts, grid.periods.step)
        for year, given in ((year, years[year]) for year in named):
            weight, column = number(f"The weight of {year}", given), grid.periods.position(year)
            if not 0 <= weight <= 1:
                raise OptionError(f"The weight of {year} must be from 0 to 1, not {given}.")
            if weight and not before[column]:
                raise DataError(
                    f"{year} is excluded, so it cannot take a weight of {weight:g}. Call reweight "
                    "on the data from before it was excluded."
                )
            weights[:, column] = grid.weights[:, column] * weight / (before[column] or 1.0)
            notes.append(f"Year {year} has weight {weight:g}.")
        return self._weighted(weights, notes)

    def to_initial(self) -> MortalityData:
        """Convert the exposures to initial ones, by adding half of the deaths.

        Returns
        -------
        MortalityData
            A changed copy. The original stays as it is.

        Examples
        --------
        >>> import gapc
        >>> gapc.datasets.denmark("male").to_initial().exposure_type
        'initial'
        """
        return self._as("initial")

    def to_central(self) -> MortalityData:
        """Convert the exposures to central ones, which are person-years.

        Returns
        -------
        MortalityData
            A changed copy. The original stays as it is.

        Examples
        --------
        >>> import gapc
        >>> gapc.datasets.denmark("male").to_initial().to_central().exposure_type
        'central'
        """
        return self._as("central")

    def table(
        self,
        indicator: str,
        *,
        basis: str = "period",
        interest: float | None = None,
        to_age: int | None = None,
    ) -> pd.DataFrame:
        """Tabulate an observed indicator, excluded cells included.

        ``"m"`` and ``"improvement"`` are as observed. The others come from a life table in which
        unusable rates from age 80 are repaired, with a warning.

        Parameters
        ----------
        indicator : {"m", "q", "l", "d", "e", "e_dagger", "improvement", "annuity"}
            The death rate, the probability of death, survivors, life-table deaths, life expectancy,
            lifespan disparity, the yearly improvement, or the value of 1 a year for life.
        basis : {"period", "cohort"}, default "period"
            Whether to use one year's rates at every age, or to follow the people of that age in
            that year as they grow older. A cohort value is NaN if it needs years beyond the last.
        interest : float, optional
            The yearly rate of interest, which an annuity needs. 0.03 is 3%.
        to_age : int, optional
            The age at which the rows end: at most 120, or the data's last age if that is higher.
            Past the data's last age, every row comes from the life table, carried on to 120.

        Returns
        -------
        DataFrame
            Ages down and years across.

        Examples
        --------
        >>> import gapc
        >>> gapc.datasets.denmark("male").table("e").loc[[0, 65], 2012].round(1).tolist()
        [78.1, 17.4]
        """
        request = Request(indicator, basis, interest, to_age=to_age)
        return marked(tables.observed(self._grid, request), indicator)

    def life_table(self, year: int | tuple[int, int], *, to_age: int | None = None) -> pd.DataFrame:
        """Make the period life table of one year, or of many, from the observed rates.

        Parameters
        ----------
        year : int or (int, int)
            The calendar year, or the first and the last.
        to_age : int, optional
            The age of the last row, at most 120. That row holds everyone older too, so its q is 1,
            and life expectancy is the same wherever the table ends.

        Returns
        -------
        DataFrame
            Ages down to an open group, with the columns m, q, a, l, d, L, T and e. For a pair
            of years, the rows are (year, age).

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male")
        >>> data.life_table(2012).loc[65, ["q", "e"]].round(3).tolist()
        [0.014, 17.426]
        """
        columns, years = self._grid.periods.pick(year)
        grid = self._grid.take(slice(None), columns)
        split = Request("m", to_age=to_age).extends(grid.layout)
        return tables.life_table(*tables.observed_rates(grid.repaired(), split), years, to_age)

    def plot(self) -> Figure:
        """Plot the observed death rates by age for a few years, and by year for a few ages.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> figure = gapc.datasets.denmark("male").plot()
        """
        labels = [self._grid.layout.label(row) for row in range(len(self.ages))]
        return surfaces.plot_rates(self.table("m"), labels, title=self._population.name)

    def plot_improvements(self) -> Figure:
        """Plot the observed yearly improvements as a heat map by age and year.

        Nothing is smoothed, and excluded cells are shown, as in `table`.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> figure = data.plot_improvements()
        """
        return surfaces.plot_improvements(self.table("improvement"), title=self._population.name)

    @property
    def _grid(self) -> Grid:
        return self._population.grid

    def _with(self, grid: Grid, *notes: str) -> MortalityData:
        return data_of(self._population.changed(grid, *notes), type(self))

    def _weighted(self, weights: Array, notes: list[str]) -> MortalityData:
        """New weights leave the counts alone, so any initial exposures that were given stay."""
        changed = self._population.changed(replace(self._grid, weights=weights), *notes)
        return data_of(replace(changed, initial=self._population.initial), type(self))

    def _as(self, exposure_type: str) -> MortalityData:
        self._grid.counts()
        return data_of(replace(self._population, exposure_type=exposure_type), type(self))

    def _repr_html_(self) -> str:
        grid, unused = self._grid, int((self._grid.effective_weights == 0).sum())
        facts = {
            "Population": self._population.name,
            "Ages": grid.layout.describe(),
            "Years": grid.periods.describe(),
            "Deaths": f"{self.deaths.sum().sum():,.0f}" if self.has_counts else "rates only",
            "Exposure": self.exposure_type if self.has_counts else "",
            "Cells of weight 0": f"{unused:,}" if unused else "",
            "Notes": " ".join(self.notes),
        }
        return notebook.facts_table("Mortality data", facts)

    def __repr__(self) -> str:
        kind = f"{self._population.exposure_type} exposure" if self.has_counts else "rates only"
        unused = int((self._grid.effective_weights == 0).sum())
        left_out = f", {unused:,} cells of weight 0" if unused else ""
        return f"<MortalityData: {self._population.outline}, {kind}{left_out}>"


def population_of(data: Any, name: str = "data") -> Population:
    """What stands behind a user's data, once it is checked to be `MortalityData`."""
    if not isinstance(data, MortalityData):
        raise DataError(
            f"{name} must be a gapc.MortalityData, not {type(data).__name__}. Build one with "
            "gapc.MortalityData(deaths, exposures) or gapc.read."
        )
    return data._population  # noqa: SLF001


def data_of(population: Population, kind: type[MortalityData] = MortalityData) -> MortalityData:
    """A population as users see it."""
    data = kind.__new__(kind)
    data._population = population  # noqa: SLF001
    return data


def _described(exposure_type: str, label: str | None, notes: Iterable[str]) -> tuple[Any, ...]:
    return (
        choice("exposure_type", exposure_type, ("central", "initial")),
        None if label is None else str(label),
        (notes,) if isinstance(notes, str) else tuple(map(str, notes)),
    )


def _bare_grid(aligned: Aligned, rates: Array, sex: str | None) -> Grid:
    if sex is not None:
        sex = choice("sex", sex.lower() if isinstance(sex, str) else sex, SEXES)
    layout = AgeLayout(aligned.ages.starts, aligned.ages.widths, aligned.open_age, sex)
    return Grid(layout, aligned.years, rates, aligned.values.get("weights", np.ones(rates.shape)))


def _listed(name: str, values: Any) -> list[int]:
    if values is None:
        return []
    listed = [whole(name, value) for value in few(name, values)]
    if isinstance(values, tuple) and len(listed) == 2 and listed[1] - listed[0] > 1:
        first, last = listed
        raise OptionError(
            f"{name}={values} could be a span or two {name}. Write range({first}, {last + 1}) "
            f"or [{first}, {last}]."
        )
    return listed


def _within(values: list[int], labels: Array, step: int) -> list[int]:
    """The values, less those that only carry a run of them on past either end of the labels.

    So the pandemic's three years can be named whichever of them the data reach. A stray value
    stays, to be refused.
    """
    kept = set(values)
    for end, outward in ((labels.min(), -step), (labels.max(), step)):
        beyond = int(end) + outward
        while end in kept and beyond in kept:
            kept.remove(beyond)
            beyond += outward
    return [value for value in values if value in kept]
