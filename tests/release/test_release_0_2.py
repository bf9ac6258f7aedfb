"""What release 0.2.0 added keeps its numbers and its seeded paths."""

import json
from pathlib import Path

import pytest

import gapc
from tests.release import plugin, program_0_2

PINNED = json.loads(Path(__file__).with_name("numbers_0_2.json").read_text())


@pytest.mark.parametrize("label", PINNED)
def test_a_program_written_for_the_second_release_gives_its_numbers(label):
    results = program_0_2.run(label)
    assert results.keys() == PINNED[label].keys()
    for name, values in PINNED[label].items():
        assert results[name] == pytest.approx(values, rel=1e-5, abs=1e-9), name


def test_every_case_of_the_program_is_pinned():
    assert list(program_0_2.CASES) == list(PINNED)


@pytest.mark.parametrize("model", [plugin.CommonTrend, plugin.OwnPaths])
def test_a_plugin_written_for_the_second_release_keeps_the_contract(model):
    gapc.testing.check_predictor(model())
