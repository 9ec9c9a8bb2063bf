"""The rain service's timing and revisions, on a simulated storm."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from consumers.rain.consumer import RainMemory
from streamer.bus import codec
from tests.support.storm import Stream, at, overpass, scan

PASSES = (0.25, 1.6, 3.99, 4.4)  # the third lies across the end of an hour


def inputs(minutes=30, hours=6):
    slots = np.arange(0, hours, minutes / 60).round(9).tolist()
    return [(t, tile) for t in slots for tile in scan(t)] + [(t, overpass(t)) for t in PASSES]


def forward(maps):
    return [whole for whole in maps if whole.product == "rain"]


def assert_same_maps(found, expected):
    for name, whole in expected.items():
        assert found[name].degraded == whole.degraded, name
        for field, values in whole.fields.items():
            np.testing.assert_array_equal(found[name].fields[field], values, f"{name} {field}")


@pytest.fixture(scope="module")
def in_order():
    return Stream().play(inputs(), until=5.5)


@pytest.mark.parametrize("minutes", [10, 30, 60])
def test_each_hour_goes_out_once_whatever_the_cadence(minutes):
    maps = Stream().play(inputs(minutes), until=6 - minutes / 60).maps
    issues = Counter((whole.product, whole.start) for whole in maps)
    assert set(issues.values()) == {1}
    assert [whole.start for whole in forward(maps)] == [at(hour) for hour in range(6)]
    assert all(whole.fields["precipitation"].max() > 2 for whole in forward(maps)[:5])


def test_an_hour_goes_out_as_soon_as_the_frame_at_its_end_is_whole():
    stream = Stream()
    stream.send(0.2, *scan(0))
    assert not stream.send(1.2, *scan(1, segments=[2]))
    published = stream.send(1.21, *scan(1, segments=[1]))
    assert [(whole.product, whole.start) for whole in published] == [
        ("rain", at(0)),
        ("rain_nowcast", at(1)),
    ]


def test_an_hour_waits_for_a_satellite_that_came_an_hour_before_but_not_past_the_deadline():
    stream = Stream()
    stream.send(0.2, *scan(0), *scan(0, "B"), overpass(0.1))
    assert not stream.send(1.2, *scan(1))
    assert forward(stream.send(1.5))[0].degraded == ("no imagery from B",)


@pytest.mark.parametrize("seed", range(3))
def test_late_shuffled_and_repeated_input_ends_in_the_same_maps(in_order, seed):
    chance = random.Random(seed)
    late = [(t + chance.uniform(0, 3), m) for t, m in inputs() for _ in range(chance.randint(1, 2))]
    stream = Stream().play(late, until=8.5)
    assert max(whole.revision for whole in stream.maps) > 0
    assert_same_maps(stream.last(), in_order.last())


def test_input_that_comes_after_a_flush_ends_in_the_same_maps(in_order):
    stream = Stream()
    stream.send(2.5, *(m for t, m in inputs() if t <= 2.5), flush=True)
    stream.send(5.5, *(m for t, m in inputs() if t > 2.5), flush=True)
    assert_same_maps(stream.last(), in_order.last())


def test_a_burst_of_late_files_makes_one_revision():
    stream = Stream()
    for hour in range(5):
        stream.send(hour, *scan(hour))
    for seconds, time in enumerate(PASSES[:3], 1):
        stream.send(4 + seconds / 360, overpass(time))
    for minutes in range(2, 20):
        stream.send(4 + minutes / 60)
    assert [whole.revision for whole in forward(stream.maps) if whole.start == at(3)] == [0, 1]


def test_data_past_the_horizon_is_reported_and_changes_nothing():
    stream = Stream()
    for hour in range(15):
        stream.send(hour, *scan(hour))
    stream.send(14.1)
    assert not stream.send(14.2, overpass(1.5)) + stream.send(14.3)
    assert [(r.reason, r.source) for r in stream.rejected] == [
        ("too_late", "GPM GMI overpass of 2024-01-10 01:30")
    ]


def test_a_silent_feed_gives_flagged_hours_that_are_unknown_and_not_dry():
    stream = Stream(exercise=False)
    maps = forward([whole for hours in (0.1, 1.5, 2.5) for whole in stream.send(hours)])
    assert [whole.start for whole in maps] == [at(0), at(1)]
    assert "no infrared imagery" in maps[0].degraded
    assert np.isnan(maps[0].fields["precipitation"]).all()


def test_a_missing_segment_is_flagged():
    stream = Stream()
    stream.send(0.5, *scan(0), *scan(0.5, segments=[1]), overpass(0.1))
    assert forward(stream.send(1, *scan(1)))[0].degraded == ("segments missing from A",)


def test_no_hours_are_made_up_across_a_jump_of_years():
    stream, later = Stream(), 24 * 1000
    stream.send(0.5, *scan(0.5))
    stream.send(later + 0.5, *scan(later + 0.5))
    stream.send(later * 2)
    assert [whole.start for whole in forward(stream.maps)] == [at(0), at(later)]


def test_memory_stops_growing_after_the_horizon():
    stream, sizes = Stream(nowcast_hours=0), {}
    for hour in range(48):
        stream.send(hour, *scan(hour), overpass(hour))
        sizes[hour] = len(codec.dumps(stream.consumer.snapshot()))
    assert sizes[47] < 1.1 * sizes[23]


def test_a_restored_consumer_goes_on_as_if_it_had_never_stopped(in_order):
    stream = Stream()
    for step in range(34):
        stream.send(step / 6, *(m for t, m in inputs() if step - 1 < t * 6 <= step))
        stored = codec.dumps(stream.consumer.snapshot())
        stream.consumer = stream.build()
        stream.consumer.restore(codec.build(RainMemory, codec.loads(stored)))
    stream.send(5.5, flush=True)
    assert_same_maps(stream.last(), in_order.last())


def test_the_whole_family_has_distinct_names_and_sounders_stay_out_of_half():
    stream = Stream(products=("MVK_RT", "MVK", "MV_RT", "MV"), sounders="both")
    timed = [*inputs(hours=2)[:-3], (1.2, overpass(1.2, sounder=True, peak=60))]
    maps = {
        name: m for (name, start), m in stream.play(timed, 1.5).last().items() if start == at(1)
    }
    assert len({next(iter(whole.fields)) for whole in maps.values()}) == len(maps) == 9
    with_sounders = maps["rain"].fields["precipitation"]
    assert with_sounders.max() > 1.3 * maps["rain_imagers"].fields["precipitation_imagers"].max()


def test_a_tile_on_another_grid_is_an_error_and_is_not_kept():
    stream, tile = Stream(), scan(0)[0]
    with pytest.raises(ValueError, match="does not line up"):
        stream.send(0, replace(tile, grid=replace(tile.grid, step=0.25)))
    assert not stream.send(2, flush=True)


def test_a_raised_horizon_never_remakes_hours_whose_input_was_let_go():
    stream = Stream()
    for hour in range(25):
        stream.send(hour, *scan(hour))
    stream.send(24.1)
    stream.restart(horizon_hours=24)
    assert not stream.send(24.2, overpass(3.2), *scan(3.5)) + stream.send(24.3)
    assert {(r.reason, "was raised" in r.cause) for r in stream.rejected} == {("too_late", True)}
    for hour in range(25, 30):
        stream.send(hour, *scan(hour))
    revised = forward(stream.send(29.1, overpass(13.2)) + stream.send(29.2))
    assert (revised[0].start, revised[0].revision, revised[0].degraded) == (at(13), 1, ())


def hour_one(slots, extra=()):
    """The map of 01:00, from half-hourly imagery of which these slots came."""
    tiles = [tile for slot in slots for tile in scan(slot)]
    stream = Stream()
    stream.send(2.5, *tiles, *extra, overpass(1.2), flush=True)
    return stream.last()["rain", at(1)]


@pytest.mark.parametrize(
    ("slots", "degraded", "used", "share"),
    [
        ((0, 0.5, 1, 1.5, 2), (), "A 01:00 01:30 02:00", 0),
        ((0, 0.5, 1, 2), ("infrared images missing from A",), "A 01:00 02:00", 1),
        ((0, 0.5, 2), ("no infrared image within the hour",), "A 02:00", 1),
        ((0, 0.5), ("no infrared imagery",), "none", 1),
        ((0, 1), (), "A 01:00", 0),
    ],
)
def test_a_map_states_the_images_that_it_used_and_lacked(slots, degraded, used, share):
    whole = hour_one(slots)
    assert whole.degraded == degraded
    assert whole.attributes["images_used"] == used
    assert whole.attributes["share_lacking_imagery"] == share
    assert whole.attributes["overpasses"] == "GPM GMI 01:12"


def test_a_missing_strip_affects_its_own_cells_unless_another_satellite_saw_them():
    half = scan(1.5, segments=[1])
    assert hour_one((0, 0.5, 1, 2), half).attributes["share_lacking_imagery"] == 0.5
    other = [tile for slot in (1, 1.5, 2) for tile in scan(slot, "B")]
    assert hour_one((0, 0.5, 1, 2), half + other).attributes["share_lacking_imagery"] == 0


def test_an_image_with_no_valid_pixel_is_no_image():
    blank = [replace(t, temperature=t.temperature * np.nan) for s in (1, 1.5, 2) for t in scan(s)]
    assert hour_one((0, 0.5), blank).degraded == ("no infrared imagery",)
