"""`amagumo run` on rain grids. They are simulated, but for GSMaP over the Citarum."""

import csv
import gzip

import numpy as np
import pytest
import xarray as xr

from amagumo.operations import installation, pipeline
from tests.support.archives import LAT, LON, two_basins, write_record
from tests.support.basins import rain_rows
from tests.support.cases import archived
from tests.support.gridded import dataset, imerg


@pytest.fixture
def run(cli, tmp_path):
    basins = two_basins(tmp_path)
    return lambda *more: cli("run", *more, "-o", tmp_path / "out", "--basins", basins)


def west(tmp_path, column="rain_mm"):
    rows = (row for row in rain_rows(tmp_path / "out") if row["basin"] == "West")
    return [row[column] for row in rows]


def granule(folder, run, minute, rate):
    folder.mkdir(exist_ok=True)
    path = folder / f"3B-HHR{run}.MS.MRG.3IMERG.20200301.{minute:04}.V07B.nc4"
    imerg(rate, (minute,), LAT, LON).to_netcdf(path)
    return path


def test_half_hours_make_hours_marked_with_their_source(run, tmp_path, monkeypatch):
    monkeypatch.setattr("amagumo.operations.planning._MANY_FILES", 2)
    for minute, rate in (0, 100), (30, 140), (60, 2), (90, 4):
        granule(tmp_path / "in", "-E", minute, rate)
    assert run(tmp_path / "in").exit_code == 0
    assert west(tmp_path) == ["120", "3"]
    assert west(tmp_path, "source") == ["IMERG Early"] * 2
    for whole in archived(tmp_path / "out").values():
        assert "IMERG Early" in whole.attributes["source"]
    alerts = [path.read_text() for path in (tmp_path / "out/alerts").glob("2020*.xml")]
    assert alerts and all("<value>IMERG Early</value>" in text for text in alerts)


def test_coarse_three_hourly_maps_keep_their_rain_and_a_gap_is_not_dry(run, tmp_path):
    coarse = {"lat": 4.625 + 0.25 * np.arange(8), "lon": 9.625 + 0.25 * np.arange(9)}
    write_record(tmp_path / "in/a.nc", [1, 2], minutes=180, **coarse)
    write_record(tmp_path / "in/b.nc", [4], first=9, minutes=180, **coarse)
    done = run(tmp_path / "in")
    assert done.exit_code == 0
    assert "spread evenly" in done.stdout and "3 h have no map" in done.stdout
    assert west(tmp_path) == list("111222444")
    assert west(tmp_path, "rain_6h_mm")[5:] == ["9.000", "", "", ""]
    (day,) = (tmp_path / "out/rain_totals/daily").rglob("*.nc")
    np.testing.assert_allclose(xr.load_dataset(day).precipitation_amount, 21, rtol=1e-5)


def test_what_is_not_one_record_of_hours_is_refused(run, tmp_path):
    def refusal(*files):
        done = run(*files)
        assert done.exit_code == 2 and not list((tmp_path / "out").rglob("*.nc"))
        return done.stderr

    early, late = granule(tmp_path, "-E", 0, 1), granule(tmp_path, "-L", 30, 1)
    assert "IMERG Early" in (said := refusal(early, late)) and "IMERG Late" in said
    one, other = write_record(tmp_path / "v1.nc", [1, 1]), write_record(tmp_path / "v2.nc", [2, 2])
    assert "two versions" in refusal(one, other)
    assert "a day or less" in refusal(write_record(tmp_path / "pentad.nc", [1], minutes=7200))
    assert "none of these basins" in refusal(write_record(tmp_path / "far.nc", [1], lon=LON + 90))
    dataset("rain", 1, "", (0, 60), LAT, LON).to_netcdf(tmp_path / "bare.nc")
    assert "imported.unit" in refusal(tmp_path / "bare.nc")
    assert run(one).exit_code == 0
    assert "is made from CF netCDF" in run(early).stderr


def test_a_long_record_resumes_after_the_ledger_has_forgotten_it(run, tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "_TURN_SECONDS", 0)
    (tmp_path / "short.toml").write_text("[bus.retention_hours]\nledger = 6\n")
    write_record(tmp_path / "in/a.nc", [1] * 30)
    assert run(tmp_path / "in", "--config", tmp_path / "short.toml").exit_code == 0
    write_record(tmp_path / "in/b.nc", [2], first=30)
    done = run(tmp_path / "in")
    assert (done.exit_code, done.stderr) == (0, "")
    assert "Read 1 file" in done.stdout and "1 had been read before" in done.stdout
    assert west(tmp_path, "rain_24h_mm")[-1] == "25.000"
    assert set(west(tmp_path, "revision")) == {"0"}


def test_thresholds_are_not_fitted_for_less_than_a_map_covers(run, cli, tmp_path):
    write_record(tmp_path / "in/a.nc", np.arange(1, 9), minutes=180)
    run(tmp_path / "in")
    table = tmp_path / "thresholds.csv"
    options = "--basins", two_basins(tmp_path), "--percentiles", "30,60,90"
    done = cli("fit", "thresholds", tmp_path / "out", "-o", table, *options)
    assert done.exit_code == 0
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert min(int(row["hours"]) for row in rows) == 3
    assert "means of 3 h" in rows[0]["origin"]


def test_real_gsmap_drives_the_citarum_from_its_own_surroundings(cli, shared, tmp_path):
    import pyogrio
    import shapely

    basin, folder = shared / "data/basins/DAS_Citarum_Hulu.shp", shared / "data/gsmap"
    assert cli("run", folder, "-o", tmp_path, "--basins", basin).exit_code == 0
    assert max(installation.read(tmp_path).grid.shape) < 25
    rows = rain_rows(tmp_path)
    assert {row["source"] for row in rows} == {"GSMaP_MVK"}

    from pyproj import Transformer

    facts, _, shapes, _ = pyogrio.raw.read(basin)
    shape = shapely.union_all(shapely.from_wkb(shapes))
    west, south, east, north = shape.bounds
    x, y = np.meshgrid(np.linspace(west, east, 300), np.linspace(south, north, 300))
    inside = shapely.contains_xy(shape, x, y)
    to_degrees = Transformer.from_crs(facts["crs"], 4326, always_xy=True)
    lon, lat = to_degrees.transform(x[inside], y[inside])
    cells = ((60 - lat) * 10).astype(int), (lon * 10).astype(int)
    expected = [
        np.frombuffer(gzip.decompress(path.read_bytes()), "<f4").reshape(1200, 3600)[cells].mean()
        for path in sorted(folder.glob("*.gz"))
    ]
    assert len(expected) == 4 and sum(expected) > 0
    np.testing.assert_allclose([float(r["rain_mm"]) for r in rows], expected, 0.01, 0.002)
