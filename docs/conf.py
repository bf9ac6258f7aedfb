"""The manual's site: ``python -m sphinx -W docs build/site``.

Pages are plain Markdown. Each block fenced as ``python`` is run, and its output is shown.
"""

import os
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import gapc

HERE = Path(__file__).parent
PROMISED = (HERE.parent / "tests" / "public_interface.txt").read_text().splitlines()
KERNEL = "---\nfile_format: mystnb\nkernelspec:\n  name: python3\n---\n"
SET_UP = f"```{{code-cell}}\n:tags: [remove-cell]\n%run {str(HERE / 'display.py')!r}\n```\n"

project, release, copyright = "gapc", gapc.__version__, "the gapc developers"
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autosummary", "sphinx_copybutton"]
templates_path = ["_templates"]
default_role = "py:obj"

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "pydata_sphinx_theme"
html_title = "gapc"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
html_sidebars = {"quick-start": []}

os.environ["TQDM_DISABLE"] = "1"  # or a slow example would leave its progress bar on the page
if folder := os.environ.get("GAPC_DATA"):
    os.environ["GAPC_DATA"] = os.path.abspath(folder)  # the examples run in another folder


def as_notebook(app: Any, name: str, source: list[str]) -> None:
    """Turn a page's examples into cells, unless they need data that are not here."""
    text = source[0]
    if "```python\n" in text and (folder or 'environ["GAPC_DATA"]' not in text):
        cells = text.replace("```python\n", "```{code-cell} ipython3\n")
        source[0] = KERNEL + cells.replace("```{code-cell}", SET_UP + "```{code-cell}", 1)


def is_internal(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """List only the members that are promised."""
    return skip or not any(re.match(rf"[^ (]+\.{name}\b", line) for line in PROMISED)


def without_constructor(app: Any, what: str, name: str, *rest: Any) -> tuple[str, None] | None:
    """Show no arguments for a class that users are given and never make."""
    made = any(line.startswith(name.split(".")[-1] + "(") for line in PROMISED)
    return ("", None) if what == "class" and not made and name != "gapc.Fit" else None


def write_mathml(writer: Any, node: nodes.Element) -> None:
    """Typeset an equation as MathML, which browsers show with no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    mathml = convert(node.astext(), display=display)
    # The converter sets no space between "log" and its argument.
    writer.body.append(mathml.replace("<mi>log</mi>", '<mi>log</mi><mspace width="0.17em"/>'))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", as_notebook)
    app.connect("autodoc-skip-member", is_internal)
    app.connect("autodoc-process-signature", without_constructor, priority=400)
