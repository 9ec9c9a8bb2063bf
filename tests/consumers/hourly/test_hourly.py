import random
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from prometheus_client import REGISTRY

from amagumo.simulation.imagery import Sector
from consumers.hourly.consumer import HourlyConsumer, HourlyState
from consumers.hourly.maps import hourly_maps
from consumers.hourly.settings import HourlySettings
from consumers.maps.assembler import Assembler
from consumers.retrievals.flags import Flag
from consumers.runtime import Site
from consumers.scans.tiles import retrieval_tiles
from streamer.bus import codec
from streamer.bus.messages import decode, encode
from streamer.bus.messages.scans import Strip
from streamer.bus.messages.stream import Rejected, Tick
from streamer.earth.grid import Bounds, Grid
from streamer.imagers import Role
from tests.support.imagery import NOON

GRID = Grid.covering(Bounds(179.8, 0, -179.8, 0.2), 0.1)
WHOLE_HOUR = range(0, 60, 10)


def tile(minute, platform="Himawari-9", longitude=140.7, number=1, count=1, **values):
    slot = NOON + timedelta(minutes=minute)
    time, view = slot + timedelta(minutes=5), Sector(longitude=longitude).projection
    strip = Strip(platform, "AHI", "FLDK", slot, number, count, time, 1, 1, view)
    values = {"coverage": 1, "flags": 0, "cloud": 0, **values}
    if "height" in values:
        values |= {"height_deviation": 500, "top_temperature": 250}
    fields = {name: np.full(GRID.shape, value, np.float32) for name, value in values.items()}
    (made,) = retrieval_tiles(strip, (Role.WINDOW,), GRID, fields, {"table_origin": platform})
    return decode(encode(made))


class Hourly:
    """The consumer, restarted from its snapshot before every batch."""

    def __init__(self, **settings):
        self.new = lambda: HourlyConsumer(HourlySettings(**settings), Site(GRID, Path()))
        self.consumer, self.assembler, self.rejected = self.new(), Assembler(), []

    def batch(self, minute, tiles=(), flush=False):
        saved, self.consumer = codec.dumps(self.consumer.snapshot()), self.new()
        self.consumer.restore(codec.build(HourlyState, codec.loads(saved)))
        tick = Tick(1, NOON + timedelta(minutes=minute), flush)
        made = [out for message in (*tiles, tick) for out in self.consumer.handle(message)]
        self.rejected += [message for message in made if isinstance(message, Rejected)]
        maps = (whole.unpack() for whole in map(self.assembler.add, made) if whole)
        return {whole.product: whole for whole in maps}


def value(maps, name):
    return float(maps[name].fields[name][0, 0])


def test_an_hour_goes_out_as_soon_as_its_scans_are_in():
    hourly = Hourly()
    assert not hourly.batch(55, [tile(minute, cloud=minute < 30) for minute in range(0, 50, 10)])
    maps = hourly.batch(62, [tile(50)])
    assert list(maps) == ["cloud_fraction"]
    assert value(maps, "cloud_fraction") == 0.5
    assert maps["cloud_fraction"].degraded == ()
    assert (maps["cloud_fraction"].fields["scan_count"] == 6).all()


@pytest.mark.parametrize(("longitude", "cloud"), [(140.7, 0), (105, 1)])
def test_the_mosaic_counts_only_where_no_scan_sees_well(longitude, cloud):
    mosaic = replace(tile(0, "GMGSI", cloud=1), sensor="GMGSI", satellite_longitude=None)
    maps = Hourly().batch(70, [mosaic, tile(0, longitude=longitude)], flush=True)
    assert value(maps, "cloud_fraction") == pytest.approx(cloud, abs=0.05 * cloud)


def test_himawaris_daily_gap_is_not_waited_for():
    maps = Hourly().batch(2, [tile(minute - 60) for minute in WHOLE_HOUR if minute != 40])
    assert maps["cloud_fraction"].start.hour == 2 and maps["cloud_fraction"].degraded == ()


def test_a_missing_strip_holds_the_hour_until_its_deadline_and_then_revises_it():
    hourly = Hourly()
    *early, late = [tile(m, number=n, count=2, cloud=m == 50) for m in WHOLE_HOUR for n in (1, 2)]
    assert not hourly.batch(84, early)
    first = hourly.batch(85)["cloud_fraction"]
    assert first.degraded == ("Himawari-9 FLDK: 5 of 6 scans, and part of 1",)
    labels = {"platform": "Himawari-9", "area": "FLDK"}
    assert REGISTRY.get_sample_value("amagumo_scan_completeness_ratio", labels) == 11 / 12
    second = hourly.batch(200, [late])["cloud_fraction"]
    assert (second.revision, second.degraded) == (1, ())
    assert not hourly.batch(300, [late])


