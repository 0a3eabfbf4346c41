import numpy as np
import pytest
from scipy import stats

from ksint_fit import Spot
from ksint_fit.probability.parameters import ParameterSpace
from tests.simulated import system


def model():
    return system([Spot(10, 20, 5, 0.5), Spot(-10, 0, 4, 0.25)])


@pytest.mark.parametrize(
    "tie", [lambda m: m.spot1_contrast / 2, lambda m: m.spots[0].contrast / 2], ids=["fast", "slow"]
)
def test_fixed_and_tied_parameters_are_filled_in(tie):
    spotted = model()
    spotted.spot1_lat.fixed, spotted.spot2_contrast.tied = True, tie
    space = ParameterSpace(spotted, fixed=["scale"])
    assert not {"spot1_lat", "spot2_contrast", "scale"} & set(space.names)
    point = space.start.copy()
    point[contrast := space.names.index("spot1_contrast")] = 0.8
    moved = space.model._at(space.parameters(point))
    assert (moved.spot1_lat.value, moved.spot2_contrast.value) == (10, 0.4)
    slopes = dict(zip(space.layout.names, space.derivatives(point)[contrast], strict=True))
    assert {name: s for name, s in slopes.items() if s} == pytest.approx(
        {"spot1_contrast": 1, "spot2_contrast": 0.5}
    )


def test_free_limb_darkening_fills_kippings_triangle():
    free = system(fixed={"u1": False, "u2": False, "scale": True})
    space = ParameterSpace(free)
    assert space.coordinates == ["q1", "q2"]
    assert space.parameters(space.start) == pytest.approx(free.parameters)
    u1, u2 = space.parameters(np.random.default_rng(0).random((4000, 2)))[:, space.indices].T
    assert np.all((u1 > 0) & (u1 + u2 < 1) & (u1 + 2 * u2 > 0))
    assert (u1.mean(), u2.mean()) == pytest.approx((2 / 3, 0), abs=0.03)  # The triangle's centroid.
    free.u1.bounds = (0, 0.5)
    assert ParameterSpace(free).coordinates == ["u1", "u2"]


def test_priors_and_bounds_make_the_log_prior():
    spotted = system([Spot(60, 0, 5, 0.5)], priors={"spot1_radius": stats.norm(4, 2)})
    space = ParameterSpace(spotted, priors={"spot1_lon": lambda lon: -abs(lon)}, fixed=["scale"])
    points = np.array([[60, 3, 5, 0.5], [60, 3, -1, 0.5], [60, 3, 5, np.nan]])
    space.adopt(space.default_priors(space.start, 0.1))
    expected = np.log(0.5) - 3 + stats.norm(4, 2).logpdf(5)
    assert space.log_prior(points).tolist() == [pytest.approx(expected), -np.inf, -np.inf]
    assert space.describe()["spot1_radius"] == "norm(4, 2) from 0 to 180"


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"rp": stats.norm()}, "not a free parameter"),
        ({"spot1_radius": (1, 2)}, "scipy.stats"),
        ({"spot1_radius": stats.uniform(-5, 1)}, "outside its bounds"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ParameterSpace(model(), priors=priors)
