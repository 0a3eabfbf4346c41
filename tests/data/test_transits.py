import numpy as np
import pytest

from ksint_fit.data.transits import (
    Samples,
    find_transits,
    nearest_transit,
    require_transits,
    separate_windows,
)

ORBIT = np.array([10.0, 4.0, 0.1, 12.0, 0.0, 0.0, 90.0, 0.0])
DURATION = 4 / np.pi * np.arcsin(1.1 / 12)


def samples(time, exposure=1e-3):
    ones = np.ones(len(time))
    return Samples(time, ones, ones, exposure * ones, 0 * ones)


def test_every_observed_transit_is_found_with_its_contacts():
    time = np.arange(1, 15, 1e-3)
    transits = find_transits(ORBIT[None], samples(time[np.abs(time - 6) > 0.5]))
    assert [(t.epoch, t.midpoint, t.flags) for t in transits] == [
        (-2, 2, ()),
        (0, 10, ()),
        (1, 14, ()),
    ]
    assert transits[0].duration == pytest.approx(DURATION)
    assert transits[0].coverage == pytest.approx(1)
    assert transits[0].window == pytest.approx((2 - 1.5 * DURATION, 2 + 1.5 * DURATION))
    assert nearest_transit(transits, ORBIT[None], 10.3).epoch == 0
    with pytest.raises(ValueError, match=r"transit=6\.0000 is not near"):
        nearest_transit(transits, ORBIT[None], 6.0)


@pytest.mark.parametrize(
    ("hole", "flags", "coverage"),
    [((10, 11), ("partial",), 0.5), ((9.98, 10.02), ("gappy",), 1 - 0.04 / DURATION)],
)
def test_missing_data_are_flagged(hole, flags, coverage):
    time = np.arange(9.5, 10.5, 1e-3)
    (transit,) = find_transits(ORBIT[None], samples(time[(time < hole[0]) | (time > hole[1])]))
    assert transit.flags == flags
    assert transit.coverage == pytest.approx(coverage, abs=0.02)


def test_long_exposures_cover_a_transit_with_few_samples():
    (transit,) = find_transits(ORBIT[None], samples(np.arange(9, 11, 0.0204), 0.0204))
    assert (transit.coverage, transit.flags) == (pytest.approx(1), ())


def test_overlapping_transits_of_two_planets_share_a_window():
    orbits = np.array([ORBIT, ORBIT + np.array([0.1, 3, 0, 0, 0, 0, 0, 0])])
    transits = find_transits(orbits, samples(np.arange(9, 15, 1e-3)))
    assert [transit.planet for transit in transits] == [0, 1, 0]
    spans = [group[0].window for group in separate_windows(transits)]
    assert spans == [transits[1].window, transits[2].window]  # The longer one holds the shorter.


def test_the_cause_of_having_no_transit_is_named():
    with pytest.raises(ValueError, match="no data in transit"):
        require_transits(ORBIT[None], samples(np.arange(11, 12, 1e-3)))
    with pytest.raises(ValueError, match="no planet that transits"):
        require_transits(ORBIT[None] + 1.5 * np.eye(8)[4], samples(np.arange(9, 12, 1e-3)))
    with pytest.raises(ValueError, match="margin"):
        find_transits(ORBIT[None], samples(np.arange(9, 12, 1e-3)), margin=0)
