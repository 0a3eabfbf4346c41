import json
import os

import numpy as np
import pytest
from astropy.table import Table

from ksint_fit import load_result
from ksint_fit.results.storage import read_folder, resolve_seed, write_folder

TABLES = {"numbers": Table({"x": [0.1, 1 / 3]})}


def test_a_folder_round_trips_in_strict_json(tmp_path):
    write_folder(tmp_path / "new", "trial", {"seed": np.int64(3), "odd": [np.inf]}, TABLES)
    record, tables = read_folder(tmp_path / "new")
    assert (record["seed"], float(record["odd"][0])) == (3, np.inf)
    assert record["versions"]["numpy"] == np.__version__
    assert tables["numbers"]["x"].tolist() == [0.1, 1 / 3]


def test_a_full_disk_leaves_the_earlier_result(tmp_path, monkeypatch):
    write_folder(tmp_path, "trial", {"seed": 1}, TABLES)
    before = {path: path.read_text() for path in tmp_path.iterdir()}
    calls = []

    def fill_up(descriptor):
        calls.append(descriptor)
        if len(calls) > 1:
            raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    with pytest.raises(OSError, match="No space"):
        write_folder(tmp_path, "trial", {"seed": 2}, {"numbers": Table({"x": [7]})})
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before


def test_foreign_folders_are_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"has no result\.json"):
        load_result(tmp_path)
    path = write_folder(tmp_path, "trial", {}, TABLES) / "result.json"
    with pytest.raises(FileExistsError, match="holds a trial result"):
        write_folder(tmp_path, "other", {}, {})
    with pytest.raises(NotADirectoryError):
        write_folder(path, "trial", {}, {})
    with pytest.raises(ValueError, match="'trial' result; upgrade"):
        load_result(tmp_path)
    (tmp_path / "numbers.ecsv").unlink()
    with pytest.raises(FileNotFoundError, match=r"lacks numbers\.ecsv"):
        read_folder(tmp_path)
    path.write_text(json.dumps({"kind": "trial", "format_version": 99}))
    with pytest.raises(ValueError, match="format version 99"):
        load_result(tmp_path)
    path.write_text("[]")
    with pytest.raises(ValueError, match="not a ksint_fit result"):
        load_result(tmp_path)


@pytest.mark.parametrize("seed", [-1, 1.5, "1", True])
def test_bad_seeds_are_refused(seed):
    with pytest.raises(ValueError, match="seed"):
        resolve_seed(seed)


@pytest.mark.parametrize(
    "name", ["#3", "# 3", "#", '#"a"', "007", "1e5", "nan", " a ", "a\n#b", "a\u2028b", "é, b"]
)
def test_names_stay_text(tmp_path, name):
    table = Table({"target": [name, "plain"], "x": [1.0, 2.0]})
    write_folder(tmp_path, "fit", {}, {"names": table})
    ours = read_folder(tmp_path)[1]["names"]
    for found in (ours, Table.read(tmp_path / "names.ecsv", encoding="utf-8")):
        assert (found["target"].tolist(), found["x"].tolist()) == ([name, "plain"], [1, 2])
    assert ours["target"].dtype.kind == table["target"].dtype.kind == "U"


def test_rows_with_a_bare_hash_are_read(tmp_path):
    table = Table({"target": ["#3", "b"]})
    write_folder(tmp_path, "fit", {}, {"names": table})
    table.write(tmp_path / "names.ecsv", overwrite=True)
    assert read_folder(tmp_path)[1]["names"]["target"].tolist() == ["#3", "b"]
