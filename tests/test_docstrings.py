"""Every public call describes its parameters and its result, and has an example."""

import inspect
import re
from pathlib import Path

import pytest

import gapc
from gapc.families.formula.bootstrap import Bootstrap
from gapc.families.formula.fit import GapcFit
from gapc.families.formula.joint import JointBootstrap, LikelihoodFit
from gapc.families.indexed import IndexedFit
from gapc.projection.joint import JointSimulation

ROOT = Path(__file__).parents[1]
PROMISED = (ROOT / "tests" / "public_interface.txt").read_text().splitlines()
CALLS = [line.partition("(")[0] for line in PROMISED if "(" in line]
UNEXPORTED = {
    "bootstrap": Bootstrap,
    "fit[lc]": GapcFit,
    **dict.fromkeys(["fit[hu]", "fit[lc-svd]", "fit[maxent]"], IndexedFit),
    "joint": LikelihoodFit,
    "joint_bootstrap": JointBootstrap,
    "joint_simulation": JointSimulation,
}


def find(name):
    first, *rest = name.split(".")
    found = UNEXPORTED.get(first) or getattr(gapc, first)
    return getattr(found, rest[0]) if rest else found


@pytest.mark.parametrize("name", CALLS)
def test_the_docstring_is_complete(name):
    call = find(name)
    _, *parts = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(call))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    described = re.findall(r"^([\w*, ]+?)(?: : .*)?\n +\S", sections.get("Parameters", ""), re.M)
    signature = inspect.signature(call)
    assert set(re.findall(r"\w+", " ".join(described))) == set(signature.parameters) - {"self"}
    if not inspect.isclass(call) and signature.return_annotation not in (None, "None"):
        assert sections.keys() & {"Returns", "Yields"}
    assert "Examples" in sections


def test_the_reference_lists_every_name():
    page = (ROOT / "docs" / "reference" / "index.md").read_text()
    assert set(re.findall(r"^   gapc\.(\w+)", page, re.M)) == set(gapc.__all__)
