import io

import pytest

import gapc
from gapc import _parallel


class Screen(io.StringIO):
    terminal = True

    def isatty(self):
        return self.terminal


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_appears_only_in_a_terminal(pensioners, monkeypatch, terminal):
    screen = Screen()
    screen.terminal = terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(_parallel, "_PROGRESS_DELAY_SECONDS", 0)
    gapc.fit("lc", pensioners).bootstrap(120, seed=1)
    assert ("Bootstrap" in screen.getvalue()) == terminal
