"""Execute every notebook: ``python notebooks/run.py [FOLDER]`` keeps the outputs in FOLDER."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent


def main() -> None:
    for path in sorted(HERE.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=3600, resources={"metadata": {"path": HERE}}).execute()
        if len(sys.argv) > 1:
            nbformat.write(notebook, Path(sys.argv[1]) / path.name)


if __name__ == "__main__":
    main()
