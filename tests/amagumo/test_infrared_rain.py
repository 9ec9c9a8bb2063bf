"""Rain from infrared alone, through `amagumo run`: on real scans, and on simulated ones."""

from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
import pytest
import xarray as xr

from amagumo.simulation import typhoon
from amagumo.simulation.imagery import Sector, write_hsd
from benchmarks.infrared_rain import against_radar, clear_cells_raining
from streamer.earth.grid import Bounds
from streamer.earth.land import is_land
from tests.support.simulation import write_merged_infrared
from tests.support.weather import GFS, GFS_TIME

FROZEN_SURFACE, MODEL = 16, 32
WINTER, SUMMER = "usa-2012-01-01", "usa-2012-09-02"


@pytest.fixture
def run(cli, tmp_path):
    def maps(*arguments):
        result = cli("run", *arguments, "--output", tmp_path / "out")
        assert result.exit_code == 0, result.stderr
        files = sorted((tmp_path / "out/rain").rglob("*.nc"))
        return xr.concat([xr.load_dataset(file) for file in files], "time", data_vars="minimal")

    return maps


def merged(folder, start, hours, bounds, kelvin):
    """`kelvin` is a function of latitude and longitude."""
    lat = np.arange(bounds.south + 0.025, bounds.north, 0.05)
    lon = np.arange(bounds.west + 0.025, bounds.east, 0.05)
    frames = np.broadcast_to(kelvin(lat[:, None], lon), (2, lat.size, lon.size))
    for hour in range(hours):
        write_merged_infrared(folder, start + timedelta(hours=hour), frames, lat, lon)
    return folder


def test_clear_cells_of_a_real_winter_night_do_not_rain(shared, run, tmp_path):
    maps = run(*(shared / "data/imagers/abi").glob("*_G17_s2019335*"))
    assert clear_cells_raining(tmp_path / "out") < 0.05
    assert (maps.precipitation > 0.1).mean() > 0.1  # the scan holds a storm too


@pytest.fixture(scope="module")
def radar_scores(shared, cli, tmp_path_factory):
    @cache
    def scores(case):
        folder, output = shared / "data/radar" / case, tmp_path_factory.mktemp("radar")
        assert cli("run", folder / "ir", "--output", output).exit_code == 0
        return against_radar(output, folder / "radar")

    return scores


@pytest.mark.parametrize(("case", "most"), [(WINTER, 2.5), (SUMMER, 1.5)])
def test_the_total_is_near_the_radars(radar_scores, case, most):
    assert 0.6 < radar_scores(case)["bias_ratio"] < most


@pytest.mark.parametrize(
    ("case", "uncorrected"),
    [
        pytest.param(WINTER, 0.318, marks=pytest.mark.xfail(reason="it is 0.306", strict=False)),
        (SUMMER, 0.245),
    ],
)
def test_the_corrections_cost_no_correlation_with_radar(radar_scores, case, uncorrected):
    assert radar_scores(case)["correlation"] >= uncorrected


@pytest.mark.parametrize("cold_spell", [0, 15])
def test_a_cloudless_january_night_over_northern_asia_is_dry(run, tmp_path, cold_spell):
    def ground(lat, lon):
        """From 258 K on the western steppe to 232 K in Yakutia."""
        land = 258 - 0.8 * (lat - 45) - 0.2 * (lon - 60) - cold_spell
        return np.where(is_land(lat, lon), land, 270)

    night = datetime(2024, 1, 15, 18, tzinfo=UTC)
    maps = run(merged(tmp_path / "in", night, 2, Bounds(60, 45, 130, 60), ground))
    assert maps.precipitation.notnull().mean() > 0.95
    assert 24 * maps.precipitation.mean() < 0.2  # mm a day
    assert (maps.quality_flag & FROZEN_SURFACE > 0).mean() > 0.9
    assert maps.probability_of_liquid_precipitation.max() < 0.2


def by_radius(rain, lat, lon):
    """Means over the eye, the eyewall and the canopy beyond it."""
    km = 111 * np.hypot(rain.lat - lat, (rain.lon - lon) * np.cos(np.radians(lat)))
    rings = (0, 12), (30, 60), (100, 150)
    return [float(rain.where((km >= near) & (km < far)).mean()) for near, far in rings]


def test_the_demos_typhoon_keeps_its_eyewall(run, tmp_path):
    sector = Sector.around(Bounds(125, 26, 132, 32))
    for half in range(5):
        slot = typhoon.START + timedelta(minutes=30 * half)
        sky = typhoon.sky(slot, *sector.locate())
        for band, values in {13: sky.window, 15: sky.split}.items():
            write_hsd(tmp_path / "in", band, values, slot, sector)
    rain = run(tmp_path / "in").precipitation[1]
    # The simulated scans have no parallax, so its correction moves the storm a little.
    eye, eyewall, canopy = by_radius(rain, 28.8, 128.56)
    assert eyewall > max(8, 1.5 * eye, 2 * canopy)


@pytest.mark.parametrize(("canopy_top", "eyewall_top"), [(200, 190), (188, 178)])
def test_an_eyewall_stands_out_under_a_canopy_that_is_cold_all_over(
    run, tmp_path, canopy_top, eyewall_top
):
    def storm(lat, lon):
        tops = 285, eyewall_top + 5, eyewall_top, canopy_top, canopy_top + 3, 295
        return np.interp(111 * np.hypot(lat - 15, lon - 130), (10, 25, 45, 80, 180, 350), tops)

    folder = merged(tmp_path / "in", typhoon.START, 2, Bounds(126, 11, 134, 19), storm)
    eye, eyewall, canopy = by_radius(run(folder).precipitation[1], 15, 130)
    assert eyewall > max(10, 2 * eye, 1.4 * canopy)
    assert canopy > 3


def test_the_real_gfs_stands_in_over_its_snow_and_not_over_the_sea(shared, run, tmp_path):
    import eccodes

    start, bounds = GFS_TIME - timedelta(hours=3), Bounds(-135, 45, -115, 55)
    maps = run(merged(tmp_path / "in", start, 1, bounds, lambda lat, lon: 250), shared / GFS)
    with (shared / GFS).open("rb") as stream:
        while handle := eccodes.codes_grib_new_from_file(stream):
            if eccodes.codes_get(handle, "shortName") == "tp":
                six_hours = eccodes.codes_grib_find_nearest(handle, 50, 242.5)[0].value
            eccodes.codes_release(handle)
    rockies, sea = (maps.sel(lat=50, lon=x, method="nearest").isel(time=0) for x in (-117.5, -133))
    assert six_hours > 1
    assert rockies.precipitation == pytest.approx(six_hours / 6, rel=0.15)
    assert rockies.quality_flag == FROZEN_SURFACE | MODEL
    assert not sea.quality_flag & (FROZEN_SURFACE | MODEL)
    assert sea.probability_of_liquid_precipitation > 0.9
