from astropy.table import Table

from ksint_fit.analysis.version1_flares import propagate_flare_flag


def test_only_a_spot_that_trades_places_with_a_flare_shares_its_doubt():
    spots = Table(
        rows=[(0, -50, 50, True), (5, -40, 60, False), (30, 29, 31, False), (90, 80, 99, False)],
        names=["crossing_time", "crossing_time_lower", "crossing_time_upper", "flare_like"],
    )
    assert propagate_flare_flag(spots).tolist() == [True, True, False, False]
