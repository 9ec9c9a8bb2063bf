"""Simulated scans, in real formats, through the scan consumer."""

import itertools
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
import zstandard

from amagumo.simulation.imagery import Sector, write_hsd
from consumers.retrievals.scene import Scene
from consumers.runtime import Site
from consumers.scans.calibration import calibrate
from consumers.scans.consumer import ScanConsumer, ScanState
from consumers.scans.settings import ScansSettings
from consumers.scans.tiles import infrared_tiles
from streamer.bus import codec
from streamer.bus.messages import encode
from streamer.bus.messages.gridded import ClearSea, InfraredTile
from streamer.bus.messages.retrievals import RetrievalTile
from streamer.bus.messages.stream import Rejected, Tick
from streamer.bus.packed import Packed
from streamer.earth.grid import GSMAP_BOUNDS, Bounds, Grid
from streamer.imagers import Role
from tests.support.imagery import NOON, messages_of, scan_of

SECTOR = Sector.around(Bounds(160, 24, 161.5, 25.5))  # open sea
CLOUDY = np.hypot(*(np.indices(SECTOR.shape) - 25)) < 12
BANDS = {
    13: np.where(CLOUDY, 230, 297.0),
    14: np.where(CLOUDY, 229, 296.5),
    15: np.where(CLOUDY, 225, 294.0),
    3: np.where(CLOUDY, 0.7, 0.04),
}


@pytest.fixture
def scan(tmp_path):
    return scan_of(tmp_path, BANDS, SECTOR)


def consumer(bounds=GSMAP_BOUNDS, step=0.1, **settings):
    return ScanConsumer(ScansSettings(**settings), Site(Grid.covering(bounds, step), Path()))


def batch(scans, minutes, *bands, flush=False):
    tick = Tick(1, NOON + timedelta(minutes=minutes), flush)
    return [out for message in (*itertools.chain(*bands), tick) for out in scans.handle(message)]