def test_a_satellite_of_the_hour_before_is_waited_for():
    hourly = Hourly()
    hourly.batch(30, [tile(-60, "GOES-18", -137)])
    assert not hourly.batch(65, [tile(minute) for minute in WHOLE_HOUR])
    assert hourly.batch(66, [tile(minute, "GOES-18", -137) for minute in WHOLE_HOUR])


def test_water_is_a_mean_over_clear_sky_and_height_over_cloud():
    tiles = [
        tile(10, cloud=0.25, water=20, height=2000, flags=1),
        tile(40, cloud=0.75, water=40, height=10_000, flags=4),
    ]
    maps = Hourly().batch(60, tiles, flush=True)
    assert value(maps, "precipitable_water") == pytest.approx(25, abs=0.1)
    assert value(maps, "cloud_top_height") == pytest.approx(8000, abs=16)
    assert (maps["cloud_top_height"].fields["cloud_top_height_flag"] == 5).all()


def test_what_was_never_retrieved_is_missing_and_not_zero():
    maps = Hourly().batch(60, [tile(0, cloud=1, water=np.nan, height=3000)], flush=True)
    assert np.isnan(maps["precipitable_water"].fields["precipitable_water"]).all()


def test_the_satellite_with_the_steeper_view_prevails():
    views = [tile(0, "near", 180, cloud=1), tile(0, "far", 115, cloud=0)]
    whole = Hourly().batch(60, views, flush=True)["cloud_fraction"]
    assert 0.98 < whole.fields["cloud_fraction"].min() < 1
    assert whole.attributes["platform"] == whole.attributes["table_origin"] == "far; near"


@pytest.mark.parametrize("hours", [-3, 2, 3, 9])  # noon, the last hours of the day, and night
def test_sunlight_is_the_mean_over_the_hour_from_a_single_scan(hours):
    from pvlib import clearsky, irradiance, solarposition

    start = NOON + timedelta(hours=hours)
    times = pd.date_range(start + timedelta(seconds=30), periods=60, freq="min")
    zenith = solarposition.get_solarposition(times, GRID.lat[0], GRID.lon[0]).zenith
    season = irradiance.get_extra_radiation(times) / 1366.1
    expected = 0.5 * (clearsky.haurwitz(zenith).ghi * season).mean()
    maps = Hourly().batch(60 * hours + 60, [tile(60 * hours, clear_sky_index=0.5)], flush=True)
    assert value(maps, "solar_irradiance") == pytest.approx(
        expected, rel=0.02, abs=2 if expected else 0
    )


@pytest.mark.parametrize(("hours", "degraded"), [(0, ("visible",)), (9, ())])
def test_the_lack_of_the_visible_band_degrades_sunlight_by_day_alone(hours, degraded):
    light = {"clear_sky_index": 0.5, "direct_index": 0.125, "cloudless_index": 1, "flags": 16}
    tiles = [tile(60 * hours + minute, **light) for minute in WHOLE_HOUR]
    maps = Hourly().batch(60 * hours + 60, tiles)
    assert (maps["solar_irradiance"].degraded, maps["cloud_fraction"].degraded) == (degraded, ())
    fields = {name: values[0, 0] for name, values in maps["solar_irradiance"].fields.items()}
    assert list(fields)[:2] == ["solar_irradiance", "solar_irradiance_flag"]
    assert fields["solar_irradiance_flag"] == 16 * len(degraded)
    parts = [fields[f"solar_irradiance_{name}"] for name in ("direct", "diffuse", "clear_sky")]
    expected = fields["solar_irradiance"] * np.array([0.25, 0.75, 2])
    assert parts == pytest.approx(expected, abs=0.3)


def test_the_last_revision_does_not_depend_on_the_order_of_arrival():
    draw = random.Random(0)
    tiles = [
        tile(m, p, cloud=draw.random(), water=50 * draw.random()) for m in WHOLE_HOUR for p in "AB"
    ]
    tiles.append(replace(tile(0, "A", cloud=1, water=1), bands=(Role.WINDOW, Role.SPLIT)))
    expected = Hourly().batch(60, tiles[1:], flush=True)
    for _ in range(3):
        hourly, maps = Hourly(), {}
        for turn, one in enumerate(draw.sample(tiles * 2, 2 * len(tiles))):
            maps |= hourly.batch(90 + 5 * turn, [one])
        for name, whole in expected.items():
            np.testing.assert_equal(maps[name].fields, whole.fields)


