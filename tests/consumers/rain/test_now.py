"""The product `rain_now`, on a simulated storm."""

from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from consumers.rain.science.filter import RainFilter
from consumers.rain.service import services
from consumers.rain.settings import RainSettings
from consumers.runtime import Site
from consumers.runtime.task import Checkpoints
from consumers.runtime.worker import Worker
from streamer.bus.messages import encode
from streamer.bus.messages.products import ProductComplete, ProductTile
from streamer.bus.messages.stream import Tick
from streamer.bus.transport import Outgoing, history, route
from tests.support.storm import GRID, Stream, at, overpass, scan


def periods(maps):
    return [tuple(round((t - at(0)).total_seconds() / 60) for t in (m.start, m.end)) for m in maps]


def test_each_frame_goes_out_when_it_is_whole_and_the_frames_add_up_to_their_hour():
    stream = Stream()
    for frame in range(7):
        stream.send(frame / 6 + 0.05, *scan(frame / 6, segments=[1]))
        assert len(stream.frames) == max(frame - 1, 0)
        stream.send(frame / 6 + 0.06, *scan(frame / 6, segments=[2]))
    assert periods(stream.frames) == list(pairwise(range(0, 70, 10)))
    mean = np.mean([frame.fields["precipitation_now"] for frame in stream.frames], axis=0)
    hour = stream.last()["rain", at(0)].fields["precipitation"]
    assert hour.max() > 2
    np.testing.assert_allclose(mean, hour, atol=0.01, rtol=2e-3)


def test_late_input_revises_the_hours_as_ever_and_no_frame():
    timed = [(n / 6 + 0.6 * (n == 2), tile) for n in range(13) for tile in scan(n / 6)]
    timed += [(1.6, overpass(0.4)), (1.9, overpass(1.2))]
    stream, hourly = (Stream(every_frame=on).play(timed, until=2) for on in (True, False))
    assert periods(stream.frames) == list(pairwise([0, 10, *range(30, 130, 10)]))
    assert {frame.revision for frame in stream.frames} == {0} and not hourly.frames
    assert max(whole.revision for whole in stream.maps) > 0
    for ours, theirs in zip(stream.maps, hourly.maps, strict=True):
        assert (ours.product, ours.start, ours.issued) == (
            theirs.product,
            theirs.start,
            theirs.issued,
        )
        np.testing.assert_equal(ours.fields, theirs.fields)


def test_cells_that_no_image_shows_are_missing_and_the_map_says_why():
    stream = Stream()
    stream.send(0.5, *scan(0, segments=[1]))
    stream.send(0.95, *scan(0.5, segments=[1]))
    [frame] = stream.frames
    rain = frame.fields["precipitation_now"]
    assert np.isfinite(rain[:20]).all() and np.isnan(rain[25:]).all()
    assert frame.degraded == ("segments missing from A",)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("fault", [Killed, FloatingPointError])
def test_a_frame_and_its_hour_commit_before_the_nowcast_and_once_whatever_befalls_that(
    bus, tmp_path, monkeypatch, fault
):
    (rain,) = services(RainSettings(products=["MVK_RT"], nowcast_hours=1), Site(GRID, tmp_path))
    nowcast, before_it = RainFilter.nowcast, []

    def published():
        maps = (m for m in history(bus, "products.rain") if isinstance(m, ProductComplete))
        return [(m.product, m.end) for m in maps]

    def failing_once(*arguments):
        before_it.append(published())
        if len(before_it) == 1:
            raise fault
        return nowcast(*arguments)

    def run(*frames):
        with Worker(bus, [rain], Checkpoints(tmp_path)) as worker:
            for frame in frames:
                tick = encode(Tick(frame + 1, at(frame / 2)))
                ticks = [Outgoing(lane, tick) for topic in rain.inputs for lane in bus.lanes(topic)]
                with closing(bus.writer("feed")) as writer:
                    writer.commit([route(bus, tile) for tile in scan(frame / 2)] + ticks)
                worker.drain()

    monkeypatch.setattr(RainFilter, "nowcast", failing_once)
    try:
        run(0, 1, 2)
    except Killed:
        assert fault is Killed
    run(3)
    early = [("rain_now", at(0.5)), ("rain_now", at(1)), ("rain", at(1))]
    assert before_it[0] == early
    assert published() == [*early, ("rain_nowcast", at(2)), ("rain_now", at(1.5))]
    # A reader who waits for the end of a burst has the hour's map and its nowcast together.
    sent = (m for m in history(bus, "products.rain") if not isinstance(m, ProductTile))
    assert [getattr(m, "product", "|") for m in sent][2:7] == [
        *("rain_now", "|", "rain", "rain_nowcast", "|")
    ]
