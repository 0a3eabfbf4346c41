import numpy as np
import pytest

from ksint_fit import Spot, compare
from ksint_fit.probability import binning
from tests.simulated import observe, system


def test_a_dense_transit_is_judged_as_without_bins(monkeypatch):
    time = 100 + np.linspace(-0.1, 0.1, 2000)
    lc = observe(system([Spot(-10, 20, 6, 0.3)]), time, 6e-4)
    lc["fwhm"] = np.random.default_rng(1).normal(size=len(time))
    lc["flux"] += 5e-4 * lc["fwhm"]
    lc["flux"][100] += 0.02
    options = {"hypotheses": ["no spots", "1 spot"], "regressors": ["fwhm"], "noise": "given"}
    coarse = compare(system(), lc, method="bic", seed=1, **options)
    monkeypatch.setattr(binning, "_WORTHWHILE", np.inf)
    fine = compare(system(), lc, method="bic", seed=1, **options)
    assert coarse["1 spot"].log_likelihood != pytest.approx(fine["1 spot"].log_likelihood, abs=100)
    assert np.diff(coarse.table["bic"]) == pytest.approx(np.diff(fine.table["bic"]), abs=2)
    assert np.abs(coarse["1 spot"].flux - fine["1 spot"].flux).max() < 5e-5
    assert coarse["1 spot"].chi2 == pytest.approx(fine["1 spot"].chi2, abs=1)
