"""The time to import the package, to print help, and to write the default report."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks._tools import seconds, shown, table


def main() -> None:
    usual = {name: value for name, value in os.environ.items() if name != "GAPC_THREADS"}
    with tempfile.TemporaryDirectory() as folder:
        runs = {
            "import pandas, scipy.linalg": (["-c", "import pandas, scipy.linalg"], "-"),
            "import gapc": (["-c", "import gapc"], "0.3 s more"),
            "from gapc import *": (["-c", "from gapc import *"], "-"),
            "gapc --help": (["-m", "gapc", "--help"], "-"),
            "gapc report": (["-m", "gapc", "report", "-o", f"{folder}/report.html"], "5 s"),
        }
        rows = []
        for name, (arguments, target) in runs.items():
            command = [sys.executable, *arguments]
            work = partial(subprocess.run, command, capture_output=True, check=True, env=usual)
            rows.append([f"`{name}`", shown(seconds(work, 5 if "report" in name else 7)), target])
    table(["In a new process", "Time", "Target"], rows)
