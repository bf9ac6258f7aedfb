import pytest

from gapc.families.calibrated import model, reference


@pytest.fixture
def rebuild():
    """Call it after changing the model's definition, so that no model is taken from a cache."""

    def clear():
        model.model_of.cache_clear()
        reference.known_in.cache_clear()

    yield clear
    clear()
