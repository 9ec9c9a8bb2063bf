import itertools
import math

import numpy as np
import pytest
import shapely

from consumers.floods.state import FloodState
from consumers.maps.product import Variable
from consumers.maps.publisher import Publisher
from streamer.bus import codec
from streamer.bus.messages.stream import Notice
from streamer.earth.grid import Bounds, Grid
from tests.support.basins import SMALL, START, Watch, nowcast_after, rain_hour, rain_rows
from tests.support.product_maps import GRID, HOUR

NAN = math.nan


@pytest.fixture
def watch(tmp_path):
    return Watch(tmp_path)


def test_totals_are_the_sums_of_the_last_hours(watch):
    rates = np.random.default_rng(1).gamma(0.5, 1, 100).round(2)
    watch.rain(*rates)
    last = rain_rows(watch.output)[-1]
    for hours in (1, 3, 6, 12, 24, 48, 72):
        assert float(last[f"rain_{hours}h_mm"]) == pytest.approx(rates[-hours:].sum(), abs=2e-3)
    wetness = sum(rate * 0.9 ** (back / 24) for back, rate in enumerate(rates[::-1]))
    assert float(last["wetness_mm"]) == pytest.approx(wetness, abs=2e-3)
    assert (last["time"], last["error_mm"], last["coverage"]) == (
        "2024-02-04T23:00:00Z",
        "0.500",
        "1",
    )


def test_the_nowcast_total_goes_with_the_hour_before_it(watch):
    watch.publish(nowcast_after(0, 2.5))
    watch.rain(1)
    [row] = rain_rows(watch.output)
    assert (row["nowcast_mm"], row["nowcast_hours"]) == ("7.500", "3")


def test_a_missing_hour_is_empty_and_so_are_the_totals_that_need_it(watch):
    watch.rain(1, NAN, 2, 3, 4)
    rows = rain_rows(watch.output)
    assert [row["rain_mm"] for row in rows] == ["1", "", "2", "3", "4"]
    assert [row["rain_3h_mm"] for row in rows] == ["", "", "", "", "9.000"]
    assert (watch.hours[3].totals[1, 0], watch.hours[3].missing[1, 0]) == (5, 1)


def test_the_table_follows_a_revision_into_later_totals(watch):
    watch.rain(1, 1, 1, 1)
    watch.rain(5, first=1)
    found = [(r["rain_mm"], r["rain_3h_mm"], r["revision"]) for r in rain_rows(watch.output)]
    assert found == [("1", "", "0"), ("5", "", "1"), ("1", "7.000", "1"), ("1", "7.000", "1")]


def test_the_table_does_not_depend_on_the_order_of_the_hours(tmp_path):
    tables = []
    for number, order in enumerate(itertools.permutations(range(3))):
        (folder := tmp_path / str(number)).mkdir()
        watch = Watch(folder)
        for hour in order:
            watch.rain(hour + 1.5, first=hour)
        tables.append([row | {"revision": ""} for row in rain_rows(watch.output)])
    assert len(tables[0]) == 3 and all(table == tables[0] for table in tables)


def test_a_basin_in_two_regions_gets_the_rain_of_both(tmp_path):
    watch = Watch(tmp_path, {"Both": shapely.box(139.7, 36, 140.1, 36.1)})
    for hour in range(3):
        for region, west, rate in ("west", 139, 4), ("east", 140, 8):
            grid = Grid.covering(Bounds(west, 35, west + 1, 37), 0.1)
            watch.publish(rain_hour(hour, rate, grid), region)
    assert [(r["rain_mm"], r["coverage"]) for r in rain_rows(watch.output)] == [("5", "1")] * 3
    assert not watch.alerts


def test_a_region_that_stops_between_its_map_and_its_nowcast_holds_up_no_other(tmp_path):
    watch = Watch(tmp_path, {"East": shapely.box(140.2, 36, 140.3, 36.1)})
    west, east = (Grid.covering(Bounds(edge, 35, edge + 1, 37), 0.1) for edge in (139, 140))
    watch.send(Publisher("rain", HOUR, "west").publish(rain_hour(0, 0, west), START + HOUR))
    assert [alert.change for alert in watch.publish(rain_hour(0, 25, east), "east")] == ["raised"]


def test_an_hour_and_the_nowcast_that_follows_it_make_one_first_issue(watch):
    maps = rain_hour(0, 1), nowcast_after(0, 2)
    watch.send(Publisher("rain", HOUR).publish_all(maps, START + HOUR))
    assert watch.hours[0].revision == 0 and watch.hours[0].nowcast == pytest.approx([6])


