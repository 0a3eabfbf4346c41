import numpy as np
import pytest

from ksint_fit.analysis.rotation.linking import search_spins
from ksint_fit.engine import geometry

ORBIT = np.array([0.0, 1.486, 0.13, 5.7, 0.2, 0.0, 90.0, 0.0])
TRANSITS = 1.486 * np.arange(20)


def crossing_times(orbit, period, obliquity, rng):
    """When the planet's centre passes near points that turn with the star."""
    times = []
    for lat, lon in rng.uniform((-25, -180), (25, 180), (8, 2)):
        for middle in TRANSITS:
            time = middle + np.linspace(-0.04, 0.04, 161)
            spot = geometry.surface_to_sky(lat, lon + 360 * time / period, 90, obliquity)
            apart = np.hypot(*(geometry.planet_position(orbit, time) - spot).T[:2])
            if apart.min() < 0.16 and spot[apart.argmin(), 2] > 0.4:
                times.append(time[apart.argmin()])
    return np.array(times)


@pytest.mark.parametrize(
    ("period", "obliquity", "node"), [(12, 0, 0), (7.7, 180, 0), (9.1, -60, 70), (2.3, 0, 0)]
)
def test_the_best_link_is_the_injected_spin(period, obliquity, node):
    rng, orbit = np.random.default_rng(1), np.r_[ORBIT[:7], node]
    times = crossing_times(orbit, period, obliquity, rng)
    periods = (2, 3) if period < 3 else (5, 40)
    links = search_spins(orbit, times, TRANSITS, periods, np.array([90.0]), rng)
    frequency, _, found = links.peaks(1)[0]
    assert 1 / frequency == pytest.approx(period, rel=0.01)
    assert abs((found - obliquity + 180) % 360 - 180) <= 30
    assert links.false_alarm <= 0.02


def test_unrelated_crossings_seldom_pass_for_links():
    alarms = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        times = rng.choice(TRANSITS, 20) + rng.uniform(-0.035, 0.035, 20)
        alarms.append(search_spins(ORBIT, times, TRANSITS, (8, 40), [90.0], rng).false_alarm)
    assert np.median(alarms) > 0.2
    assert np.sum(np.array(alarms) <= 0.05) <= 1