@pytest.mark.parametrize(("minute", "settings"), [(14 * 60, {}), (90, {"late_strip_megabytes": 0})])
def test_a_strip_for_an_hour_that_is_no_longer_held_is_reported(minute, settings):
    hourly = Hourly(**settings)
    assert hourly.batch(minute, [tile(0)])
    assert not hourly.batch(minute + 10, [tile(10)])
    assert [rejected.reason for rejected in hourly.rejected] == ["too_late"]
    assert not hourly.consumer.snapshot().hours


@pytest.mark.parametrize(
    ("files", "region", "split"),
    [("hsd/*", "128,27,134,31", True), ("abi/*G16*", "-80,39,-74,43", False)],
)
def test_real_scans_give_every_product_that_their_bands_allow(
    cli, shared, tmp_path, files, region, split
):
    paths = map(str, (shared / "data/imagers").glob(files))
    assert cli("run", *paths, "--output", str(tmp_path), f"--region={region}").exit_code == 0
    ranges = {"cloud_fraction": (0, 1), "cloud_top_height": (0, 16e3), "solar_irradiance": (0, 900)}
    with xr.open_dataset(next((tmp_path / "precipitable_water").rglob("*.nc"))) as water:
        correction = abs(water["precipitable_water"] - water["precipitable_water_first_guess"])
        assert correction.count() and (correction.max() > 0.5) == split
    for name, (least, most) in ranges.items():
        (path,) = (tmp_path / name).rglob("*.nc")
        with xr.open_dataset(path) as product:
            values = product[name].values
        assert least <= np.nanmin(values) < np.nanmax(values) <= most
        assert name == "cloud_top_height" or np.isfinite(values).all()


def test_a_damaged_tile_fails_alone():
    hourly, damaged = Hourly(), tile(10)
    cloud = damaged.fields["cloud"]
    damaged.fields["cloud"] = replace(cloud, counts=replace(cloud.counts, data=b"damaged"))
    with pytest.raises(ValueError, match="damaged"):
        list(hourly.consumer.handle(damaged))
    assert value(hourly.batch(60, [tile(0, cloud=1)], flush=True), "cloud_fraction") == 1


def test_a_raised_horizon_does_not_remake_an_hour_from_one_late_strip():
    hourly = Hourly()
    assert hourly.batch(14 * 60, [tile(minute) for minute in WHOLE_HOUR])
    site = Site(GRID, Path(), horizon=timedelta(hours=24))
    hourly.new = lambda: HourlyConsumer(HourlySettings(), site)
    assert not hourly.batch(15 * 60, [tile(10, "B")], flush=True)
    assert [rejected.reason for rejected in hourly.rejected] == ["too_late"]


def test_a_gap_in_the_water_has_its_reason():
    gone = np.nan
    values = {
        "coverage": [1, 1, 0, 1],
        "cloud": [0, 1, gone, 0],
        "water": [30, gone, gone, gone],
        "water_all_sky": [30, 32, gone, gone],
        "flags": [Flag.CLOUD_EDGE, 0, 0, Flag.OPAQUE_CLOUD],
    }
    maps = {made.product: made for made in hourly_maps([tile(0, **values)], NOON, GRID, ())}
    water = maps["precipitable_water"]
    meanings = water.variables["precipitable_water_gap"].flags
    reasons = [meanings[code] for code in water.fields["precipitable_water_gap"][0]]
    assert reasons == ["none", "cloud", "not_observed", "no_split_window"]
    assert water.fields["precipitable_water_all_sky"][0, 1] == 32
    assert water.fields["precipitable_water_flag"][0, 0] == Flag.CLOUD_EDGE


def test_tiles_that_wait_on_disk_give_the_same_maps(tmp_path, monkeypatch):
    def maps(hourly):
        hourly.batch(55, [tile(minute, cloud=minute < 30) for minute in range(0, 50, 10)])
        (hour,) = hourly.consumer.snapshot().hours.values()
        kinds = {type(each.fields["cloud"].counts.data) for each in hour.tiles.values()}
        return kinds, value(hourly.batch(62, [tile(50)]), "cloud_fraction")

    assert maps(Hourly()) == ({bytes}, 0.5)
    monkeypatch.setattr("consumers.runtime.shelf.LEAST_BYTES", 1)
    monkeypatch.setattr("consumers.hourly.consumer._SHELVED_BYTES", 1)
    site, on_disk = Site(GRID, tmp_path), Hourly()
    site.state.mkdir()
    on_disk.new = lambda: HourlyConsumer(HourlySettings(), site)
    assert maps(on_disk) == ({memoryview}, 0.5)
