"""The basins of a split grid, while its regions run apart or one of them is dead."""

import pytest
import shapely

from consumers.floods.lockstep import LockstepState
from consumers.floods.service import services
from consumers.floods.settings import FloodsSettings
from consumers.maps.publisher import Publisher
from consumers.runtime import Site
from streamer.bus import codec
from streamer.bus.messages.gauges import RelayedTick
from streamer.earth.grid import Bounds, Grid
from tests.support.basins import MINUTE, Watch, rain_frame, rain_hour, rain_rows
from tests.support.product_maps import HOUR, START

GRIDS = {"a1": Grid.covering(Bounds(139, 35, 140, 37), 0.1)}
GRIDS["b1"] = Grid.covering(Bounds(140, 35, 141, 37), 0.1)
SHAPES = {
    "West": shapely.box(139.51, 36.01, 139.59, 36.09),
    "Both": shapely.box(139.97, 36.01, 140.07, 36.09),
    "East": shapely.box(140.51, 36.01, 140.59, 36.09),
}


class Split(Watch):
    def __init__(self, folder):
        super().__init__(folder, SHAPES)
        site = Site(Grid.holding([*GRIDS.values()]), self.output, regions=GRIDS)
        self._make = services(FloodsSettings(basins=folder / "basins.geojson"), site)[0].consumer
        self.consumer = self._make()

    def tick(self, region, whole, wall_time=None):
        """The service is started again after each."""
        publisher = self.publishers.setdefault(region, Publisher("rain", 12 * HOUR, region))
        self.send(publisher.publish_all([whole], whole.end, wall_time))
        self.send(
            [RelayedTick("rain", region, whole.end, False, wall_time, int(whole.end.timestamp()))]
        )
        stored, self.consumer = codec.dumps(self.consumer.snapshot()), self._make()
        self.consumer.restore(codec.build(LockstepState, codec.loads(stored)))

    @property
    def said(self):
        return [
            (a.basin, a.event, (a.sent - START) / HOUR) for a in self.alerts if a.change == "raised"
        ]


@pytest.mark.parametrize("wall_time", [None, START + 9 * HOUR], ids=["replay", "catching up"])
def test_a_region_that_is_hours_behind_has_its_storm_judged_in_its_hour(tmp_path, wall_time):
    watch = Split(tmp_path)
    for region, rates in ("a1", [0] * 7), ("b1", [0, 25, 0, 0, 0, 0, 0]):
        for hour, rate in enumerate(rates):
            watch.tick(region, rain_hour(hour, rate, GRIDS[region]), wall_time)
    assert watch.said == [("East", "rain", 2)]
    assert [row["rain_mm"] for row in rain_rows(watch.output)][3:6] == ["0", "17.5", "25"]


def test_live_a_dead_region_delays_no_alert_and_its_basins_are_unknown(tmp_path):
    watch = Split(tmp_path)
    for region, hour, rate in ("a1", 0, 0), ("b1", 0, 0), ("a1", 1, 25), ("a1", 2, 0):
        watch.tick(region, rain_hour(hour, rate, GRIDS[region]), START + (hour + 1) * HOUR)
        assert (("West", "rain", 2) in watch.said) == (hour > 0)
    assert watch.said[1:] == [("Both", "no_data", 3), ("East", "no_data", 3)]
    last = rain_rows(watch.output)[-3:]
    assert [(row["coverage"], row["rain_1h_mm"]) for row in last] == [
        ("1", "0.000"),
        ("0.3", ""),
        ("0", ""),
    ]


def test_a_region_that_never_starts_holds_up_a_catching_up_for_two_minutes(tmp_path):
    watch = Split(tmp_path)
    for hour, rate in enumerate([25, 0, 0]):
        assert not watch.said
        watch.tick("a1", rain_hour(hour, rate, GRIDS["a1"]), START + 9 * HOUR + hour * MINUTE)
    assert ("West", "rain", 1) in watch.said


def test_a_frames_total_over_two_regions_is_complete(tmp_path):
    watch = Split(tmp_path)
    for region, grid in GRIDS.items():
        for hour in range(2):
            for minute in range(10, 70, 10):
                watch.tick(region, rain_frame(60 * hour + minute, 0, grid=grid))
            watch.tick(region, rain_hour(hour, 0, grid))
        watch.tick(region, rain_frame(130, 130, grid=grid))
    assert {alert.basin: alert.complete for alert in watch.alerts} == dict.fromkeys(SHAPES, True)
