"""A published model keeps its numbers and its seeded paths."""

import json
from pathlib import Path

import numpy as np
import pytest

from gapc.lifetable import closing
from tests.release import program

PINNED = json.loads(Path(__file__).with_name("numbers.json").read_text())

CLOSED = {"forecast e", "paths e", "paths interval", "life table", "cohort annuity"}


def unrestrained(monkeypatch):
    """Undo the one correction since: in 0.1.0, closed ages could worsen as the others improved."""
    monkeypatch.setattr(closing, "restraint", lambda central, _: np.ones((1, central.shape[1])))


@pytest.mark.parametrize("label", ["lc", "m7", "excluded cells, averaged", "groups", "lc-svd"])
def test_the_correction_moves_only_what_depends_on_closed_ages_and_by_little(label):
    moved = set()
    for name, values in program.run(label).items():
        if values != pytest.approx(PINNED[label][name], rel=1e-5, abs=1e-9):
            moved.add(name)
            assert values[-1] == pytest.approx(PINNED[label][name][-1], rel=0.01), name
    assert moved <= (set() if label == "lc-svd" else CLOSED)  # its last age is open
    assert moved or label != "lc"


@pytest.mark.parametrize("label", PINNED)
def test_a_program_written_for_the_first_release_gives_its_numbers(label, monkeypatch):
    unrestrained(monkeypatch)
    results = program.run(label)
    assert results.keys() == PINNED[label].keys()
    for name, values in PINNED[label].items():
        # Where an ARIMA search stops differs between versions of SciPy, in the sixth digit.
        assert results[name] == pytest.approx(values, rel=1e-5, abs=1e-9), name


def test_every_case_of_the_program_is_pinned():
    assert [*program.cases(), "comparisons"] == list(PINNED)
