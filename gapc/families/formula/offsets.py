"""A known addition to the predictor, by age or by age and year."""

from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.data import axes
from gapc.data.grid import Grid
from gapc.errors import DataError, OptionError, warn


def own_copy(offset: Any) -> Any:
    """The offset as floats with whole-number labels, out of reach of the user's later edits."""
    try:
        values = np.array(offset, dtype=float)
    except (TypeError, ValueError):
        values = np.full((1, 1, 1), np.nan)
    if values.ndim > 2:
        raise OptionError("offset must be a number, values by age, or a table of ages by years.")
    if isinstance(offset, pd.Series):
        return pd.Series(values, axes.parse("age", offset.index).starts)
    if isinstance(offset, pd.DataFrame):
        ages, years = axes.parse("age", offset.index), axes.parse("year", offset.columns)
        return pd.DataFrame(values, ages.starts, years.starts)
    return values


def labelled(offset: Any, grid: Grid) -> Any:
    """The offset, with the data's labels if it is an array."""
    ages, years = grid.layout.ages, grid.periods.starts
    if isinstance(offset, np.ndarray) and offset.ndim:
        if len(offset) != len(ages) or (offset.ndim == 2 and offset.shape[1] < len(years)):
            raise DataError(
                f"An offset without labels needs a row for each of the {len(ages)} ages, and any "
                f"columns must start with the data's {len(years)} years. Its shape is "
                f"{offset.shape}."
            )
        if offset.ndim == 1:
            offset = pd.Series(offset, ages)
        else:
            later = grid.periods.step * np.arange(1, offset.shape[1] - len(years) + 1)
            offset = pd.DataFrame(offset, ages, np.r_[years, years[-1] + later])
    return offset


def check_groups(offset: Any, grid: Grid) -> None:
    """A group takes the offset at its first age and year, so the offset must not vary inside it."""
    if not isinstance(offset, pd.Series | pd.DataFrame):
        return
    table, layout, periods = pd.DataFrame(offset), grid.layout, grid.periods
    closed = table[table.index < layout.ages[-1] + layout.widths[-1] * layout.closed[-1]]
    faults = {"ages": varying(closed, layout.ages)}
    if isinstance(offset, pd.DataFrame):
        later = np.arange(periods.starts[-1], offset.columns.max() + 1, periods.step)
        years = np.union1d(periods.starts, later)
        faults["years"] = varying(offset.T, years)
    for name, starts in faults.items():
        if starts:
            raise DataError(
                f"The offset varies inside the groups of {name} that start at {spans(starts)}. "
                "Give one value for each group, such as the log of its expected deaths over its "
                "exposure."
            )
    warn(
        "offset-in-open-group",
        f"The offset varies over the open group {layout.ages[-1]}+, which takes its first value.",
        layout.open_age and bool(varying(table, layout.ages[-1:])),
    )


def varying(table: pd.DataFrame, starts: Array) -> list[int]:
    """The first labels of the groups whose rows differ."""
    table = table[table.index >= starts[0]]
    groups = table.groupby(starts[starts.searchsorted(table.index, side="right") - 1])
    spread = (groups.max() - groups.min()).max(axis=1)
    return spread.index[spread > 1e-9].tolist()


def on_grid(offset: Any, sample: WorkingSample, years: Array, needed: Array | bool) -> Array:
    """The offset at the data's ages in these years. It must be finite wherever it is `needed`."""
    ages = sample.population.grid.layout.ages
    if offset is None:
        return np.zeros((len(ages), len(years)))
    offset = labelled(offset, sample.population.grid)
    if isinstance(offset, pd.DataFrame):
        offset = offset.reindex(index=ages, columns=years).to_numpy()
    elif isinstance(offset, pd.Series):
        offset = offset.reindex(ages).to_numpy()[:, None]
    values = np.broadcast_to(offset, (len(ages), len(years)))
    lacking = ~np.isfinite(values) & needed
    if lacking.any():
        raise DataError(
            f"The offset is missing or infinite at ages {spans(ages[lacking.any(axis=1)])} in "
            f"{spans(years[lacking.any(axis=0)])}. It must cover every cell that is fitted and "
            "every year that is forecast."
        )
    return np.where(np.isfinite(values), values, np.nan)
