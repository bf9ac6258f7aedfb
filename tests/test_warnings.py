import ast
import pickle
import re
from pathlib import Path

import pytest

import gapc
from gapc.errors import CATEGORIES

ROOT = Path(__file__).parents[1]


def test_a_warning_has_a_code_that_survives_pickling(pensioners):
    with pytest.warns(gapc.ForecastWarning) as caught:
        fit = gapc.fit("rh", pensioners)
    warning = pickle.loads(pickle.dumps(caught.pop(gapc.ForecastWarning).message))
    assert warning.code == "offsetting-trends"
    assert fit.warnings == (str(warning),)


def test_every_code_is_raised_somewhere_and_no_other():
    calls = (
        node
        for file in (ROOT / "gapc").rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and re.search(r"\bwarn$", ast.unparse(node.func))
    )
    assert {c.args[0].value for c in calls if isinstance(c.args[0], ast.Constant)} == {*CATEGORIES}


def test_the_manual_lists_every_code_under_its_class():
    sections = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8").split("\n## ")[1:]
    listed = {
        code: section.split("`")[1]
        for section in sections
        for code in re.findall(r"^\| `([\w-]+)`", section, re.MULTILINE)
    }
    assert listed == {code: category.__name__ for code, category in CATEGORIES.items()}
