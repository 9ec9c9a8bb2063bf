from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from consumers.maps.assembler import Assembler
from consumers.maps.product import ProductMap, Variable
from consumers.maps.publisher import Publisher
from consumers.runtime import Recovery
from streamer.bus.messages import decode, encode
from streamer.bus.messages.products import ProductComplete, ProductTile
from streamer.bus.messages.settled import Settled
from streamer.bus.messages.stream import Rejected
from streamer.earth.grid import Grid
from tests.support.product_maps import archive, nowcast_map, rain_map

START, HOUR = datetime(2024, 1, 10, tzinfo=UTC), timedelta(hours=1)
NOISE = np.random.default_rng(0).integers(0, 2**31, (500, 1000), np.int32)  # does not compress
MAP = ProductMap(
    "noise",
    START,
    START + HOUR,
    Grid(0.1, 0, 0, 500, 1000),
    {"n": NOISE},
    {"n": Variable("1", "n")},
)


def test_a_revision_carries_only_the_changed_tile_and_a_repeat_nothing():
    publisher, assembler = Publisher("rain", HOUR), Assembler()
    first = [decode(encode(message)) for message in publisher.publish(MAP, MAP.end)]
    assert len(first) > 3
    assert not list(publisher.publish(MAP, MAP.end))
    changed = NOISE.copy()
    changed[499, 999] = 7
    second = list(publisher.publish(replace(MAP, fields={"n": changed}), MAP.end))
    assert len(second) == 2
    maps = [tiled.unpack() for tiled in map(assembler.add, first + second) if tiled]
    assert [whole.revision for whole in maps] == [0, 1]
    np.testing.assert_array_equal(maps[0].fields["n"], NOISE)
    np.testing.assert_array_equal(maps[1].fields["n"], changed)
    assert not any(map(Assembler().add, second))  # a reader that missed the first issue


def test_one_settled_follows_a_burst_of_maps_and_none_follows_a_repeat():
    publisher, maps = Publisher("sst", HOUR), [MAP, replace(MAP, product="other")]
    *parts, last = publisher.publish_all(maps, MAP.end)
    assert last == Settled("sst", MAP.end)
    assert {type(part) for part in parts} == {ProductTile, ProductComplete}
    assert not list(publisher.publish_all(maps, MAP.end + HOUR))


def published(publisher, hours, *maps):
    return list(publisher.publish_all(maps, rain_map(hours).start))


@pytest.mark.parametrize("topic_trimmed", [False, True])
@pytest.mark.parametrize("muted", [False, True])
def test_after_lost_state_revisions_carry_on_and_hours_that_lost_input_stand(
    tmp_path, topic_trimmed, muted
):
    before, after = Publisher("rain", 12 * HOUR), Publisher("rain", 12 * HOUR)
    sent = published(before, 6, *(rain_map(hour, rate) for hour in (0, 5) for rate in (1, 2, 3)))
    archive(tmp_path, sent)
    if muted:  # the input that is left begins at hour 2
        published(after, 2, rain_map(0, np.nan), rain_map(5, 3))
    after.resume(Recovery(True, muted, lambda topic: iter([] if topic_trimmed else sent)), tmp_path)
    late = published(after, 8, rain_map(-40, np.nan), rain_map(0, 0), rain_map(5, 4), rain_map(7))
    headers = [(m.start.hour, m.revision) for m in late if isinstance(m, ProductComplete)]
    assert headers == ([(1, 3), (3, 0)] if muted else [(3, 0)])
    refused = {m.source: m.reason for m in late if isinstance(m, Rejected)}
    assert refused[f"late input for rain of {rain_map(0).start:%F %R}"] == "too_late"
    assert isinstance(published(after, 9, rain_map(8), rain_map(0, 1))[-1], Settled)


def test_a_replay_under_other_settings_builds_on_what_was_really_sent(tmp_path):
    before, after = (Publisher("rain", HOUR, settings=name) for name in ("old", "new"))
    after.restore(before.snapshot())
    sent = list(before.publish(MAP, MAP.end))
    list(after.publish(replace(MAP, fields={"n": NOISE + 1}), MAP.end))
    after.resume(Recovery(replayed=True, sent=lambda topic: iter(sent)), tmp_path)
    assert not list(after.publish(MAP, MAP.end))
    sent += after.publish(replace(MAP, fields={"n": NOISE + 1}), MAP.end)
    *_, last = filter(None, map(Assembler().add, sent))
    assert last.header.revision == 1
    np.testing.assert_array_equal(last.field("n"), NOISE + 1)


def test_after_lost_input_the_nowcast_of_a_sealed_hour_stays_too(tmp_path):
    hour, nowcast = rain_map(0), nowcast_map(1)
    sent = list(Publisher("rain", 12 * HOUR).publish_all([hour, nowcast], hour.start + HOUR / 2))
    publisher = Publisher("rain", 12 * HOUR)
    publisher.resume(Recovery(incomplete=True, sent=lambda topic: iter(sent)), tmp_path)
    (refusal,) = publisher.publish(replace(nowcast, degraded=("no images",)), hour.end)
    assert isinstance(refusal, Rejected)
    *_, next_one = publisher.publish(nowcast_map(2), hour.end + HOUR)
    assert isinstance(next_one, ProductComplete)
