"""Target names, with lightkurve's search answered from local files."""

import inspect
from pathlib import Path

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from ksint_fit import KsintWarning, read
from tests.data.samples import BJD, assert_is_the_transit, mission_file

FILE = "1-2009350_lc.fits"  # lightkurve takes the year of a Kepler file from its name


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    """A real SearchResult, whose files already lie in lightkurve's download cache."""
    signature = inspect.signature(lk.search_lightcurve)

    class Archive:
        def __init__(self):
            self.rows, self.calls, self.failure = [], [], None

        def add(self, author, run, seconds, star=35516889, mission="TESS", distance=0.0):
            name = f"{author}-{run}-{seconds}-{star}"
            folder = tmp_path / "mastDownload" / mission / name
            folder.mkdir(parents=True)
            bjd = BJD[0] + 27 * (run - 1) + (BJD - BJD[0]) * seconds / 120
            path = mission_file(folder / FILE, mission, bjd=bjd, cadence=seconds / 86400)
            fits.setval(path, "OBJECT", value=str(star))
            kind, target = ("Sector", star) if mission == "TESS" else ("Quarter", f"kplr{star:09d}")
            self.rows.append(
                {"author": author, "mission": f"{mission} {kind} {run:02d}", "obs_id": name}
                | {"exptime": float(seconds), "distance": distance, "t_min": 58325.0}
                | {"obs_collection": mission, "productFilename": FILE, "description": "curve"}
                | {"project": mission, "target_name": str(target)}
            )

        def search(self, *args, **kwargs):
            self.calls.append(signature.bind(*args, **kwargs).arguments)
            if self.failure:
                raise self.failure
            rows = [row for row in self.rows if kwargs.get("author") in (None, row["author"])]
            for key, mission in (("quarter", "Kepler"), ("sector", "TESS")):
                rows = [row for row in rows if key not in kwargs or row["project"] == mission]
            return lk.SearchResult(Table(rows) if rows else None)

    fake = Archive()
    monkeypatch.setattr(lk, "search_lightcurve", fake.search)
    monkeypatch.setattr(lk.SearchResult, "_default_download_dir", lambda self: str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return fake


@pytest.mark.parametrize("name", ["HAT-P-11", "wasp-19 b", "TIC 35516889", "AU Mic", "KOI-3.01"])
def test_a_name_is_searched_and_short_cadence_preferred(archive, name):
    archive.add("SPOC", 1, 1800)
    archive.add("SPOC", 1, 120)
    assert_is_the_transit(read(name))
    assert archive.calls == [{"target": name}]


def test_each_sector_gets_its_own_shortest_cadence(archive):
    for sector, seconds in [(1, 120), (1, 1800), (2, 600)]:
        archive.add("SPOC", sector, seconds)
    lc = read("Proxima Centauri", sector=[1, 2])
    assert sorted(set((lc["exposure"] * 86400).round())) == [120, 600]
    assert archive.calls == [{"target": "Proxima Centauri", "sector": [1, 2]}]


def test_several_pipelines(archive):
    archive.add("QLP", 1, 1800)
    archive.add("TESS-SPOC", 1, 120)
    with pytest.raises(ValueError, match="QLP, TESS-SPOC; choose one with author"):
        read("WASP-19")
    assert_is_the_transit(read("WASP-19", author="TESS-SPOC"))
    archive.add("SPOC", 1, 120)
    with pytest.warns(KsintWarning, match="using SPOC and not QLP, TESS-SPOC"):
        assert_is_the_transit(read("WASP-19"))


def test_no_result():
    with pytest.raises(ValueError, match="no light curve for 'HAT-P-11', quarter=0"):
        read("HAT-P-11", quarter=0)


def test_no_network(archive):
    archive.failure = OSError("unreachable")
    with pytest.raises(ConnectionError, match=r"unreachable.*check the network"):
        read("HAT-P-11")


def test_a_damaged_download(archive, tmp_path):
    archive.add("SPOC", 1, 120)
    next(tmp_path.rglob(FILE)).write_bytes(b"")
    with pytest.raises(
        ConnectionError, match=r"SPOC-1-120-35516889.1-2009350_lc\.fits is corrupt.*delete"
    ):
        read("WASP-19")


@pytest.mark.parametrize(
    "path",
    ["HAT-P-11.csv", "lc.fit", "data/HAT-P-11", "lightcurve", "hat_p_11", "", Path("HAT-P-11")],
)
def test_a_missing_file_never_starts_a_search(archive, path):
    with pytest.raises(FileNotFoundError if path else IsADirectoryError):
        read(path)
    with pytest.raises(FileNotFoundError):
        read("kplr.fits", quarter=3)
    assert not archive.calls


def test_a_forgotten_suffix_is_pointed_out(archive):
    Path("WASP-19.csv").touch()
    with pytest.raises(FileNotFoundError, match=r"did you mean 'WASP-19\.csv'"):
        read("WASP-19")
    assert not archive.calls


def test_only_the_nearest_star_is_read(archive):
    archive.add("SPOC", 1, 20, star=7, distance=3.0)
    archive.add("SPOC", 1, 120, star=8)
    with pytest.warns(KsintWarning, match="using TIC 8.*not TIC 7"):
        assert_is_the_transit(read("WASP-19"))
    assert read("TIC 7").meta["OBJECT"] == "7"


def test_a_neighbour_never_stands_in_for_a_numbered_star(archive):
    archive.add("SPOC", 1, 120, star=7)
    with pytest.raises(ValueError, match="only for its neighbour TIC 7"):
        read("TIC 8")
    archive.add("QLP", 1, 1800, star=8)
    with pytest.warns(KsintWarning, match="neighbour TIC 7; another pipeline"):
        assert read("TIC 8", author="SPOC").meta["OBJECT"] == "8"


def test_long_cadence_fills_the_months_that_short_cadence_lacks(archive):
    archive.add("Kepler", 3, 60, mission="Kepler")
    archive.add("Kepler", 3, 1800, mission="Kepler")
    with pytest.warns(KsintWarning, match="1 of the 3 months"):
        lc = read("Kepler-3", quarter=3)
    seconds, rows = np.unique((lc["exposure"] * 86400).round(), return_counts=True)
    assert (seconds.tolist(), rows.tolist()) == ([60, 1800], [200, 192])


def test_two_missions_are_read_and_absent_runs_named(archive):
    archive.add("Kepler", 3, 1800, mission="Kepler")
    archive.add("SPOC", 14, 120)
    with pytest.warns(KsintWarning, match="for sector 15, 41"):
        lc = read("Kepler-3", quarter=3, sector=[14, 15, 41])
    assert (len(lc), lc.meta["MISSION"]) == (400, "Kepler, TESS")
