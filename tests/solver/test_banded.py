"""A long series is solved through a banded matrix, to the same answer as through a dense one."""

import numpy as np
import pytest

import gapc
from benchmarks.growth import _data
from gapc.solver import problem
from gapc.solver.linear import BorderedFactorisation


@pytest.mark.parametrize(
    ("name", "banded"),
    [
        *(("m7", True), ("apci", True), ("cbd", True), ("plat", True), ("m8", True)),
        ("log(m) ~ period(1) + period(x) + period(x - xbar)", False),
    ],
)
def test_the_same_fit_constraints_and_errors(name, banded, monkeypatch):
    data = _data((70, 79), 220, 1).exclude(years=[1900], cohorts=[1850])
    fit = gapc.fit(name, data)
    assert isinstance(fit._estimate.problem.generic[1], BorderedFactorisation) == banded
    errors = fit.std_error("kappa")
    monkeypatch.setattr(problem, "SMALLEST_BANDED", np.inf)
    dense = gapc.fit(name, data)
    assert (fit.n_params, fit.loglik) == pytest.approx((dense.n_params, dense.loglik), abs=1e-5)
    np.testing.assert_allclose(fit.kappa, dense.kappa, atol=1e-4)
    np.testing.assert_allclose(errors, dense.std_error("kappa"), rtol=1e-3)
