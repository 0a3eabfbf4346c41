import pickle

import numpy as np
import pytest
from scipy import stats

from ksint_fit import Spot
from tests.probability.test_noise import matern
from tests.simulated import CADENCE, ERROR, TIME, observe, problem_of, system

SPOTTED = system([Spot(-10, 15, 6, 0.5)])


def likelihood_of(table, model=SPOTTED, noise="given", fast=0, **settings):
    problem = problem_of(table, model, noise=noise, **settings)
    table["flux"], table["flux_err"] = problem.samples.flux, problem.samples.error  # normalised
    return problem.likelihood(model.parameters, problem.windows(model.parameters), fast)


@pytest.mark.parametrize("noise", ["given", "white", "correlated"])
def test_it_equals_the_dense_marginal_density(noise):
    table = observe(SPOTTED)
    likelihood = likelihood_of(table, system(), noise)
    window = likelihood.windows[0]

    def flux(**planet):
        return system(planet=planet, exposure=CADENCE)(TIME)

    slope = (flux(t0=100 + 1e-6) - flux(t0=100 - 1e-6)) / 2e-6
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(TIME)), 2)
    shift = 0.05 * window.transit.duration * slope
    columns = np.c_[0.1 * polynomials * flux()[:, None], 0.2 * (flux() - 1), shift]
    covariance = np.diag((window.noise.white_scale * table["flux_err"] / window.level) ** 2)
    if noise == "correlated":
        covariance += matern(TIME, window.noise.sigma, window.noise.timescale)
    covariance += columns @ columns.T
    spotted = system(SPOTTED.spots, exposure=CADENCE)(TIME)
    residuals = table["flux"] / window.level - spotted / spotted[0]
    residuals = np.linalg.solve(root := np.linalg.cholesky(covariance), residuals)
    if noise == "given":
        expected = stats.norm.logpdf(residuals).sum()
    else:
        expected = stats.multivariate_t(np.zeros(len(TIME)), df=window.noise.weight).logpdf(
            residuals
        )
    expected -= np.log(np.diag(root) * window.level).sum()
    found = likelihood.for_layout(SPOTTED._layout)(SPOTTED.parameters)
    assert found == pytest.approx(expected, abs=1e-3)


def test_errors_weigh_as_inverse_variance_without_nuisance_terms():
    table = observe(SPOTTED)
    table["flux_err"][::2] *= 10
    likelihood = likelihood_of(table, baseline=None, depth_scale=False, time_shift=False)
    model = system(SPOTTED.spots, exposure=CADENCE)(TIME)
    expected = stats.norm.logpdf(table["flux"], model, table["flux_err"])[
        likelihood.windows[0].used
    ]
    assert likelihood(SPOTTED.parameters) == pytest.approx(expected.sum())
    assert likelihood.n_nuisance == 0


def test_each_transit_gets_its_own_baseline_depth_and_shift():
    time = np.r_[TIME, TIME + 4]
    table = observe(system(), time, 1e-5)
    late = observe(system(planet={"t0": 100.0002}), time, 1e-5)["flux"][140:]
    trend = 1.01 + 0.02 * (TIME - 100)
    table["flux"][140:] = (1 + 1.05 * (late - 1)) * trend
    level = np.median(table["flux"])
    likelihood = likelihood_of(table, system())
    first, second = likelihood.curves(system().parameters)
    pairs = list(zip((first, second), (w.transit for w in likelihood.windows), strict=True))
    assert [c.depth_scale(t) for c, t in pairs] == pytest.approx((1, 1.05), abs=1e-3)
    assert [c.time_shift(t) for c, t in pairs] == pytest.approx((0, 2e-4), abs=2e-5)
    assert second.baseline * level == pytest.approx(trend, abs=2e-5)


def test_the_jacobian_matches_differences():
    likelihood = likelihood_of(observe(SPOTTED), noise="correlated")
    residuals, slopes = likelihood.jacobian(SPOTTED.parameters)
    assert residuals == pytest.approx(likelihood.residuals(SPOTTED.parameters), abs=1e-8)
    for name in ("rp", "u1", "spot1_lon", "spot1_radius", "spot1_contrast"):
        i = SPOTTED.param_names.index(name)
        step = 1e-6 * np.eye(len(slopes))[i]
        high, low = likelihood.residuals(SPOTTED.parameters + np.array([step, -step]))
        assert slopes[i] == pytest.approx((high - low) / 2e-6, abs=2e-3 * np.abs(slopes[i]).max())


@pytest.mark.parametrize("minutes", [1, 30])
def test_the_fast_exposure_rule_changes_little(minutes):
    table = observe(SPOTTED, np.arange(99.7, 100.3, minutes / 1440), ERROR / np.sqrt(minutes))
    fast, exact = (
        likelihood_of(table, system(), fast=fast).for_layout(SPOTTED._layout) for fast in (1, 0)
    )
    assert (
        np.sum((fast.residuals(SPOTTED.parameters) - exact.residuals(SPOTTED.parameters)) ** 2)
        < 0.3
    )


def test_impossible_draws_score_minus_infinity_even_after_pickling():
    likelihood = likelihood_of(observe(SPOTTED), noise="correlated")
    sets = np.tile(SPOTTED.parameters, (5, 1))
    for row, (name, value) in enumerate({"ecc": 1.2, "a": 0.5, "rp": np.nan, "b": np.inf}.items()):
        sets[row, SPOTTED.param_names.index(name)] = value
    scores = pickle.loads(pickle.dumps(likelihood))(sets)
    assert scores.tolist() == [-np.inf] * 4 + [pytest.approx(likelihood(sets[4]))]
