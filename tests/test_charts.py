"""Charts that compare: their limits, colours and legends."""

import matplotlib.pyplot as plt

from gapc.plots import style


def test_offscreen_figures_are_unknown_to_pyplot():
    plt.close("all")
    with style.offscreen():
        _, axes = style.panels(4)
    assert len(axes) == 4
    assert not plt.get_fignums()
    style.panels(1)
    assert len(plt.get_fignums()) == 1
    plt.close("all")
