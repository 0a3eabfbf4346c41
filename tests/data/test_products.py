"""The missions' real files."""

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from ksint_fit import KsintWarning, read


def product(shared, pattern):
    (path,) = (shared / "data").glob(pattern)
    return path


@pytest.mark.parametrize(
    ("pattern", "time_format", "start", "seconds", "column"),
    [
        ("hat-p-11/*.fits", "bkjd", 120.5, 58.85, "PDCSAP_FLUX"),
        ("formats/kplr*", "bkjd", 169.8, 1765.46, "PDCSAP_FLUX"),
        ("formats/ktwo*", "bkjd", 2228.8, 1765.46, "PDCSAP_FLUX"),
        ("tess/*441420236*", "btjd", 1325.3, 120, "PDCSAP_FLUX"),
        ("formats/*tess-spoc*", "btjd", 1955.8, 1800, "PDCSAP_FLUX"),
        ("formats/*qlp*", "btjd", 1955.8, 1800, "SAP_FLUX"),
        ("formats/*eleanor*", "btjd", 1325.3, 1800, "CORR_FLUX"),
    ],
)
def test_products_match_their_raw_columns(shared, pattern, time_format, start, seconds, column):
    path = product(shared, pattern)
    lc = read(path)
    assert (lc.time.format, round(lc.time.value[0], 1)) == (time_format, start)
    np.testing.assert_allclose(lc["exposure"] * 86400, seconds, atol=0.01)
    raw = fits.getdata(path, 1, memmap=False)
    raw = raw[np.isfinite(raw["TIME"])]
    flux = raw[column][np.searchsorted(raw["TIME"], lc.time.value - 1e-8)].astype(float)
    np.testing.assert_allclose(lc.flux.value, flux / np.median(flux))
    assert len(lc) > 0.85 * np.isfinite(raw[column]).sum()


def test_cdips_magnitudes_and_mislabelled_times(shared):
    path = product(shared, "formats/*cdips*")
    with pytest.warns(KsintWarning, match="implausible"):
        lc = read(path)
    raw = fits.getdata(path, 1, memmap=False)
    np.testing.assert_allclose(lc.time.jd, raw["TMID_BJD"], rtol=0, atol=1e-8)
    expected = raw["IRM1"] - np.median(raw["IRM1"])
    np.testing.assert_allclose(-2.5 * np.log10(lc.flux.value), expected, atol=1e-8)


def test_pixel_file_uses_the_pipeline_aperture(shared):
    path = product(shared, "formats/*tpf*")
    lc = read(path, quality_bitmask="none")
    with fits.open(path) as hdus:
        flux = hdus[1].data["FLUX"][:, hdus[2].data & 2 > 0].sum(axis=1)
    flux = flux[np.isfinite(flux)]
    np.testing.assert_allclose(lc.flux.value, flux / np.median(flux), rtol=1e-6)
    np.testing.assert_allclose(lc["exposure"] * 86400, 1765.46, atol=0.01)


def test_k2sc_is_refused_with_advice_that_works(shared):
    path = product(shared, "formats/*k2sc*")
    with pytest.raises(ValueError, match="lightkurve cannot read"):
        read(path)
    lc = read(Table.read(path, hdu=1), flux_column="flux")
    assert isinstance(lc, lk.LightCurve) and lc.time.format == "bkjd" and len(lc) > 3000


def test_text_tables(shared):
    windows = read(shared / "data/hat-p-11/transits.csv")
    assert len(windows) == 30803 and len(set(windows["segment"])) == 14
    np.testing.assert_allclose(windows["exposure"] * 86400, 58.85, atol=0.01)
    assert read(product(shared, "formats/au_mic*"), "btjd").time.jd[0] == pytest.approx(
        2458325.3028
    )
    assert not read(product(shared, "formats/*qatar*"), "bjd").meta["ERRORS_ESTIMATED"]
