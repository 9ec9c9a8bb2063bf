"""Outlooks are made once, whatever befalls the service, and unknown basins do not look safe."""

import csv
import shutil
from contextlib import closing

import numpy as np
import pytest
import shapely
import xarray as xr

from consumers.ensemble.settings import EnsembleSettings
from consumers.floods import member_files, outlooks
from consumers.floods.service import services
from consumers.floods.settings import FloodsSettings
from consumers.maps.product import Variable
from consumers.maps.publisher import Publisher
from consumers.runtime import Site
from consumers.runtime.task import Checkpoints
from consumers.runtime.worker import Worker
from streamer.bus.connect import open_bus
from streamer.bus.messages import encode
from streamer.bus.settings import BusSettings
from streamer.bus.transport import history, route
from streamer.errors import InputError
from tests.support.basins import AWKWARD_NAMES, SMALL, nowcast_after, rain_hour, write_basins
from tests.support.product_maps import GRID, HOUR, START

WEST = shapely.box(139.01, 35.01, 139.09, 35.09)
ABROAD = shapely.box(10, 10, 11, 11)


class Stream:
    """The flood service starts and stops for each call of `run`."""

    def __init__(self, folder, shapes=None):
        self.folder, self.output, self.shapes = folder, folder / "out", shapes or {"Kinu": SMALL}
        self.bus, self._publishers, self._now = open_bus(BusSettings(), folder / "log"), {}, START

    def send(self, *maps, region=""):
        publisher = self._publishers.setdefault(region, Publisher("rain", 14 * HOUR, region))
        self._now = max(self._now, maps[-1].end)
        with closing(self.bus.writer("rain")) as writer:
            writer.commit([route(self.bus, m) for m in publisher.publish_all(maps, self._now)])

    def hour(self, hour, rate, coming=None):
        ahead = [] if coming is None else [nowcast_after(hour, coming, steps=6)]
        self.send(*ahead, rain_hour(hour, rate))

    def run(self, **settings):
        basins = write_basins(self.folder / "basins.geojson", self.shapes)
        site = Site(GRID, self.output)
        found = services(FloodsSettings(basins=basins), site, EnsembleSettings(**settings))
        with Worker(self.bus, found[:1], Checkpoints(self.folder / "checkpoints")) as worker:
            worker.drain()

    @property
    def sent(self):
        return list(history(self.bus, "outlooks"))

    @property
    def table(self):
        return self.output / "basins" / "outlook.csv"

    def rows(self, hour, basin="Kinu"):
        """The three chances by hours ahead, as judged at the end of an hour."""
        time = f"{START + (hour + 1) * HOUR:%Y-%m-%dT%H:%M:%S}Z"
        rows = csv.DictReader(self.table.read_text("utf-8").splitlines())
        own = [
            list(row.values())[2:] for row in rows if (row["time"], row["basin"]) == (time, basin)
        ]
        assert len({row[0] for row in own}) == len(own)
        return {int(ahead): [float(p) if p else None for p in rest] for ahead, *rest in own}


@pytest.fixture
def stream(tmp_path):
    opened = Stream(tmp_path)
    with closing(opened.bus):
        yield opened


def test_rain_on_its_way_has_a_chance_before_it_falls(stream):
    stream.hour(0, 0, coming=0)
    stream.hour(1, 0, coming=15)  # the thresholds are 35, 60 and 90 mm in 3 hours
    stream.run()
    assert stream.table.read_text().startswith("time,basin,hours_ahead,moderate,severe,extreme\n")
    rows = stream.rows(1)
    assert not stream.rows(0) and list(rows) == [1, 2, 3, 4, 5, 6]
    assert rows[1][0] < 0.5 < rows[3][0] < rows[6][0]
    assert rows[6][0] > rows[6][1] > rows[6][2] > 0
    np.testing.assert_allclose(stream.sent[1].chances[1:, :, 0], list(rows.values()), atol=1e-6)


def test_a_total_far_past_its_threshold_is_nearly_certain_and_stays_so(stream):
    stream.hour(0, 40, coming=0)
    stream.run()
    assert [row[0] for row in stream.rows(0).values()] == [pytest.approx(1, abs=0.03)] * 7


