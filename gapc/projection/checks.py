"""Second looks at a forecast: data that end in a shock, rates that run away, a fan too flat.

Every model's leading period index follows the overall level of mortality, so the tests are on the
age-standardised death rate and serve all predictors alike.
"""

import numpy as np

from gapc._checks import spans
from gapc._types import Array
from gapc.data.counts import latest, working_counts
from gapc.data.grid import Grid, interpolated
from gapc.errors import warn
from gapc.lifetable import AgeLayout, Request, compute

RUNAWAY = ("runaway-rates", "runaway-lifetimes", "rising-rates", "unusual-pace")
_RECENT = 5
_BASELINE = 30
_FEWEST_STEPS = 10
_THRESHOLD = 3.0
_USUAL_YEARS = 10
_EXPLOSION = 30
_PACE_YEARS = 20
_PACE_GAP = 0.02
_FEWEST_PATHS = 30
_ENOUGH_DEATHS = 100
_TURN = 1.4
_YEARS_LOST = 0.05
_FEWEST_RISING = 3
_MEDIAN_PATHS = 200
_LEAST_GROWTH = 1.4
_LONGEST_LEFT = 20  # years at 80, where no population has yet passed 13
_FASTEST_GAIN = 0.1
_TAIL = 0.025


def warn_of_final_shock(seen: Grid) -> None:
    """Warn if any of the last years lies far from the trend of those before."""
    years = shocked_years(seen)
    if len(years):
        # A shock's tail may no longer stand out, so the remedy covers three years at least.
        last = max(years[-1], years[0] + 2)
        span = [
            int(year) for year in seen.periods.starts[_counted(seen)] if years[0] <= year <= last
        ]
        warn(
            "final-shock",
            f"The last steps of the period index are outliers: mortality in {spans(years)} is far "
            "from the earlier trend, and these {count} year(s) drive the forecast or its spread. "
            f"If the shock has passed or will, fit data.exclude(years={span}).",
            len(years),
        )


def shocked_years(seen: Grid) -> Array:
    """The outlying years among the last few that were kept."""
    years, level = overall_level(seen)
    if len(years) <= _FEWEST_STEPS + _RECENT:
        return years[:0]
    for base in range(len(years) - _RECENT - 1, len(years) - 1):
        earlier = slice(max(base - _BASELINE, 0), base + 1)
        spacing = np.diff(years[earlier])
        drift = (level[base] - level[earlier][0]) / spacing.sum()
        steps = (np.diff(level[earlier]) - drift * spacing) / np.sqrt(spacing)
        scale = max(float(steps.std(ddof=1)), 1e-6)
        ahead = years[base + 1 :] - years[base]
        excess = np.abs(level[base + 1 :] - level[base] - drift * ahead)
        outlying = excess > _THRESHOLD * scale * np.sqrt(ahead)
        if outlying[0]:
            return years[base + 1 :][outlying]
    return years[:0]


def warn_of_runaway_rates(seen: Grid, years: Array, rates: Array) -> None:
    """Warn if rates (paths by the data's ages by `years`) leave what the past could suggest."""
    past_years, past = _recent(seen)
    standard = _standard(seen, past)
    ages, n_ages = seen.layout.ages[: rates.shape[1]], rates.shape[1]
    standard, past = standard[:n_ages], np.nan_to_num(past[:n_ages])
    # Where deaths are few, the recent level is noise, and so is a path with sampling noise in it.
    deaths = working_counts(seen)[0][:n_ages, seen.kept][:, -_USUAL_YEARS:].sum(axis=1)
    adult = (ages >= 40) & (deaths >= _ENOUGH_DEATHS)
    _warn_of_explosion(ages, past, years - past_years[-1], rates, adult)
    if len(past_years) < _FEWEST_STEPS or 1 < len(rates) < _FEWEST_PATHS:
        return
    column = max(int(np.searchsorted(years, past_years[-1] + _PACE_YEARS, side="right")) - 1, 0)
    _warn_of_pace(past_years, standard @ past, years[column], rates[:, :, column] @ standard)
    now, then = past[:, -_RECENT:].max(axis=1), past[:, :_RECENT].mean(axis=1)
    falling = adult & (now < then)
    turning = falling & (np.median(rates[:, :, column], axis=0) > _TURN * now)
    if turning.any():
        warn(
            "rising-rates",
            f"Rates at ages {spans(ages[turning])} have been falling, but are forecast to rise by "
            f"over {_TURN - 1:.0%} by {years[column]}. The model may not suit these ages.",
        )
    elif falling.any():
        rows = slice(int(falling.argmax()), n_ages)
        middle = np.median(rates[:_MEDIAN_PATHS, rows], axis=0)
        _warn_of_shorter_lives(seen.layout.take(rows), years, middle, falling[rows])


