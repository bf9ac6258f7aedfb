"""What it saves to make glibc keep freed memory. It stays while some work gains a fifth."""

from __future__ import annotations

import time
from contextlib import nullcontext
from unittest import mock

import gapc
from benchmarks._tools import ew_male, isolated, shown, table


def _capital(data: gapc.MortalityData) -> None:
    gapc.capital(gapc.Annuity(70), gapc.fit("lc", data), interest=0.03, n_paths=2000, seed=1)


def _bootstrap(data: gapc.MortalityData) -> None:
    gapc.fit("lc", data).bootstrap(1000, seed=1)


def _interval(data: gapc.MortalityData) -> None:
    gapc.fit("lc", data).simulate(50, n_paths=5000, seed=1).interval("e", age=65)


WORK = {
    "Capital from 2,000 one-year refits of lc": _capital,
    "1,000 bootstrap refits of lc": _bootstrap,
    "e from 5,000 paths of lc": _interval,
}


def main() -> None:
    rows = []
    for label in WORK:
        # glibc never forgets, so each time needs a new process.
        runs = [[isolated(_timed, label, kept)[0] for kept in (False, True)] for _ in range(2)]
        without, kept = map(min, zip(*runs, strict=True))
        rows.append([label, shown(without), shown(kept), f"{1 - kept / without:.0%}"])
    table(["Processor time", "Without", "With", "Saved (target 20%)"], rows)


def _timed(label: str, kept: bool) -> float:
    times = []
    with nullcontext() if kept else mock.patch("gapc._parallel._keep_freed_memory"):
        data = ew_male().select(ages=(55, 89))
        for _ in range(4):
            start = time.process_time()
            WORK[label](data)
            times.append(time.process_time() - start)
    return min(times)
