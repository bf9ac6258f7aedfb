"""Large tables take a route with fewer passes, which must give what each path gives alone."""

import numpy as np
import pytest

from gapc.lifetable import AgeLayout, Request, compute
from gapc.lifetable.layout import SMALL_TABLE


@pytest.mark.parametrize("basis", ["period", "cohort"])
@pytest.mark.parametrize(("name", "interest"), [("e", None), ("annuity", 0.03), ("annuity", -0.01)])
def test_many_paths_give_what_each_gives_alone(name, interest, basis):
    ages = np.arange(41)
    layout = AgeLayout(ages, np.ones_like(ages), open_age=True)
    m = np.random.default_rng(1).uniform(0.1, 0.6, (40, 41, 50))
    m[0, 20], m[1, 20, 25], m[2, 10], m[3, 30] = 3.0, np.nan, 0.0, 2.0
    assert m[0].size < SMALL_TABLE <= m.size
    request, given = Request(name, basis, interest), m.copy()
    alone = [compute(path, layout, request) for path in m]
    np.testing.assert_allclose(compute(m, layout, request), alone, rtol=1e-13)
    np.testing.assert_array_equal(m, given)
