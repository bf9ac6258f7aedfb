import pickle

import numpy as np
import patsy
import pytest

import gapc

X = np.arange(55.0, 90)


def hump(x, at=70):
    return np.exp(-((x - at) ** 2) / 50)


@pytest.mark.parametrize(
    ("expression", "shape"),
    [
        ("(x - xbar)**2 - s2", (X - 72) ** 2 - 102),
        ("(x - xmin) / (xmax - xmin)", np.linspace(0, 1, 35)),
        (
            "where(60 <= x < 70, sqrt(x), -log(x))",
            np.where((X >= 60) & (X < 70), X**0.5, -np.log(X)),
        ),
        ("(x < 60) | (x % 2 == 0)", (X < 60) | (X % 2 == 0)),
        ("-(x > 80) + abs(center(x))", np.abs(X - 72) - (X > 80)),
        ("hump(x, at=65)", hump(X, 65)),
        ("bs(x, df=5, include_intercept=True)", patsy.bs(X, df=5, include_intercept=True)),
        ("cr(x, knots=[65, 80]) * x", patsy.cr(X, knots=[65, 80]) * X[:, None]),
    ],
)
def test_expressions(pensioners, expression, shape):
    fit = gapc.fit(f"log( m )~age +\n period({expression})", pensioners, functions={"hump": hump})
    assert fit.beta.to_numpy() == pytest.approx(np.reshape(shape, (35, -1)) * 1.0)
    assert fit.beta.columns.is_unique
    assert pickle.loads(pickle.dumps(fit)).loglik == fit.loglik


def test_lambdas_pickle(pensioners):
    options = {"functions": {"tilt": lambda x: x - 70}, "constraints": lambda p: p}
    fit = gapc.fit("log(m) ~ period(1) + period(tilt(x))", pensioners, **options)
    assert pickle.loads(pickle.dumps(fit)).predictor.fit(pensioners).loglik == fit.loglik


def test_presets_are_their_formulas(pensioners):
    equation = gapc.model("plat", link="logit").equation
    assert (
        gapc.fit(equation, pensioners).loglik == gapc.fit("plat", pensioners, link="logit").loglik
    )
    assert gapc.fit("m8", pensioners, xc=100).cohort_beta[60] == 40


def test_the_caret_is_under_the_fault():
    with pytest.raises(gapc.FormulaError) as caught:
        gapc.model("log(m) ~ age + period(x - xbr)")
    _, text, caret = str(caught.value).splitlines()
    assert text[caret.index("^") :][: caret.count("^")] == "xbr"


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("age + peroid(1)", "Did you mean 'period'"),
        ("age + period(fre)", "Did you mean 'free'"),
        ("age + period(maximun(x, 1))", "Did you mean 'maximum'"),
        ("age + period(1", "malformed"),
        ("age +", "malformed"),
        ("", "malformed"),
        ("age period(1)", "malformed"),
        ("age * period(1)", "joined by"),
        ("age - 1", "joined by"),
        ("1", "Only the terms"),
        ("age(x)", "A term is"),
        ("period", "A term is"),
        ("period()", "one age shape"),
        ("period(free, 0)", "number of shapes"),
        ("period(free, 1.5)", "one age shape"),
        ("period(1) + period( 1 )", "repeated"),
        ("period(2 * free)", "stands alone"),
        ("period(x^2)", r"\*\*"),
        ("period(x − 1)", "character"),
        ("period(1) # + cohort(1)", "character"),
        ("period(x.T)", "not allowed"),
        ("period(x[0])", "not allowed"),
        ("period('a')", "not allowed"),
        ("period([y for y in x])", "not allowed"),
        ("period((lambda: 1)())", "not allowed"),
        ("period(open(1))", "Unknown function"),
        ("period(exp(x, x))", "takes 1"),
        ("period(9**9**9**9)", "finite"),
        ("period(log(x - 60))", "at age 55"),
        ("period(x > 200)", "0 at every age"),
        ("period(bs(x, df=1000000000))", "more columns"),
        ("period(bs(x, dof=4))", "cannot be evaluated"),
        ("period(" + "-" * 200 + "x)", "too deeply"),
        ("period(x" + " + 1" * 1000 + ")", "characters"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_right_sides(pensioners, right, message):
    with pytest.raises(gapc.FormulaError, match=message):
        gapc.fit(f"log(m) ~ {right}", pensioners)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("age + period(1)", {}, "left side is missing"),
        ("log(q) ~ age", {}, "log\\(m\\) or logit\\(q\\)"),
        ("log(m) ~ age", {"link": "logit"}, "contradicts"),
        ("log(m) ~ age", {"functions": [hump]}, "map names"),
        ("apc", {"approx_constraint": True}, "no option"),
        ("lc", {"clip": -1}, "at least 0"),
    ],
)
def test_bad_models(formula, options, message):
    with pytest.raises(gapc.OptionError, match=message):
        gapc.model(formula, **options)
