import sys
from types import SimpleNamespace

import pytest

from ksint_fit.solvers.nested import require_dynesty


def test_an_old_dynesty_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dynesty", SimpleNamespace(__version__="2.1.5"))
    with pytest.raises(ValueError, match=r"3\.0 or later, not 2\.1\.5"):
        require_dynesty()
