import pytest

import gapc


def test_every_model_is_described():
    table = gapc.models()
    assert list(table.columns) == ["equation", "source", "gives"]
    assert (table != "").all(axis=None)


def test_a_predictor_is_copied_with_changes():
    first = gapc.model("lc")
    second = gapc.model(first, jump_off="observed")
    assert (first.jump_off, second.jump_off, second.name) == ("fitted", "observed", "lc")
    with pytest.raises(AttributeError):
        first.jump_off = "observed"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gapc.model("platt"), "Did you mean 'plat'"),
        (lambda: gapc.model("lc", jumpoff="observed"), "Did you mean 'jump_off'.*link"),
        (lambda: gapc.model("lc", xc=100), "no option 'xc'"),
        (lambda: gapc.model("lc", name="other"), "no option 'name'"),
        (lambda: gapc.model(3), "name, a formula or a predictor"),
        (lambda: gapc.fit("lc", [[1]]), "MortalityData"),
        (lambda: gapc.register("a b", gapc.model), "letters"),
    ],
)
def test_bad_specifications(call, message):
    with pytest.raises(gapc.GapcError, match=message):
        call()