def test_a_basin_without_data_has_empty_chances_and_not_none(stream):
    stream.shapes = {"Kinu": SMALL, "Abroad": ABROAD}
    for hour, rate in enumerate([1, np.nan, 1, 1, 1]):
        stream.hour(hour, rate, coming=rate)
    stream.run()
    unknown = {ahead: [None] * 3 for ahead in range(7)}
    assert stream.rows(1) == stream.rows(0, "Abroad") == stream.rows(4, "Abroad") == unknown
    last = stream.sent[-1]
    assert np.isfinite(last.chances[..., 0]).all() and np.isnan(last.members[..., 1]).all()
    assert np.isnan(last.members[0, :, 0]).nonzero()[0].tolist() == [0, 2]
    assert np.isfinite(last.totals_error[:, 0]).tolist() == [True, True] + [False] * 5


def test_rain_carried_on_through_an_outage_leaves_the_chances_unknown(stream):
    quality = Variable("1", "quality", flags={1: "overpass", 4: "no_infrared"}, masks=True)
    for hour, (rate, flag) in enumerate([(15, 0), (3, 4), (0, 4), (15, 5)]):
        whole = rain_hour(hour, rate)
        whole.fields["quality_flag"] = np.full(GRID.shape, flag, np.uint8)
        whole.variables["quality_flag"] = quality
        stream.send(nowcast_after(hour, rate, steps=6), whole)
    stream.run()
    assert stream.rows(1) == stream.rows(2) == {ahead: [None] * 3 for ahead in range(7)}
    assert np.isnan(stream.sent[2].members[:, 6:]).all()
    assert stream.rows(0)[3][0] > 0.5 < stream.rows(3)[3][0]  # an overpass is an observation


def test_with_no_nowcast_the_last_hour_persists_and_fades(stream):
    stream.hour(0, 15)
    stream.run()
    (sent,) = stream.sent
    means = sent.members[:, 5:, 0].mean(axis=0)
    assert np.isnan(sent.nowcast).all() and means[0] > means[2] > means[6] > 0
    assert stream.rows(0)[3][0] > 0.2


def test_a_revision_changes_later_outlooks_only(stream):
    stream.hour(0, 12, coming=3)
    stream.run()
    before = stream.table.read_text()
    stream.hour(0, 60, coming=20)
    stream.run()
    assert stream.table.read_text() == before and len(stream.sent) == 1
    stream.hour(1, 0, coming=0)
    stream.run()
    assert stream.table.read_text().startswith(before) and stream.rows(1)[0][0] > 0.9


class Killed(BaseException):
    pass


def test_kills_and_lost_checkpoints_give_the_same_outlooks_each_once(stream, tmp_path, monkeypatch):
    def killed(*arguments):
        raise Killed

    clean = Stream(tmp_path / "clean")
    with closing(clean.bus):
        for hour, rate in enumerate([3, 14, 22, 9, 0]):
            clean.hour(hour, rate, coming=rate + 4)
            stream.hour(hour, rate, coming=rate + 4)
            with monkeypatch.context() as patch, pytest.raises(Killed):
                patch.setattr(member_files, "write", killed)  # between the two files
                stream.run()
            if hour == 2:
                shutil.rmtree(tmp_path / "checkpoints")
            stream.run()
        clean.run()
        assert len(stream.sent) == 5
        assert list(map(encode, stream.sent)) == list(map(encode, clean.sent))
    assert stream.table.read_bytes() == clean.table.read_bytes()
    for time in member_files.issue_times(clean.output):
        ours, theirs = (member_files.path_of(each.output, time) for each in (stream, clean))
        assert ours.read_bytes() == theirs.read_bytes()


def test_a_new_stream_on_an_old_output_adds_rows_for_new_basins_only(stream, tmp_path):
    stream.hour(0, 0, coming=0)
    stream.hour(1, 15, coming=5)
    stream.run()
    before, again = stream.table.read_bytes(), Stream(tmp_path / "again")
    with closing(again.bus):
        again.output, again.shapes = stream.output, {"Kinu": SMALL, "West": WEST}
        again.hour(0, 50, coming=50)
        again.hour(1, 50, coming=50)
        again.run(members=8)
    after = stream.table.read_bytes().splitlines(keepends=True)
    assert b"".join(row for row in after if b"West" not in row) == before
    members = member_files.read_outlook(stream.output, START + HOUR).members
    assert np.isfinite(members[:, -1]).sum(axis=0).tolist() == [32, 8] and stream.rows(0, "West")


