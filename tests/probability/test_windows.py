import numpy as np
import pytest

from ksint_fit import KsintWarning, Planet, Spot, SpottedTransit, Star, compare, read


@pytest.mark.parametrize("reach", [0.03, 0.047])
def test_a_crossing_is_not_masked_when_every_sample_is_in_transit(reach):
    planets, star = [Planet(t0=0, period=3, rp=0.1, a=9, b=0.2)], Star(u=(0.4, 0.2))
    time = np.linspace(-reach, reach, 200)
    flux = SpottedTransit(planets, star, [Spot(-12, 10, 7, 0.5)])(time)
    lc = {"time": time, "flux": flux + np.random.default_rng(1).normal(0, 2e-4, time.size)}
    lc = read(lc, flux_unit="flux")  # A bump with no dip could be a transit in magnitudes.
    with pytest.warns(KsintWarning, match="partial"):
        result = compare(SpottedTransit(planets, star), lc, ["no spots", "1 spot"], "bic", seed=1)
    assert not result.data["masked"].any()
    assert result.best == "1 spot"
    # With no contact to time the transit by, the data fix the crossing but not the longitude.
    peak = time[np.argmax(flux - SpottedTransit(planets, star)(time))]
    assert result.spots["crossing_time"][0] == pytest.approx(peak, abs=2 / 1440)
