"""The manual's examples run, and its links lead somewhere."""

import json
import re
import sys
import types
from pathlib import Path

import pytest

import gapc
from gapc.families import registry

ROOT = Path(__file__).parents[1]
PAGES = {
    str(p.relative_to(ROOT)): p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
EXAMPLES = {
    name: blocks
    for name, page in PAGES.items()
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run(name, tmp_path, monkeypatch, request):
    if 'environ["GAPC_DATA"]' in "".join(EXAMPLES[name]):
        monkeypatch.setenv("GAPC_DATA", str(request.getfixturevalue("data_dir").resolve()))
    module = types.ModuleType("manual_page")
    gapc.models()
    monkeypatch.setattr(registry, "_factories", dict(registry._factories))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    for block in EXAMPLES[name]:
        exec(compile(block, name, "exec"), module.__dict__)


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for target, anchor in re.findall(
        r"]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[name].read_text(encoding="utf-8")
    ):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_hold_their_output_and_are_small(path):
    cells = [c for c in json.loads(path.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in cells)
    assert any(cell["outputs"] for cell in cells)
    assert path.stat().st_size < 400_000
