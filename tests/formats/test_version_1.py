"""Every release must read these files. Mend the reader, never the files. All are simulated."""

import shutil
from pathlib import Path

import emcee
import numpy as np
import pytest

import ksint_fit
from ksint_fit import KsintWarning, load_model, load_result, sample, survey
from tests.analysis.survey.stars import Scripted
from tests.formats import samples
from tests.formats.samples import SPOT

STORED = Path(__file__).parent / "v1"


def rounded_otherwise(lc):
    """The light curve as another processor might compute it."""
    signs = np.random.default_rng(1).choice([-np.inf, np.inf], (len(lc), len(lc["time"])))
    return {name: np.nextafter(lc[name], way) for name, way in zip(lc, signs, strict=True)}


def touched(lc):
    """The light curve with one flux changed by 0.1 ppm."""
    lc["flux"][30] += 1e-7
    return lc


def test_system_file():
    model = load_model(STORED / "system.toml")
    assert model.planets == (samples.PLANET,) and model.spots[0] == SPOT
    assert (model.region1_contrast.value, model.region1_spot2_radius.value) == (0.3, 4)
    assert (model.rp.fixed, model.rp.bounds, model.rp.prior.std()) == (False, (0.1, 0.2), 0.01)


@pytest.mark.parametrize("kind", ["fit", "sample", "comparison", "survey", "rotation"])
def test_a_folder_gives_its_class_which_prints_and_writes(kind, tmp_path):
    result = load_result(STORED / kind)
    assert isinstance(result, getattr(ksint_fit, f"{kind.title()}Result"))
    assert {"time", "flux", "flux_err"} <= set(result.data.colnames)
    assert str(load_result(result.write(tmp_path))) == str(result)


def test_fit():
    result = load_result(STORED / "fit")
    (row,) = result.table
    assert (row["parameter"], row["flag"]) == ("spot1_lon", "ok")
    assert row["value"] == result.model.spot1_lon.value == pytest.approx(SPOT.lon, abs=1)
    assert result.covariance[0, 0] == pytest.approx(row["value_err"] ** 2)
    assert result.chi2 == pytest.approx(np.sum((result.residuals / result.data["flux_err"]) ** 2))


def test_sample():
    result = load_result(STORED / "sample")
    assert (result.n_steps, result.seed, result.converged) == (50, 1, False)
    assert np.median(result.samples["spot1_lon"]) == pytest.approx(result.table["value"][0])
    assert result.table["value"][0] == pytest.approx(SPOT.lon, abs=1)


def test_comparison():
    result = load_result(STORED / "comparison")
    assert (result.best, list(result), result.method) == ("1 spot", samples.HYPOTHESES, "bic")
    assert result.spots["lon"][0] == pytest.approx(SPOT.lon, abs=4)
    assert len(result["1 spot"].samples) == 10 and len(result["1 spot"].flux) == 60


def test_survey():
    result = load_result(STORED / "survey")
    assert result.complete and result.transits["best"].tolist() == ["1 spot"] * 4
    np.testing.assert_allclose(result.spots["lon"], SPOT.lon + 27 * np.arange(4), atol=4)


def test_rotation():
    result = load_result(STORED / "rotation")
    assert result.rotation_period == pytest.approx(samples.ROTATION_PERIOD, abs=0.5)
    assert result.links["epoch"].tolist() == [0, 1, 2, 3]
    assert result.spots["lon"][0] == pytest.approx(SPOT.lon, abs=2)


def test_a_checkpoint_resumes_despite_rounding_but_not_on_other_data(tmp_path):
    path = shutil.copy(STORED / "chain.h5", tmp_path)
    before = emcee.backends.HDFBackend(path, read_only=True).get_chain()
    model, lc = samples.start(), samples.light_curve()
    model.a = np.nextafter(model.a.value, 0)
    with pytest.warns(KsintWarning, match="not converged"):
        result = sample(model, rounded_otherwise(lc), max_steps=75, checkpoint=path)
    assert result.n_steps == 75 and np.array_equal(result.sampler.get_chain()[:10], before)
    # The same statistical model gives the stored steps the scores that they had.
    stored = emcee.backends.HDFBackend(STORED / "chain.h5", read_only=True)
    scores = result.sampler.log_prob_fn(before[-1])
    np.testing.assert_allclose(scores, stored.get_log_prob()[-1], rtol=0, atol=1e-3)
    with pytest.raises(ValueError, match="other data"):
        sample(model, touched(lc), checkpoint=path)


def test_a_survey_resumes_despite_version_and_rounding_but_not_on_other_data(tmp_path):
    folder = shutil.copytree(STORED / "survey", tmp_path / "survey")
    record = folder / "result.json"
    text = record.read_text()
    assert '"ksint_fit": "0.1.0"' in text
    record.write_text(text.replace('"0.1.0"', '"0.0.1"'))
    (folder / "transits" / "target1_planet1_epoch2.json").unlink()
    model, lc, executor = samples.system(), samples.light_curve(4), Scripted()
    model.a = np.nextafter(model.a.value, 0)
    assert survey(model, rounded_otherwise(lc), folder, executor, **samples.SURVEY).complete
    assert executor.epochs == [2] and load_result(folder).complete
    before, after = load_result(STORED / "survey").hypotheses, load_result(folder).hypotheses
    assert after["n_params"].tolist() == before["n_params"].tolist()
    np.testing.assert_allclose(after["bic"], before["bic"], rtol=0, atol=0.1)
    assert '"format_version": 1' in record.read_text()
    with pytest.raises(FileExistsError, match="differs in data"):
        survey(model, touched(lc), folder, **samples.SURVEY)
