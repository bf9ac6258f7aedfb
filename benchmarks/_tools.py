"""Timing, memory, data and peers for the benchmarks."""

from __future__ import annotations

import functools
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import gapc

PEERS = Path(__file__).parent / "peers"


def seconds(work: Callable[[], Any], repeats: int = 7) -> float:
    """The best of several runs. The first also pays for imports, so it is never the best."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def shown(time: float) -> str:
    return f"{1000 * time:.3g} ms" if time < 0.9995 else f"{time:.3g} s"


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print Markdown."""
    header = list(header)
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def isolated(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of work in a new process, and that process's peak memory in MB (Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work, arguments).result()


def _measured(work: Callable[..., Any], arguments: tuple) -> tuple[Any, float]:
    warnings.simplefilter("ignore", gapc.GapcWarning)
    result = work(*arguments)
    # Not getrusage, whose peak is inherited from the parent.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return result, int(peak[1]) * 1024 / 1e6


def data_dir() -> Path:
    if not os.environ.get("GAPC_DATA"):
        sys.exit("Set GAPC_DATA to the folder of real data; docs/validation.md lists its files.")
    return Path(os.environ["GAPC_DATA"])


@functools.cache
def hmd(population: str, sex: str) -> gapc.MortalityData:
    folder = data_dir() / ("hmd-east" if population in ("BGR", "EST", "LVA", "SVK") else "hmd")
    files = (folder / f"{population}.{q}_1x1.txt" for q in ("Deaths", "Exposures"))
    return gapc.read(*files, sex=sex)


def ew_male() -> gapc.MortalityData:
    files = (data_dir() / f"ew_male_{quantity}.csv" for quantity in ("deaths", "exposures"))
    return gapc.MortalityData(*(pd.read_csv(file, index_col=0) for file in files), sex="male")


def peer(program: str | None, script: str, text: str) -> dict[str, list[float]]:
    """Run a peer's script on some input. Each line of output is a name and numbers."""
    if program is None or shutil.which(program) is None:
        print(f"Skipped {script}: its interpreter is missing.\n")
        return {}
    done = subprocess.run(
        [program, str(PEERS / script)], input=text, capture_output=True, text=True, check=False
    )
    if done.returncode:
        print(f"Skipped {script}: {done.stderr.strip()[-300:]}\n")
        return {}
    lines = (line.split() for line in done.stdout.splitlines())
    return {words[1]: [float(word) for word in words[2:]] for words in lines if words[:1] == ["="]}
