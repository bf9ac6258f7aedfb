"""A published model keeps its numbers and its seeded paths."""

import json
from pathlib import Path

import pytest

from tests.release import program

PINNED = json.loads(Path(__file__).with_name("numbers.json").read_text())


@pytest.mark.parametrize("label", PINNED)
def test_a_program_written_for_the_first_release_gives_its_numbers(label):
    results = program.run(label)
    assert results.keys() == PINNED[label].keys()
    for name, values in PINNED[label].items():
        # Where an ARIMA search stops differs between versions of SciPy, in the sixth digit.
        assert results[name] == pytest.approx(values, rel=1e-5, abs=1e-9), name


def test_every_case_of_the_program_is_pinned():
    assert [*program.cases(), "comparisons"] == list(PINNED)
