"""Any formula gives the model that it says, or an error of gapc's own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gapc
from tests.cases import many

DATA = gapc.datasets.denmark("total").select(ages=(60, 79), years=(2006, 2012))
X = DATA.ages.astype(float)
BINARY = {
    "({}) + ({})": np.add,
    "({}) - ({})": np.subtract,
    "({}) * ({})": np.multiply,
    "({}) / ({})": np.divide,
    "({}) >= ({})": np.greater_equal,
    "maximum({}, {})": np.maximum,
    "(({}) < 70) & (({}) > 2)": lambda a, b: (a < 70) & (b > 2),
    "(({}) < 70) | (({}) > 2)": lambda a, b: (a < 70) | (b > 2),
    "where(x < 66, {}, {})": lambda a, b: np.where(X < 66, a, b),
}
UNARY = {"-({})": np.negative, "abs({})": np.abs, "log({})": np.log, "({})**2": np.square}
LEAVES = {"x": X, "xbar": 69.5, "xmax": 79.0, "2": 2.0, "65": 65.0, "0.5": 0.5}
WORDS = [
    *["age", "period", "cohort", "trend", "free", "x", "xbar", "xc", "bs", "cr", "center", "df="],
    *["where", "log", "log(m)", "logit(q)", "1", "0", "3", "1e400", "'a'", "None", "True", "1j"],
    *"()[]{},.:;+-*/%&|^~<>=!@$`'\"\\# \n",
    *["**", ">=", " and ", "not ", "lambda", "\u2009", "é", "()", "degree=", "knots=", "1_0"],
]


def applied(table, name, *parts):
    with np.errstate(all="ignore"):
        value = table[name](*(value for _, value in parts))
    return name.format(*(text for text, _ in parts)), np.asarray(value, dtype=float)


EXPRESSIONS = st.recursive(
    st.sampled_from([(text, np.float64(value)) for text, value in LEAVES.items()]),
    lambda inner: (
        st.builds(applied, st.just(BINARY), st.sampled_from(list(BINARY)), inner, inner)
        | st.builds(applied, st.just(UNARY), st.sampled_from(list(UNARY)), inner)
    ),
    max_leaves=6,
)


@many(100)
@given(EXPRESSIONS)
def test_an_expression_has_the_value_that_numpy_gives_it(expression):
    text, values = expression[0], np.broadcast_to(expression[1], X.shape)
    formula = f"log(m) ~ age + period({text})"
    if values.any() and (np.abs(values) < 1e100).all():
        np.testing.assert_allclose(gapc.fit(formula, DATA).beta.iloc[:, 0], values, rtol=1e-12)
    else:
        with pytest.raises(gapc.FormulaError):
            gapc.fit(formula, DATA)


@many(200)
@given(
    st.sampled_from(
        [
            "log(m) ~ age + period(free, 2) + cohort(1)",
            "logit(q) ~ period(bs(x, df=4)) + trend((x >= 65) & (x < 75))",
            "log(m) ~ age + period(cr(x, df=3)) + cohort(maximum(xbar - x, 0))",
        ]
    ),
    st.lists(st.tuples(st.integers(0, 70), st.integers(0, 3), st.sampled_from(WORDS)), max_size=3),
)
def test_a_mistyped_formula_gives_rates_or_an_error_of_gapcs(text, edits):
    for place, length, word in edits:
        text = text[:place] + word + text[place + length :]
    try:
        rates = gapc.fit(text, DATA, clip=0).table("m")
    except gapc.GapcError:
        return
    assert np.isfinite(rates).all(axis=None)


@pytest.mark.parametrize(
    "text", ["x >= 65 & x < 75", "x < 65 | x > 75", "(x >= 65) & x < 75", "x > log(9) & (x < 75)"]
)
def test_conditions_without_brackets_are_refused(text):
    with pytest.raises(gapc.FormulaError, match=r"\(x >= 65\) & \(x < 75\)"):
        gapc.model(f"log(m) ~ age + period({text})")


def test_a_splines_options_may_be_worked_out():
    worked, plain = (
        gapc.fit(f"log(m) ~ period(bs(x, {o}))", DATA)
        for o in ("df=2+3, degree=4/2", "df=5, degree=2")
    )
    assert worked.loglik == plain.loglik
