import shutil
import subprocess
from datetime import UTC, datetime, timedelta

import numpy as np
import xarray as xr

from amagumo.fitting.rain.cases import Feed, first_issues
from amagumo.fitting.rain.folders import read_case
from consumers.rain.science.filter import RainFilter
from tests.support.gridded import LAT, LON, imerg, saved, slope
from tests.support.needs import need
from tests.support.showers import clouds
from tests.support.simulation import write_merged_infrared


def test_imerg_from_nasas_subsetter_is_fitted_on(tmp_path):
    """The subsetter runs cdo, which puts latitude first and signs the file."""
    need(shutil.which("cdo"), "cdo is not installed")
    rain = slope() + np.arange(24)[:, None, None]
    whole = saved(imerg(rain, 30 * np.arange(24)).transpose("time", "lat", "lon"), tmp_path / "a")
    (case := tmp_path / "case").mkdir()
    subprocess.run(["cdo", "-s", "-f", "nc4", "splitsel,1", whole, case / "SUB."], check=True)
    for hour in range(12):
        time = datetime(2020, 3, 1, tzinfo=UTC) + timedelta(hours=hour)
        write_merged_infrared(case, time, np.full((2, 12, 12), 250.0), LAT, LON)
    np.testing.assert_allclose(read_case(case).rain, rain, rtol=1e-6)


def test_a_case_is_replayed_to_the_maps_that_run_makes_of_it(cli, tmp_path):
    (case := tmp_path / "case").mkdir()
    saved(imerg(slope() + np.zeros((24, 1, 1)), 30 * np.arange(24)), case / "truth")
    for hour in range(12):
        frames = np.stack([clouds((12, 12), 0, hour + half / 2, 1) - 35 for half in (0, 1)])
        time = datetime(2020, 3, 1, hour, tzinfo=UTC)
        write_merged_infrared(case / "ir", time, frames, LAT, LON)
    assert cli("run", case / "ir", "--output", tmp_path / "out").exit_code == 0
    files = sorted((tmp_path / "out/rain").rglob("*.nc"))
    made = [xr.load_dataset(file).precipitation.values[0] for file in files[:11]]
    read = read_case(case)
    rain_filter, watched = RainFilter(read.grid), []
    rain_filter.on_step = lambda step: watched.append(read.half_hour(step.start))
    replayed = [hour.rain for _, hour in first_issues(rain_filter, read, Feed())]
    assert watched == list(range(24))
    assert np.mean(made) > 1
    np.testing.assert_allclose(replayed[:11], made, rtol=0.01, atol=0.01)
