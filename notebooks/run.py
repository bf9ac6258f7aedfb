"""Run the notebooks named, or all. With ``--save``, keep the output in the notebooks."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
# Small figures, and warnings without the path of the file that raised them.
SET_UP = """
import warnings
warnings.formatwarning = lambda message, category, *rest: f"{category.__name__}: {message}\\n"
%config InlineBackend.print_figure_kwargs = {"dpi": 65, "bbox_inches": "tight"}
"""


def main() -> None:
    named = [Path(word) for word in sys.argv[1:] if word != "--save"]
    for path in named or sorted(HERE.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        notebook.cells.insert(0, nbformat.v4.new_code_cell(SET_UP))
        client = NotebookClient(notebook, timeout=3600, record_timing=False)
        client.execute(cwd=HERE)
        del notebook.cells[0]
        for cell in notebook.cells:  # a progress bar's text says nothing once it has ended
            if cell.cell_type == "code":
                cell.outputs = [out for out in cell.outputs if "\r" not in out.get("text", "")]
        if "--save" in sys.argv:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