def _warn_of_shorter_lives(layout: AgeLayout, years: Array, rates: Array, falling: Array) -> None:
    """Warn if rises at the `falling` ages leave a cohort fewer years than the first year's rates.

    Only the years lived within these ages count, and rates stay as they are at the horizon.
    """
    ages, period = layout.ages, rates[:, :1]
    waits = ages[:, None] - ages  # by the age reached, and the age in the first year
    columns = np.maximum(np.searchsorted(years, years[0] + waits, side="right") - 1, 0)
    cohort = np.where(falling[:, None], np.take_along_axis(rates, columns, axis=1), period)
    widths = np.where(waits >= 0, layout.widths[:, None], 0.0)
    lived = [(widths * np.exp(-np.cumsum(widths * m, axis=0))).sum(0) for m in (period, cohort)]
    lost = lived[0] - lived[1]
    worst = int(lost.argmax())
    rising = ages[cohort[:, worst] > period[:, 0]]
    if lost[worst] > _YEARS_LOST and len(rising) >= _FEWEST_RISING:
        warn(
            "rising-rates",
            f"Rates at ages {spans(rising)} have been falling, but are forecast to rise, so that "
            f"cohort life expectancy at {ages[worst]} in {years[0]} is below the period one. The "
            "model may not suit these ages.",
        )


def _warn_of_explosion(ages: Array, past: Array, ahead: Array, rates: Array, adult: Array) -> None:
    usual = past[:, -_USUAL_YEARS:]
    highest = usual.max(axis=1, keepdims=True)
    exploding = (rates > np.maximum(_EXPLOSION * highest, 0.1)).any(axis=2)
    exploding &= (highest[:, 0] > 0) | (ages < 60)
    floor = usual.mean(axis=1, keepdims=True) * np.exp(-0.06 * ahead)
    exploding |= (rates < floor / 5).any(axis=2) & adult
    warn(
        "runaway-rates",
        "Projected rates explode or collapse, far beyond their recent level, at ages "
        f"{spans(ages[exploding.any(axis=0)])}. The model has fitted noise, or does not suit these "
        "ages. Use a simpler one, or fewer ages.",
        exploding.any(axis=1).mean() > _TAIL,
    )