def test_a_late_region_is_judged_when_it_comes_and_a_silent_one_is_unknown(stream):
    stream.shapes = {"Kinu": SMALL, "West": WEST}
    halves = {"west": np.s_[:5], "east": np.s_[5:]}

    def send(hour, region):
        stream.send(rain_hour(hour, 30, GRID.window(np.s_[:], halves[region])), region=region)

    for hour, region in [
        (0, "east"),
        (0, "west"),
        (1, "east"),
        (1, "west"),
        (2, "east"),
        (3, "east"),
    ]:
        send(hour, region)
    stream.run()
    assert all(stream.rows(hour)[0][0] > 0.5 for hour in range(4))
    assert [stream.rows(hour, "West")[0][0] is None for hour in range(4)] == [0, 0, 1, 1]
    assert member_files.read_outlook(stream.output, START + 2 * HOUR).names == ("Kinu", "West")


def test_a_failing_outlook_does_not_cost_the_alert(stream, monkeypatch):
    monkeypatch.setattr(outlooks, "summarise", lambda *arguments: 1 / 0)
    stream.hour(0, 40, coming=1)
    stream.run()
    assert [alert.change for alert in history(stream.bus, "alerts")] == ["raised"]
    assert "outlook" in next(history(stream.bus, "rejected")).cause and not stream.sent


def test_a_broker_without_the_topic_still_gets_alerts_and_files(stream, monkeypatch):
    lanes = stream.bus.lanes
    monkeypatch.setattr(stream.bus, "lanes", lambda name: [] if name == "outlooks" else lanes(name))
    stream.hour(0, 40, coming=1)
    stream.run()
    assert len(list(history(stream.bus, "alerts"))) == 1 and stream.rows(0)


def test_the_members_file_opens_in_xarray_and_holds_what_was_sent(stream):
    stream.shapes = dict.fromkeys(AWKWARD_NAMES, SMALL)
    stream.send(nowcast_after(0, 4, steps=6), rain_hour(0, 20, error=10))
    stream.run(members=100)
    (sent,), time = stream.sent, START + HOUR
    assert member_files.issue_times(stream.output) == [time]
    assert encode(member_files.read_outlook(stream.output, time)) == encode(sent)
    with xr.open_dataset(member_files.path_of(stream.output, time)) as file:
        assert tuple(file.basin_name.values) == sent.names
        assert file.forecast_reference_time == file.time[6] == np.datetime64("2024-01-31T21:00")
        assert file.nowcast[6:].values.tolist() == [[4] * 4] * 6
        expected = np.quantile(file.members[:, 5:], file["quantile"], axis=0, method="hazen")
        np.testing.assert_allclose(file.quantiles[:, 5:], expected, rtol=0.01, atol=0.01)
        np.testing.assert_allclose(file.totals_error[0], file.members[:, 5].std("member"), 0.02)
    names = {row[1] for row in csv.reader(stream.table.read_text("utf-8").splitlines()[1:])}
    assert len(names) == 4 and "=1+1" not in names


def test_old_members_are_pruned_and_a_wrong_date_costs_one_day(stream):
    for hour in (0, 24, 48, 72, 24_000):
        stream.hour(hour, 1)
    stream.run(keep_days=2)
    kept = [(time - START) // HOUR - 1 for time in member_files.issue_times(stream.output)]
    assert kept == [48, 72, 24_000]


def test_an_added_basin_joins_at_the_next_hour(stream):
    stream.hour(0, 30, coming=1)
    stream.run()
    stream.shapes = {"West": WEST, "Kinu": SMALL}
    stream.hour(1, 30, coming=1)
    stream.run()
    assert [each.names for each in stream.sent] == [("Kinu",), ("West", "Kinu")]


def test_the_outlook_can_be_switched_off_unless_watches_need_it(stream, tmp_path):
    stream.hour(0, 40, coming=1)
    stream.run(outlook=False)
    assert not stream.sent and not stream.table.exists()
    floods = FloodsSettings(basins=tmp_path / "basins.geojson", watch_chance=0.3)
    with pytest.raises(InputError, match=r"watch_chance.*ensemble\.outlook"):
        services(floods, Site(GRID, tmp_path), EnsembleSettings(outlook=False))


def test_a_damaged_members_file_is_named(stream):
    stream.hour(0, 1)
    stream.run()
    path = member_files.path_of(stream.output, START + HOUR)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match=f"{path.name}.*not a whole file"):
        member_files.read_outlook(stream.output, START + HOUR)
