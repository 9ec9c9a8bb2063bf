"""Alerts between the hours. The basin's thresholds are 20 mm in 1 hour and 35 mm in 3."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from consumers.floods.state import FloodState
from streamer.bus import codec
from streamer.earth.grid import Bounds, Grid
from tests.support.basins import MINUTE, SMALL, Watch, rain_frame, rain_hour, rain_rows
from tests.support.product_maps import GRID, HOUR, START


@pytest.fixture
def watch(tmp_path):
    return Watch(tmp_path)


def whole_hour(watch, hour, *rates, mapped=None):
    """Six frames, and then their map. Gives the changes."""
    changes = [change for _, change in watch.frames(*rates, first=60 * hour + 10)]
    hourly = watch.rain(np.mean(rates) if mapped is None else mapped, first=hour)
    return changes + [change for _, change, _ in hourly]


def test_the_frame_that_passes_the_threshold_raises_the_alert_even_in_the_first_hour(watch):
    assert watch.frames(60, 54, 30, 0, 72) == [(30, "raised"), (50, "escalated")]
    raised, escalated = watch.alerts
    assert (raised.rain_mm, raised.hours, raised.threshold_mm) == (24, 1, 20)
    assert raised.until == raised.as_of == raised.onset == START + 30 * MINUTE
    assert not raised.complete  # the half hour before the first frame is not known
    assert (escalated.rain_mm, escalated.severity_since) == (36, START + 50 * MINUTE)


def test_a_total_runs_across_the_hour_and_is_held_against_the_hourly_ones(tmp_path):
    watch = Watch(tmp_path, quiet_hours=1)
    assert whole_hour(watch, 0, 12, 0, 0, 0, 36, 36) == []
    assert whole_hour(watch, 1, 36, 36, 0, 0, 0, 0) == ["raised"]
    [alert] = watch.alerts
    assert (alert.rain_mm, alert.until, alert.complete) == (24, START + 80 * MINUTE, True)
    assert whole_hour(watch, 2, *[0] * 6) == ["ended"]


def test_an_hour_is_never_counted_beside_its_frames(watch):
    for hour in range(3):
        assert whole_hour(watch, hour, *[11] * 6) == []
    assert [row["rain_3h_mm"] for row in rain_rows(watch.output)] == ["", "", "33.000"]


def test_a_frame_that_is_sent_again_counts_once(watch):
    watch.frames(90)
    watch.publishers.clear()
    assert watch.publish(rain_frame(10, 90)) == watch.publish(rain_frame(15, 90)) == []


def test_a_frame_counts_for_its_own_minutes_and_not_for_those_that_are_missing(watch):
    whole_hour(watch, 0, *[0] * 6)
    assert watch.frames(110, first=110) == []


def test_a_frame_counts_for_the_part_of_a_basin_that_it_shows(tmp_path):
    watch = Watch(tmp_path, {"Two cells": shapely.box(140.05, 36.01, 140.15, 36.09)})
    half = np.where(GRID.lon < 140.1, 180, math.nan)
    assert watch.frames(half, half) == [(20, "raised")]
    assert (watch.alerts[0].rain_mm, watch.alerts[0].complete) == (30, False)


def test_rain_of_an_hour_without_frames_is_not_guessed_into_a_total(watch):
    watch.rain(19)
    assert watch.frames(60, first=70) == []


def test_frames_of_a_revised_hour_count_as_revised(watch):
    whole_hour(watch, 0, 0, 0, 0, 0, 54, 54)
    watch.rain(6)
    assert watch.frames(60, 30, first=70) == [(80, "raised")]
    assert watch.alerts[0].rain_mm == 21


def test_the_hours_map_repeats_nothing_that_its_frames_have_said(watch):
    assert whole_hour(watch, 0, 66, 66, 0, 0, 0, 0) == ["raised"]


def test_an_alert_that_the_hours_map_does_not_bear_out_is_cancelled(watch):
    assert whole_hour(watch, 0, 66, 66, 0, 0, 0, 0, mapped=5) == ["raised", "cancelled"]
    assert watch.alerts[-1].rain_mm == 5


@pytest.mark.parametrize(("following", "changes"), [(0, ["cancelled"]), (21, [])])
def test_a_map_that_falls_just_short_waits_an_hour_for_the_rain(watch, following, changes):
    assert whole_hour(watch, 0, 0, 0, 0, 0, 63, 63, mapped=19.5) == ["raised"]
    assert [c for c in whole_hour(watch, 1, *[following] * 6) if c == "cancelled"] == changes
    assert [alert.change for alert in watch.alerts].count("raised") == 1


def test_a_revision_of_an_earlier_hour_leaves_the_alert_of_a_later_frame(watch):
    whole_hour(watch, 0, *[1] * 6)
    assert watch.frames(130, first=70) == [(70, "raised")]
    assert watch.rain(0.5) == []


def test_a_frame_speaks_for_its_own_region(tmp_path):
    watch = Watch(tmp_path, {"West": shapely.box(139.01, 36.01, 139.09, 36.09), "East": SMALL})
    west, east = (Grid.covering(Bounds(edge, 35, edge + 1, 37), 0.1) for edge in (139, 140))
    watch.publish(rain_hour(0, 0, west), "west")
    alerts = watch.publish(rain_frame(50, 130, grid=east), "east")
    assert [(alert.basin, alert.rain_mm) for alert in alerts] == [("East", 21.7)]


def test_frames_are_kept_by_name_through_a_restart(tmp_path):
    before = Watch(tmp_path, {"Gone": SMALL, "Kept": SMALL})
    before.frames(90)
    after = Watch(tmp_path, {"New": SMALL, "Kept": SMALL})
    stored = codec.loads(codec.dumps(before.consumer.snapshot()))
    after.consumer.restore(codec.build(FloodState, stored))
    after.frames(60, first=20)
    assert [(alert.basin, alert.rain_mm) for alert in after.alerts] == [("Kept", 25)]


def test_frames_are_forgotten_with_their_hours(watch):
    small = Grid(0.1, GRID.row + 10, GRID.column + 10, 2, 2)
    for hour in range(100):
        watch.publish(rain_frame(60 * hour + 30, 1, 30, small))
        watch.publish(rain_hour(hour, 1, small))
    kept = watch.consumer.snapshot().frames
    assert START + 10 * HOUR < kept[0].start < START + 28 * HOUR


def test_an_alert_whose_frames_were_lost_is_not_cancelled_for_that(watch):
    whole_hour(watch, 0, 0, 0, 0, 0, 36, 36)
    assert whole_hour(watch, 1, 36, 36, 0, 0, 0, 0) == ["raised"]
    watch.consumer.restore(replace(watch.consumer.snapshot(), frames=()))
    assert watch.rain(12.5, first=1) == []