def long_life_columns(years: Array) -> Array:
    """Halfway through the horizon, and at its end."""
    return np.unique([len(years) // 2, len(years) - 1])


def warn_of_long_lives(old: AgeLayout, years: Array, rates: Array) -> None:
    """Warn if rates from age 80 flatten, and so last for ever. They are paths by ages by
    the `long_life_columns` of `years`."""
    columns = long_life_columns(years)
    left = compute(rates, old, Request("e"), rows=np.arange(1))[:, 0]
    limits = _LONGEST_LEFT + _FASTEST_GAIN * (years[columns] - years[0])
    beyond = (left > limits).mean(axis=0) >= _TAIL
    first = beyond.argmax()
    warn(
        "runaway-lifetimes",
        f"Life expectancy at {old.ages[0]} runs away, to over {limits[first]:.0f} years by "
        f"{years[columns[first]]}, so life expectancies, annuities or their upper bounds "
        "are far too high. Include older ages, or use a model with a steadier age pattern.",
        beyond.any(),
    )


def _warn_of_pace(past_years: Array, level: Array, year: int, projected: Array) -> None:
    """Compare the standardised rate of the paths in one year with the past's trend."""
    if not level.all():
        return
    slope, end = np.polyfit(past_years - past_years[-1], np.log(level), 1)
    ahead, reached = year - past_years[-1], np.log(np.median(projected))
    if abs(reached - end - slope * ahead) > 0.1 + _PACE_GAP * ahead:
        warn(
            "unusual-pace",
            f"The forecast changes overall mortality by {np.expm1((reached - end) / ahead):+.1%} "
            f"a year up to {year}, against {np.expm1(slope):+.1%} a year in the data. "
            "Check it with gapc.backtest before relying on it.",
        )


def warn_of_flat_index(state: dict[str, Array]) -> None:
    """The check on the spread of any model: its paths must differ, and more as time goes on."""
    if state and all(len(v) > 1 and (v[:_FEWEST_PATHS] == v[0]).all() for v in state.values()):
        warn(
            "flat-fan",
            "Nothing in these paths is random, so they are all the same and intervals have no "
            "width. Add a term such as period(1), or simulate from a bootstrap.",
        )
        return
    if "kappa" not in state or state["kappa"].ndim != 3:
        return
    warn(
        "flat-fan",
        "The model has no period index, so the paths of the cohorts that it has estimated are all "
        "the same, and their intervals have no width. Add a term such as period(1).",
        not state["kappa"].size and len(state["kappa"]) > 1 and "replicate" not in state,
    )
    if state["kappa"].size:
        warn_of_flat_fan(
            state["kappa"][:, :, 0],
            "The dynamics of the leading period index came out as a fixed course plus passing "
            "noise.",
            "period=gapc.RandomWalk()",
        )


def warn_of_flat_fan(index: Array, cause: str, remedy: str) -> None:
    """Warn if an index (paths by steps) is hardly less certain at the end than at the start."""
    if len(index) >= _FEWEST_PATHS and index.shape[1] >= _FEWEST_STEPS:
        first, last = index[:, [0, -1]].std(axis=0)
        warn(
            "flat-fan",
            f"{cause} So the fan does not widen with the horizon, and intervals, above all those "
            f"of cohort values, are far too narrow. Use {remedy}, or the model 'auto'.",
            last < _LEAST_GROWTH * first,
        )


def _counted(seen: Grid) -> Array:
    """True for the years with at least half weight. The user has already set the others aside."""
    return seen.year_weights >= 0.5


def _recent(seen: Grid) -> tuple[Array, Array]:
    """The last counted years, and their rates. Holes, as of excluded cohorts, are interpolated."""
    columns = np.flatnonzero(_counted(seen))[-(_BASELINE + _RECENT + 1) :]
    rates = np.where(seen.weights > 0, seen.rates, np.nan)[:, columns]
    holes = np.isnan(rates)
    return seen.periods.starts[columns], interpolated(
        rates, holes & (holes.mean(axis=1) <= 0.5)[:, None]
    )


def _standard(seen: Grid, rates: Array) -> Array:
    """A standard population, with nobody at the ages that lack a rate in most years."""
    complete = np.isfinite(rates).all(axis=1)
    if seen.exposures is not None:
        return np.where(complete, latest(seen.exposures), 0.0)
    widths = seen.layout.widths
    return complete * widths * np.exp(-np.cumsum(widths * np.nan_to_num(rates).mean(axis=1)))


def overall_level(seen: Grid) -> tuple[Array, Array]:
    """The log of the standardised rate in each recent year."""
    years, rates = _recent(seen)
    total = _standard(seen, rates) @ np.nan_to_num(rates)
    return years[total > 0], np.log(total[total > 0])
