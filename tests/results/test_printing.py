import sys

import numpy as np
import pytest

from ksint_fit.analysis.progress import progress_bar
from ksint_fit.results.printing import Report, with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (11.5123, 0.0042, "11.5123 +/- 0.0042"),
        (-0.0004, 0.31, "0.00 +/- 0.31"),
        (1.234, 0.0998, "1.23 +/- 0.10"),
        (153.2, 41.0, "153 +/- 41"),
        (2.0, np.inf, "2.0000 +/- inf"),
    ],
)
def test_values_are_rounded_by_their_errors(value, error, text):
    assert with_error(value, error) == text


def test_html_is_escaped():
    assert Report("<b>", ["a & b"], []).html() == (
        "<div><p><strong>&lt;b&gt;</strong></p><p>a &amp; b</p></div>"
    )


@pytest.mark.parametrize(("notebook", "progress"), [(True, None), (True, False), (False, None)])
def test_a_bar_shows_unasked_in_a_notebook_but_not_in_a_pipe(
    notebook, progress, monkeypatch, capsys
):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    progress_bar(progress, desc="Working").close()
    assert ("Working" in capsys.readouterr().err) == (notebook and progress is None)
