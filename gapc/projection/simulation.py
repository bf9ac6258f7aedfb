"""Simulated paths, their quantiles and their fan charts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gapc._checks import number, tails, whole
from gapc._noise import entropy
from gapc._types import Array, Seed
from gapc.data.grid import frame
from gapc.errors import GapcError, ModelError, collected, merged
from gapc.lifetable import Request
from gapc.plots import FAN_PROBABILITIES, Fan, plot_fans, style
from gapc.projection.paths import Paths, check_size
from gapc.projection.source import Projection, Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_QUANTILE_BYTES = 2**28
_OF_A_GROUP = ("m", "q", "d", "improvement")  # the others hold at an exact age
_SYMBOLS = {"kappa": "κ(t)", "gamma": "γ(t − x)"}
_IN_CHUNKS = "Loop over simulation.chunks(indicator), or use quantile, interval or paths."


class Simulation(Projection):
    """Random paths of a model. Get one from `Fit.simulate`.

    It keeps the paths of the indices and makes rates in chunks on demand. Every method that
    takes an indicator also takes ``basis``, ``interest`` and ``history``, as `Forecast.table`
    does.

    Examples
    --------
    >>> import gapc
    >>> paths = gapc.fit("lc", gapc.datasets.denmark("female")).simulate(10, seed=1)
    >>> list(paths.interval("e", age=65))
    ['lower', 'median', 'upper']
    """

    def __init__(self, source: Source, horizon: int, n_paths: int, seed: Seed) -> None:
        super().__init__(source, horizon)
        n_paths = whole("n_paths", n_paths, minimum=1)
        self._paths = Paths(source, self._steps, n_paths, entropy(seed))

    @property
    def n_paths(self) -> int:
        """The number of paths."""
        return self._paths.n_paths

    def quantile(
        self,
        indicator: str,
        probability: float,
        *,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
    ) -> pd.DataFrame:
        """One quantile over the paths in every cell, ages by years."""
        request = Request(indicator, basis, interest, history)
        probability = number("probability", probability, above=0, below=1)
        rows = self._rows(request)
        values = self._quantiles(request, rows, [probability])[0]
        return frame(values, self.ages[rows], self._columns(request))

    def interval(
        self,
        indicator: str,
        *,
        age: int,
        level: float = 0.95,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
    ) -> pd.DataFrame:
        """The central interval at one age: years by ``lower``, ``median`` and ``upper``."""
        request = Request(indicator, basis, interest, history)
        values = self._quantiles(request, self._row(request, age), tails(level))
        names = ["lower", "median", "upper"]
        return pd.DataFrame(values[:, 0].T, index=self._columns(request), columns=names)

    def paths(
        self,
        indicator: str,
        *,
        age: int,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
    ) -> pd.DataFrame:
        """Every path at one age, paths by years."""
        request = Request(indicator, basis, interest, history)
        values = self._values(request, self._row(request, age))[:, 0]
        index = pd.RangeIndex(self.n_paths, name="path")
        return pd.DataFrame(values, index=index, columns=self._columns(request), copy=False)

    def cohort(
        self, born: int, indicator: str = "m", *, interest: float | None = None
    ) -> pd.DataFrame:
        """One cohort's indicator through the fitted and simulated years, paths by ages."""
        request = Request(indicator, "cohort", interest, history=True)
        rows, columns = self._cohort_cells(request, born)
        check_size((self.n_paths, len(rows)), _IN_CHUNKS)
        with merged():
            parts = [block[:, range(len(rows)), columns] for block in self._blocks(request, rows)]
        ages = pd.Index(self.ages[rows], name="age")
        return pd.DataFrame(np.concatenate(parts), columns=ages).rename_axis(index="path")

    def to_numpy(
        self,
        indicator: str,
        *,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
    ) -> Array:
        """Everything, paths by ages by years. Refused if it needs over half of the memory."""
        request = Request(indicator, basis, interest, history)
        return self._values(request, self._rows(request))

    def chunks(
        self,
        indicator: str,
        *,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
    ) -> Iterator[Array]:
        """The array of `to_numpy`, in order, up to 1,000 paths at a time."""
        request = Request(indicator, basis, interest, history)
        return self._blocks(request, self._rows(request))

    def to_xarray(
        self,
        indicator: str = "m",
        *,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
    ) -> Any:
        """The array of `to_numpy` as an ``xarray.DataArray`` over path, age and year."""
        try:
            import xarray
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: install gapc's 'xarray' extra.") from error
        request = Request(indicator, basis, interest, history)
        rows = self._rows(request)
        values = self._values(request, rows)
        years = self._columns(request).to_numpy()
        coords = {"path": np.arange(self.n_paths), "age": self.ages[rows], "year": years}
        return xarray.DataArray(
            values, coords, dims=list(coords), name=indicator, attrs={"long_name": request.title}
        )

    def plot_fan(
        self,
        indicator: str,
        *,
        ages: int | Sequence[int],
        ax: Axes | None = None,
        basis: str = "period",
        interest: float | None = None,
    ) -> Axes:
        """A fan chart at each of these ages, with the fitted and observed history.

        On the cohort basis the fan opens in the past, for cohorts that are still alive.
        """
        request = Request(indicator, basis, interest)
        rows = self._rows(request, ages)
        observed, excluded, fitted = self._history(request)
        request = Request(indicator, basis, interest, history=request.diagonal)
        quantiles = self._quantiles(request, rows, FAN_PROBABILITIES)
        layout = self._source.data._grid.layout
        fans = [
            Fan(
                f"Age {layout.label(rows[place]) if indicator in _OF_A_GROUP else age}",
                pd.DataFrame(quantiles[:, place].T, index=self._columns(request)),
                *(None if past is None else past.loc[age] for past in (observed, excluded, fitted)),
            )
            for place, age in enumerate(self.ages[rows])
        ]
        y = request.title + f", of those aged {self.ages[0]}" * request.looks_down
        return plot_fans(fans, title=self._heading(), y=y, log=indicator in ("m", "q"), ax=ax)

    def plot_indices(self) -> Figure:
        """A fan chart of each period and cohort index, after its estimated past."""
        fans = {}
        for name, past in self._source.indices().items():
            check_size((self.n_paths, *self._paths.state(0)[name].shape[1:]), "Use fewer paths.")
            blocks = [self._paths.state(block)[name] for block in range(self._paths.n_blocks)]
            quantiles = np.quantile(np.concatenate(blocks), FAN_PROBABILITIES, axis=0)
            labels = self._index_labels(name, quantiles.shape[1])
            for term, column in enumerate(past.columns):
                future = pd.DataFrame(quantiles[:, :, term].T, index=labels)
                title = _SYMBOLS.get(name, name) + f": {column}" * (past.shape[1] > 1)
                fans[title] = Fan("Median", future, fitted=past.iloc[:, term])
        if not fans:
            raise ModelError(f"{self._source._title()} has no time index to plot. Use plot_fan.")
        figure, axes = style.panels(len(fans), f"{self._heading()} (50%, 80% and 95% bands)")
        for ax, (title, fan) in zip(axes, fans.items(), strict=True):
            x = str(fan.quantiles.index.name).capitalize()
            plot_fans([fan], title=title, x=x, key=False, ax=ax)
        return figure

    def _history(self, request: Request) -> list[pd.DataFrame | None]:
        """The observed values that were kept, those excluded, and the fitted ones."""
        data = self._source.data
        tables: list[pd.DataFrame | None] = [None, None, None]
        # The history is a backdrop: neither its repairs nor its absence should stop the fan.
        with collected():
            try:
                observed = data.table(
                    request.indicator, basis=request.basis, interest=request.interest
                )
            except GapcError:
                return tables
            if request.indicator in ("m", "q"):
                observed = observed.where(observed > 0)
            kept = data._grid.weights > 0
            if request.indicator == "improvement":
                kept[:, :-1] &= kept[:, 1:].copy()
            tables[:2] = observed.where(kept), observed.where(~kept)
            if not request.diagonal:
                tables[2] = self._source._fitted_table(request)
        return tables

    def _heading(self) -> str:
        return ": ".join(filter(None, [self._source.data._name(), self._source._title()]))

    def _values(self, request: Request, rows: Array) -> Array:
        n_years = len(self._columns(request))
        check_size((self.n_paths, len(rows), n_years), _IN_CHUNKS)
        return self._paths.values(request, rows, n_years, range(self._paths.n_blocks))

    def _blocks(self, request: Request, rows: Array) -> Iterator[Array]:
        n_years = len(self._columns(request))
        for block in range(self._paths.n_blocks):
            yield self._paths.values(request, rows, n_years, range(block, block + 1))

    def _quantiles(self, request: Request, rows: Array, probabilities: Sequence[float]) -> Array:
        """Probabilities by rows by years, from as many rows at a time as the budget allows."""
        batch = max(_QUANTILE_BYTES // (8 * self.n_paths * len(self._columns(request))), 1)
        with merged():
            parts = [
                np.quantile(
                    self._values(request, rows[start : start + batch]),
                    probabilities,
                    axis=0,
                    overwrite_input=True,
                )
                for start in range(0, len(rows), batch)
            ]
        return np.concatenate(parts, axis=1)

    def __repr__(self) -> str:
        return f"<Simulation: {self._outline()}, {self.n_paths:,} paths>"
