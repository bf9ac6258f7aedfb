"""Adding up the terms of a linear predictor."""

import numpy as np
import pytest

from gapc.families.formula.terms import Terms
from gapc.solver.links import LINKS


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
@pytest.mark.parametrize("wild", [0.0, 1000.0, -1000.0])
@pytest.mark.parametrize("place", ["shape", "course", "table"])
def test_one_wild_value_is_clipped_wherever_it_lies(link, wild, place):
    shapes, courses, table = np.full((1, 4, 2), -1.0), np.ones((3, 2, 5)), np.zeros((3, 4, 5))
    {"shape": shapes, "course": courses, "table": table}[place][-1, -1, -1] += wild
    terms = Terms(shapes, courses, [(table, None)] if place == "table" else [])
    expected = link.central(link.rate(shapes @ courses + table))
    np.testing.assert_allclose(terms.rates(link), expected, rtol=1e-14)
