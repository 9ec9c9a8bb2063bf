import netCDF4
import numpy as np
import pytest

from consumers.retrievals.flags import Flag
from consumers.retrievals.segment import SegmentRetrievals
from consumers.retrievals.settings import RetrievalSettings
from consumers.weather import climatology
from streamer.earth.land import is_land
from streamer.imagers import Role
from tests.support.weather import strips_of


def retrieved(strip, bands):
    return SegmentRetrievals(RetrievalSettings()).begin(strip, bands)().whole()


@pytest.fixture(scope="module")
def sunrise(shared):
    return strips_of(*(shared / "data/imagers/abi").glob("*L1b*_s2019209*"))[0]


@pytest.fixture(scope="module")
def subtropics(shared):
    return strips_of(*(shared / "data/imagers/hsd").glob("*_B1[345]_*"))[1]


@pytest.mark.parametrize("roles", [(Role.WINDOW, Role.VISIBLE), (Role.WINDOW,)])
def test_the_mask_agrees_with_noaas_on_a_scan_that_it_was_not_fitted_on(shared, sunrise, roles):
    with netCDF4.Dataset(next((shared / "data/imagers/abi").glob("*ACM*"))) as file:
        theirs = np.asarray(file["BCM"][:])
    strip, bands = sunrise
    ours = retrieved(strip, {role: bands[role] for role in roles}).images["cloud"]
    shares = [f"{np.mean(test):.1%}" for test in (ours == theirs, ours > theirs, ours < theirs)]
    print(f"{', '.join(roles)}: agreement, false cloud and missed cloud are {shares}")
    assert np.mean(ours == theirs) >= 0.9


def test_the_window_alone_gives_opaque_tops_and_the_first_guess_of_water(sunrise):
    found = retrieved(*sunrise)
    clear = found.images["cloud"] == 0
    assert np.array_equal(found.images["water"][clear], found.images["water_guess"][clear])
    assert (found.marks[Flag.FIRST_GUESS][clear] == 1).all() and found.clear_sea is None
    assert found.flags == Flag.OPAQUE_CLOUD | Flag.CLIMATOLOGY | Flag.COLD_START
    cloudy = found.images["cloud"] == 1
    assert (np.isfinite(found.images["height"]) == cloudy).all()
    assert np.allclose(
        found.images["top_temperature"][cloudy], sunrise[1][Role.WINDOW][cloudy], atol=0.01
    )


def test_sunlight_is_dim_under_bright_cloud_with_the_visible_band_alone(sunrise):
    strip, bands = sunrise
    found = retrieved(strip, {Role.VISIBLE: bands[Role.VISIBLE]})
    assert not {"cloud", "height"} & found.images.keys()
    assert np.median(found.images["clear_sky_index"][bands[Role.VISIBLE] > 0.22]) < 0.3
    assert 0.8 < np.median(found.images["clear_sky_index"][bands[Role.VISIBLE] < 0.04]) < 1.1


@pytest.mark.parametrize("window", [Role.WINDOW, Role.LONG_WINDOW])
def test_himawari_has_clear_sea_with_a_winters_water_over_it(subtropics, window):
    strip, bands = subtropics
    found = retrieved(strip, {role: bands[role] for role in (window, Role.SPLIT)})
    lat, lon = strip.projection.locate(*np.nonzero(found.clear_sea))
    assert lat.size > 50_000 and is_land(lat, lon).mean() < 1e-3  # islets
    colder = climatology.sea_temperature(strip.time, lat, lon) - bands[window][found.clear_sea]
    assert np.percentile(colder, 99) < 8
    water = np.nanmedian(found.images["water"][found.clear_sea])
    print(f"{window}: {lat.size:,} pixels of clear sea, with a median of {water:.1f} mm")
    assert 15 < water < 35  # 18-27 mm is usual there in January
    assert np.isnan(found.images["water"][found.images["cloud"] != 0]).all()
    assert (np.isnan(found.images["cloud"]) == np.isnan(bands[window])).all()


@pytest.mark.parametrize(
    "files",
    ["abi/*L1b*s2019209*", "abi/*s2019335*", "abi*/*s2019335*", "abi/*s2019150*", "hsd/*_B1[35]_*"],
)
def test_every_clear_pixel_has_water_and_every_cloudy_one_a_top(shared, files):
    for strip, bands in strips_of(*(shared / "data/imagers").glob(files)):
        found = retrieved(strip, bands).images
        assert (np.isfinite(found["water"]) == (found["cloud"] == 0)).all()
        assert (
            np.isfinite(found["height"] + found["height_deviation"]) == (found["cloud"] == 1)
        ).all()
        assert 1 < np.nanmin(found["water"]) < np.nanmax(found["water"]) < 55
        assert np.isfinite(found["water_all_sky"] + found["water_error"]).all()