def only(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def test_calibration_is_a_look_up_with_gaps_for_fill_and_for_lines_that_never_came(scan):
    counts = np.random.default_rng(0).integers(0, 300, (10, SECTOR.columns)).astype(np.uint16)
    table = np.linspace(140, 340, 256, dtype=np.float32)
    segment = replace(scan[13][0], line=5, counts=Packed.of(counts), table=Packed.of(table))
    expected = np.full((20, SECTOR.columns), np.nan)
    expected[5:15] = np.append(np.where(table < 150, np.nan, table), np.nan)[counts.clip(0, 256)]
    crop = slice(3, 12), slice(7, 30)
    plain = Packed("<u2", counts.shape, "zstd", zstandard.compress(counts.tobytes()))
    for packed in (segment, replace(segment, counts=plain)):
        np.testing.assert_array_equal(calibrate([packed], crop), expected[crop])


def test_a_strip_with_its_bands_gives_infrared_retrievals_and_clear_sea(scan):
    made = batch(consumer(), 1, scan[15], scan[3], scan[13])
    (infrared,), (tile,), (sea,) = (only(k, made) for k in (InfraredTile, RetrievalTile, ClearSea))
    assert np.nanmin(infrared.temperature) == pytest.approx(230, abs=1)
    assert tile.bands == (Role.WINDOW, Role.SPLIT, Role.VISIBLE)
    cloud, coverage = (tile.fields[name].unpack() for name in ("cloud", "coverage"))
    assert np.nansum(cloud * coverage) / coverage.sum() == pytest.approx(CLOUDY.mean(), abs=0.02)
    np.testing.assert_allclose(sea.window[sea.clear_share > 0], 297, atol=0.05)
    np.testing.assert_allclose(sea.split_difference[sea.clear_share > 0], 3, atol=0.05)
    assert (sea.clear_share[cloud == 1] == 0).all()


def test_the_infrared_is_out_before_water_and_sunlight_are_begun(scan, monkeypatch):
    expected, scans, tick = batch(consumer(), 1, *scan.values()), consumer(), Tick(1, NOON)
    with monkeypatch.context() as early:
        for name in ("water", "sunlight"):
            early.delattr(Scene, name)
        made = [out for segment in itertools.chain(*scan.values()) for out in scans.handle(segment)]
        made += scans.urgent(tick)
    assert list(map(type, made)) == [InfraredTile]
    assert list(map(encode, [*made, *scans.handle(tick)])) == list(map(encode, expected))


@pytest.mark.parametrize("broken", ["clouds", "water"])
def test_a_failed_retrieval_is_reported_and_costs_rain_nothing(scan, monkeypatch, broken):
    monkeypatch.delattr(Scene, broken)
    made = batch(consumer(), 1, *scan.values())
    (infrared,), (tile,), _ = (only(k, made) for k in (InfraredTile, RetrievalTile, Rejected))
    assert len(only(Rejected, made)) == 1 and not tile.fields
    assert np.nanmin(infrared.temperature) == pytest.approx(230, abs=1)


def test_a_copy_taken_within_a_batch_keeps_the_strips_that_are_under_way(scan):
    scans, copy = consumer(), consumer()
    made = [out for segment in itertools.chain(*scan.values()) for out in scans.handle(segment)]
    copy.restore(codec.build(ScanState, codec.loads(codec.dumps(scans.snapshot()))))
    expected = batch(consumer(), 1, *scan.values())
    assert list(map(encode, made + batch(copy, 1))) == list(map(encode, expected))


def test_parallax_moves_the_cloud_towards_the_satellite(scan):
    def middle(**settings):
        (tile,) = only(InfraredTile, batch(consumer(**settings), 1, *scan.values()))
        cold = np.nan_to_num(297 - tile.temperature) * (tile.coverage > 0)
        return np.array([cold.sum(1) @ tile.grid.lat, cold.sum(0) @ tile.grid.lon]) / cold.sum()

    north, east = middle() - middle(parallax=False)
    assert -0.12 < north < -0.03 and -0.12 < east < -0.03  # about 11 km high, seen at 36°


def test_a_strip_waits_for_a_band_and_then_goes_on_without_it(scan):
    scans = consumer()
    assert batch(scans, 1, scan[13]) == batch(scans, 4) == []
    (tile,) = only(RetrievalTile, batch(scans, 6))
    assert "height" in tile.fields and tile.bands == (Role.WINDOW,)
    assert batch(scans, 7) == []


def test_a_band_that_the_feed_does_not_bring_is_waited_for_only_once(scan, tmp_path):
    scans = consumer()
    assert batch(scans, 1, scan[13], scan[15]) == []
    batch(scans, 10)
    later = scan_of(tmp_path, BANDS, SECTOR, NOON + timedelta(minutes=10))
    assert only(InfraredTile, batch(scans, 11, later[13], later[15]))


FURTHER = {7: 298.0, 8: 240.0, 10: 260.0, 11: 294.0, 16: 280.0}


def night(folder, minutes):
    slot = NOON + timedelta(hours=11, minutes=minutes)
    return scan_of(folder, BANDS | FURTHER, SECTOR, slot)


def band_counts(messages):
    return [len(tile.bands) for tile in only(RetrievalTile, messages)]


def test_further_bands_that_trickle_in_cost_one_more_pass_and_are_then_waited_for(tmp_path):
    scans, first, second = consumer(), night(tmp_path, 0), night(tmp_path, 10)
    assert band_counts(batch(scans, 661, first[13], first[15])) == [2]
    for step, band in enumerate((7, 8, 10)):
        assert batch(scans, 662 + step, first[band]) == []
    assert band_counts(batch(scans, 669)) == [5]
    assert batch(scans, 671, second[13], second[15], second[7], second[8]) == []
    assert band_counts(batch(scans, 672, second[10])) == [5]
    assert batch(scans, 680) == []


def test_further_bands_that_stop_are_soon_neither_waited_for_nor_kept_room_for(tmp_path):
    scans = consumer()
    assert band_counts(batch(scans, 661, *night(tmp_path, 0).values())) == [7]
    for minutes in (30, 40, 50):
        later = night(tmp_path, minutes)
        assert band_counts(batch(scans, 661 + minutes, later[13], later[15])) == [2]
    assert len(scans.snapshot().collected.open) == 1


@pytest.mark.parametrize("order", [(2, 3), (3, 2)])
def test_of_two_visible_bands_the_red_one_is_used(tmp_path, scan, order):
    green = [replace(s, wavelength=0.51) for s in scan_of(tmp_path, {3: 0.3}, SECTOR)[3]]
    both, scans = scan | {2: green}, consumer()
    batch(scans, 1, both[13], both[15], both[order[0]])
    made = batch(scans, 2, both[order[1]])
    assert only(RetrievalTile, made) == only(RetrievalTile, batch(consumer(), 1, *scan.values()))


def test_rain_waits_only_a_minute_for_the_visible_band(scan):
    scans = consumer()
    assert batch(scans, 0.5, scan[13], scan[15]) == []
    assert only(InfraredTile, batch(scans, 2))


def test_no_visible_band_is_waited_for_at_night(tmp_path):
    night = scan_of(tmp_path, BANDS, SECTOR, NOON + timedelta(hours=11))
    assert only(InfraredTile, batch(consumer(), 661, night[13], night[15]))


@pytest.mark.parametrize(
    ("band", "infrared", "field"), [(14, 1, "height"), (3, 0, "clear_sky_index")]
)
def test_without_the_window_band_the_others_give_what_they_can(scan, band, infrared, field):
    made = batch(consumer(), 1, scan[band], flush=True)
    assert len(only(InfraredTile, made)) == infrared
    assert np.isfinite(only(RetrievalTile, made)[0].fields[field].unpack()).any()


@pytest.mark.parametrize("order", [(13, 15, 3, 14), (3, 14, 15, 13), (15, 13, 13, 14, 3, 15)])
def test_late_and_repeated_bands_end_in_the_same_tiles_across_restarts(scan, order):
    expected, made, scans = batch(consumer(), 1, *scan.values()), [], consumer()
    for turn, band in enumerate(order):
        made += batch(scans, 10 * turn, scan[band], flush=True)
        saved, scans = codec.dumps(scans.snapshot()), consumer()
        scans.restore(codec.build(ScanState, codec.loads(saved)))
    assert {type(m): encode(m) for m in made} == {type(m): encode(m) for m in expected}


def test_a_band_is_reported_when_it_is_too_late_to_use(scan):
    scans = consumer(late_band_megabytes=0)
    batch(scans, 1, scan[13], flush=True)
    (dropped,) = batch(scans, 20, scan[13], scan[15])
    assert dropped.reason == "too_late" and "late_band_megabytes" in dropped.cause
    batch(scans, 13 * 60)
    assert not scans.snapshot().collected.closed
    (old,) = batch(scans, 13 * 60, scan[13])
    assert "more than 12 hours late" in old.cause


def test_a_strip_outside_the_region_still_counts_towards_its_scan(scan):
    made = batch(consumer(Bounds(100, 0, 101, 1)), 1, *scan.values())
    assert [(type(tile), tile.grid.rows) for tile in made] == [
        (InfraredTile, 0),
        (RetrievalTile, 0),
    ]


def test_a_damaged_strip_is_rejected_by_name_and_the_next_goes_on(tmp_path):
    first, second = scan_of(tmp_path, {13: 280.0}, SECTOR, segments=2)[13]
    damaged = replace(first, counts=replace(first.counts, data=first.counts.data[:-3]))
    made = batch(consumer(), 1, [damaged, second], flush=True)
    assert [r.source for r in only(Rejected, made)] == ["Himawari-9 FLDK 2024-07-01 03:00, strip 1"]
    assert [tile.segment for tile in only(InfraredTile, made)] == [2]


def test_noise_on_a_fine_grid_is_cut_into_messages_that_fit(tmp_path):
    sector = Sector(2000, 2000, 180, 1500)
    noise = np.random.default_rng(0).uniform(200, 300, sector.shape)
    segments = messages_of(*write_hsd(tmp_path, 13, noise, NOON, sector))
    tiles = batch(consumer(step=0.02, retrieve=False), 1, segments)
    assert [tile.part for tile in tiles] == list(range(1, tiles[0].parts + 1)) != [1]
    assert max(len(encode(tile)) for tile in tiles) < 900_000


def test_an_infrared_tile_carries_the_mask_the_split_window_and_the_coldest_pixel(tmp_path):
    window = BANDS[13].copy()
    window[25, 25] = 195  # a tower of one pixel, among about 25 in its cell
    bands = scan_of(tmp_path, {13: window, 15: BANDS[15] + window - BANDS[13]}, SECTOR)
    (tile,) = only(InfraredTile, batch(consumer(parallax=False), 1, *bands.values(), flush=True))
    fields = {name: field.unpack() for name, field in tile.fields.items()}
    assert np.nanmin(fields["coldest"]) == pytest.approx(195, abs=1)
    assert (fields["coldest"] < 225).sum() == 1 and np.nanmin(tile.temperature) > 227
    for cells, cloud, difference in (
        (tile.temperature < 230.5, 1, 5),
        (tile.temperature > 296, 0, 3),
    ):
        np.testing.assert_allclose(fields["cloud"][cells], cloud, atol=0.01)
        np.testing.assert_allclose(fields["split_difference"][cells], difference, atol=0.3)


def test_infrared_tiles_of_noise_with_every_field_fit_a_record(scan):
    grid, random = Grid.covering(Bounds(60, -10, -140, 10), 0.1), np.random.default_rng(0)
    names = "window", "cloud", "split_difference", "coldest"
    fields = {name: 8000 * random.random(grid.shape, np.float32) for name in names}
    tiles = infrared_tiles(scan[13][0].strip, grid, fields, random.random(grid.shape, np.float32))
    assert max(len(encode(tile)) for tile in tiles) < 900_000
