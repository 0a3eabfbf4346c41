import numpy as np
import pytest

from ksint_fit import Spot
from ksint_fit.probability.noise import Noise, Whitener, train_noise
from tests.simulated import ERROR, observe, samples_of, system, window_of


def matern(time, sigma, timescale):
    lag = np.sqrt(3) * np.abs(time[:, None] - time) / timescale
    return sigma**2 * (1 + lag) * np.exp(-lag)


def test_whitening_undoes_the_dense_covariance():
    rng = np.random.default_rng(0)
    time, error = 2458000 + np.sort(rng.uniform(0, 0.3, 60)), rng.uniform(1e-4, 3e-4, 60)
    whiten = Whitener(Noise("correlated", 1.3, 4e-4, 0.02), time, error)
    covariance = matern(time, 4e-4, 0.02) + np.diag((1.3 * error) ** 2)
    assert whiten(whiten(covariance).T) == pytest.approx(np.eye(60), abs=1e-5)
    assert whiten.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_injected_noise_is_recovered():
    time = np.arange(99, 101, 1.5e-3)
    table = observe(system(), time, 1.5 * ERROR)
    table["flux_err"] = ERROR
    assert window_of(table, noise="white").noise.white_scale == pytest.approx(1.5, rel=0.06)
    assert window_of(table, noise="correlated").noise.sigma < 0.25 * (1.5 * ERROR)
    root = np.linalg.cholesky(matern(time, 4e-4, 0.02) + 1e-14 * np.eye(len(time)))
    table["flux"] += root @ np.random.default_rng(1).standard_normal(len(time))
    noise = window_of(table, noise="correlated").noise
    assert noise.white_scale == pytest.approx(1.5, rel=0.1)
    # Under a baseline, amplitude and timescale trade off; the change over a lag does not.
    lags = np.array([0, 0.005, 0.02])
    found, true = matern(lags, noise.sigma, noise.timescale)[0], matern(lags, 4e-4, 0.02)[0]
    assert np.sqrt(found[0] - found[1:]) == pytest.approx(np.sqrt(true[0] - true[1:]), rel=0.3)
    assert window_of(table, noise="given").noise == Noise()


def test_a_crossing_does_not_change_the_noise():
    spotted = observe(system([Spot(-10, 0, 8, 0.7)]))
    plain = window_of(observe(system()), noise="correlated").noise
    assert window_of(spotted, noise="correlated").noise.sigma == pytest.approx(
        plain.sigma, rel=0.02
    )


def test_too_few_points_give_white_noise():
    few = samples_of(observe(system()))[:12]
    assert train_noise("correlated", few, [], 2).kind == "white"
    assert train_noise("correlated", few[:2], [], 2).white_scale == 1
