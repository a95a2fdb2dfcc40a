"""Tables, arrays, files and plots."""

import json

import numpy as np
import pandas as pd
import pytest

import sbmlsens
from sbmlsens import Result, SbmlsensError
from tests.support import GENE, ROOT

pytestmark = pytest.mark.quick

COLUMNS = "output time parameter value method estimate stderr ci_low ci_high mean elasticity samples converged note"


@pytest.fixture(scope="module")
def result():
    return sbmlsens.sensitivity(GENE, ["P", "-M", "P > 5"], [10, 0, 2], samples=500)


def test_the_table_and_the_arrays_line_up(result):
    table = result.to_frame()
    assert list(table) == COLUMNS.split()
    assert result.estimate.shape == result.stderr.shape == (3, 4, 3)
    row = table.set_index(["output", "time", "parameter"]).loc["-M", 2, "gamma_R"]
    assert (result.estimate[2, 2, 1], result.stderr[2, 2, 1]) == (row["estimate"], row["stderr"])
    data = result.to_xarray()
    assert data["estimate"].dims == ("time", "parameter", "output")
    assert data["estimate"].sel(output="-M", time=2, parameter="gamma_R") == row["estimate"] > 0
    assert list(sbmlsens.simulate(GENE, 1, samples=5).to_frame()) == [
        "output",
        "time",
        "mean",
        "sd",
        "stderr",
        "samples",
    ]


def test_json_keeps_everything_and_is_enough_to_repeat_the_run(result, tmp_path):
    result.save(tmp_path / "run.json")
    json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    loaded = Result.load(tmp_path / "run.json")
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
    assert (loaded.seed, loaded.run, loaded.skipped) == (result.seed, result.run, result.skipped)
    keys = ("outputs", "times", "parameters", "values", "method", "samples", "seed")
    again = sbmlsens.sensitivity(GENE, **{key: loaded.run[key] for key in keys})
    assert again.to_frame().equals(result.to_frame()) and again.run["model"] == loaded.run["model"]


def test_format_version_1_opens():
    loaded = Result.load(ROOT / "tests" / "formats" / "result-1.json")
    assert list(loaded.to_frame()) == COLUMNS.split() and loaded.seed == 1
    assert loaded.estimate[:, :, 0] == pytest.approx(np.array([[0, 0], [3.93, -9.02]]), rel=0.1)
    assert loaded.run["options"] == {"paths": 10, "extension": 3, "group": None}
    assert np.isnan(loaded.to_frame()["elasticity"][0])


def test_other_formats(result, tmp_path):
    for name in ("a.csv", "a.TSV", "a.parquet"):
        result.save(tmp_path / name)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "a.parquet"), result.to_frame())
    for name, separator in (("a.csv", ","), ("a.TSV", "\t")):
        table = pd.read_csv(tmp_path / name, sep=separator, converters={"estimate": float})
        assert table["estimate"].equals(result.to_frame()["estimate"])
        assert list(table["output"].unique()) == ["P", "(-M)", "P > 5"]


def test_file_errors(result, tmp_path, monkeypatch):
    with pytest.raises(SbmlsensError, match="names no format"):
        result.save(tmp_path / "a.xlsx")
    for text in ("", "[]", '{"format": "other"}'):
        (tmp_path / "a.json").write_text(text)
        with pytest.raises(SbmlsensError, match="damaged"):
            Result.load(tmp_path / "a.json")
    (tmp_path / "a.json").write_text('{"format": "sbmlsens result", "version": 99}')
    with pytest.raises(SbmlsensError, match="Upgrade"):
        Result.load(tmp_path / "a.json")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(SbmlsensError, match="No space left"):
        result.save(tmp_path / "a.json")
    assert [p.name for p in tmp_path.iterdir()] == ["a.json"] and "99" in (tmp_path / "a.json").read_text()
