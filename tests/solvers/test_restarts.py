import pytest

from ksint_fit import KsintWarning, Planet, Spot, SpottedTransit, Star, fit, read
from tests.hot_jupiter import TIME, observe, system

SMALL = Spot(lat=-11, lon=22, radius=3, contrast=0.5)


@pytest.mark.parametrize(("lat", "lon"), [(-11, 10), (-11, 35), (2, 22), (-24, 14)])
def test_a_spot_is_found_from_a_start_that_misses_its_bump(lat, lon):
    lc = observe(system(spots=[SMALL]))
    best = fit(system("rp", spots=[SMALL], only=False), lc)
    result = fit(system("rp", spots=[Spot(lat, lon, 2, 0.2)], only=False), lc)
    assert result.chi2 < best.chi2 + 4
    assert result.model.spot1_lon.value == pytest.approx(SMALL.lon, abs=2)


def test_the_search_keeps_to_bounds_and_fixed_values_over_many_transits():
    time = [t + 4 * epoch for epoch in range(6) for t in TIME]
    model = system("spot1_lon", spots=[Spot(-11, 8, 3, 0.5)], bounds={"spot1_lon": (0, 23)})
    (spot,) = fit(model, observe(system(spots=[SMALL]), time)).model.spots
    assert (spot.lat, spot.radius) == (-11, 3) and spot.lon == pytest.approx(22, abs=0.2)


def test_a_spot_off_the_chord_is_named():
    model = system("spot1_lon", "spot2_lon", spots=[SMALL, Spot(50, 0, 3, 0.5)])
    with pytest.warns(KsintWarning, match="No planet crosses spot2 in"):
        assert "not crossed" in fit(model, observe(model)).flags


def test_a_real_spot_is_not_traded_for_a_facula(shared):
    lc = read(shared / "data/hat-p-11/kplr010748390-2009131110544_slc.fits")
    planet = Planet(124.8133, 4.88780258, 0.0583, a=14.77, b=0.143, ecc=0.274, omega=18)
    spots = [Spot(-8, 16, 4, 0.2)]
    model = SpottedTransit([planet], Star(u=(0.64, 0.05)), spots, fixed={"rp": False})
    result = fit(model, lc, transit=124.81)
    assert result.chi2 < 1.03 * len(result.data) and result.model.spot1_contrast.value > 0