def test_an_alert_is_raised_escalated_lowered_and_ended(watch):
    changes = watch.rain(0, 21, 0, 0, 36, 0, 0, 0, *[0] * 10)
    assert [change for change in changes if change[1] != "updated"] == [
        (1, "raised", "moderate"),
        (4, "escalated", "severe"),
        (7, "lowered", "moderate"),
        (15, "ended", "none"),  # the 12-hour total of 57 mm is under 80% of 65 mm from hour 13
    ]
    assert (13, "updated", "moderate") in changes
    assert {alert.incident for alert in watch.alerts} == {watch.alerts[0].identifier}


def test_rain_that_hovers_round_a_threshold_does_not_flap(watch):
    changes = watch.rain(*[20.5, 0, 0, 19.5, 0, 0] * 3)
    assert [change for _, change, _ in changes].count("raised") == 1
    assert "ended" not in {change for _, change, _ in changes}


def test_an_alert_does_not_end_while_the_nowcast_would_raise_it_again(watch):
    watch.rain(21, 0, 0)
    watch.publish(nowcast_after(3, 10))
    assert watch.rain(0, first=3) == []
    assert watch.rain(0, first=4) == [(4, "ended", "none")]


def test_a_nowcast_alone_raises_nothing(watch):
    watch.publish(nowcast_after(0, 100))
    assert watch.rain(0) == []


def test_a_revision_raises_corrects_and_cancels(watch):
    assert watch.rain(0, 5, 0) == []
    assert watch.rain(22, first=1) == [(1, "raised", "moderate")]
    assert watch.rain(22.5, first=1) == []
    assert watch.rain(30, first=1) == [(1, "corrected", "moderate")]
    assert watch.alerts[-1].rain_mm == 30
    assert watch.rain(2, first=1) == [(1, "cancelled", "none")]


def test_missing_data_raises_a_notice_and_never_ends_an_alert(watch):
    changes = watch.rain(25, *[NAN] * 100, 0, 0, 0)
    assert [change for change in changes if change[1] != "updated"] == [
        (0, "raised", "moderate"),
        (1, "raised", "no_data"),
        (103, "ended", "no_data"),
        (103, "ended", "none"),
    ]


def test_rain_carried_on_with_no_observation_is_published_but_ends_no_alert(watch):
    watch.rain(25)
    quality = Variable("1", "quality", flags={1: "overpass", 4: "no_infrared"}, masks=True)
    for hour, flag in enumerate([4, 4, 4, 4, 5, 0, 0], 1):
        whole = rain_hour(hour, 0.5)
        whole.fields["quality_flag"] = np.full(GRID.shape, flag, np.uint8)
        whole.variables["quality_flag"] = quality
        watch.publish(whole)
    ends = [(a.event, a.as_of - watch.alerts[0].as_of) for a in watch.alerts if a.closes]
    assert ends == [("no_data", 7 * HOUR), ("rain", 7 * HOUR)]
    assert rain_rows(watch.output)[3]["rain_3h_mm"] == "1.500"


def test_hours_that_never_come_are_missing_data_too(watch):
    watch.rain(25)
    assert watch.rain(0, first=9) == [(9, "raised", "no_data"), (9, "updated", "moderate")]


def test_a_revision_to_missing_does_not_cancel(watch):
    watch.rain(25)
    assert "cancelled" not in {change for _, change, _ in watch.rain(NAN)}


def test_heavy_rain_on_the_little_that_is_seen_still_counts(tmp_path):
    watch = Watch(tmp_path, {"Edge": shapely.box(141.97, 36, 142.07, 36.05)})
    assert (0, "raised", "moderate") in watch.rain(80)
    assert (watch.alerts[-1].rain_mm, watch.alerts[-1].complete) == (24, False)


def test_basins_off_the_map_are_reported(tmp_path):
    watch = Watch(tmp_path, {"Kinu": SMALL, "Niger": shapely.Point(2, 13)})
    assert watch.rain(0, 0) == [(0, "raised", "no_data")]
    [notice] = [message for message in watch.sent if isinstance(message, Notice)]
    assert "1 of 2" in notice.text and "Niger" in notice.text


def test_basins_keep_their_past_by_name_when_the_file_changes(tmp_path):
    before = Watch(tmp_path, {"Gone": SMALL, "Kept": SMALL})
    before.rain(25)
    after = Watch(tmp_path, {"Kept": SMALL, "New": SMALL})
    stored = codec.loads(codec.dumps(before.consumer.snapshot()))
    after.consumer.restore(codec.build(FloodState, stored))
    after.rain(1, first=1)
    assert after.hours[1].totals[1].tolist() == [26, 1]
    assert [(a.basin, a.change) for a in after.alerts if a.event == "rain"] == [
        ("Gone", "cancelled")
    ]


def test_memory_stays_bounded(watch):
    sizes = []
    for first in (0, 110):
        for hour in range(first, first + 110):
            watch.publish(rain_hour(hour, 1, Grid(0.1, GRID.row + 10, GRID.column + 10, 2, 2)))
        sizes.append(len(codec.dumps(watch.consumer.snapshot())))
    assert sizes[1] < 1.05 * sizes[0]
