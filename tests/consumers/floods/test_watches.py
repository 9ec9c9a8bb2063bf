"""The life of a watch, on chances that the test makes up."""

import math

import numpy as np
import pytest

from consumers.floods.outlooks import Outlook, Outlooks
from consumers.floods.state import FloodState
from consumers.maps.product import Variable
from consumers.runtime import Recovery
from streamer.bus import codec
from tests.support.basins import Watch, rain_hour
from tests.support.product_maps import GRID, HOUR, START


@pytest.fixture
def hours(monkeypatch):
    """Gives a station an hour for each chance: one number, or one for each severity."""
    chances = np.zeros((7, 3, 1), np.float32)

    def judge(_, history, start, now, due, *others):
        return Outlook(start + HOUR, chances.copy(), due, ())

    def play(station, *scripted, rain=0, already=0):
        first, before = len(station.hours), len(station.alerts)
        for hour, chance in enumerate(scripted, first):
            chances[:, :, 0] = chance if np.ndim(chance) else np.multiply(chance, (1, 0, 0))
            chances[0, 0] = already
            station.rain(rain, first=hour)
        return [
            ((alert.as_of - START) // HOUR - 1, alert.event, alert.change, alert.severity)
            for alert in station.alerts[before:]
        ]

    monkeypatch.setattr(Outlooks, "judge", judge)
    return play


@pytest.fixture
def station(tmp_path):
    return Watch(tmp_path, watch_chance=0.4)


def test_there_are_no_watches_unless_they_are_asked_for(tmp_path, hours):
    assert hours(Watch(tmp_path), 0.9, 0.9) == []


def test_a_watch_becomes_the_alert_within_one_incident(station, hours):
    assert hours(station, 0.39, 0.4) == [(1, "watch", "raised", "moderate")]
    assert station.frames(130, first=130) == [(130, "raised")]
    hours(station, 1, 1, rain=22)
    watch, alert, *later = station.alerts
    assert (watch.chance, watch.chance_hours, watch.rain_mm) == (0.4, 3, None)
    assert (alert.event, alert.incident) == ("rain", watch.identifier)
    assert alert.references == ((watch.identifier, watch.sent),)
    assert alert.onset == alert.severity_since == alert.as_of > watch.as_of
    assert later == []  # no watch beside the alert
    first, second = (path.read_text() for path in sorted(station.output.glob("alerts/*.xml"))[:2])
    assert "<urgency>Future" in first and "<certainty>Possible" in first
    assert "<urgency>Future" not in second and "<msgType>Update" in second


def test_a_wavering_chance_sends_nothing_and_a_fallen_one_withdraws_the_watch(station, hours):
    assert hours(station, 0.45, 0.1, 0.1, 0.41, 0.21, 0.1, 0.1, 0.1, 0.39) == [
        (0, "watch", "raised", "moderate"),
        (7, "watch", "cancelled", "none"),
    ]


def test_a_watch_follows_the_highest_severity_that_is_likely_enough(station, hours):
    assert hours(station, 0.4, 0.7, (0.9, 0.5, 0.1), *[(0.6, 0.1, 0)] * 9) == [
        (0, "watch", "raised", "moderate"),
        (1, "watch", "updated", "moderate"),
        (2, "watch", "escalated", "severe"),
        (5, "watch", "lowered", "moderate"),
        (11, "watch", "updated", "moderate"),
    ]
    assert [alert.chance for alert in station.alerts] == [0.4, 0.7, 0.5, 0.6, 0.6]


def test_an_unknown_chance_holds_a_watch_for_the_hours_that_it_spoke_of(station, hours):
    assert hours(station, 0.5, *[math.nan] * 6)[1:] == [(6, "watch", "cancelled", "none")]
    assert station.alerts[-1].chance is None


def test_rain_carried_on_with_no_observation_is_no_news_that_the_chance_has_fallen(station, hours):
    hours(station, 0.5, 0)
    quality = Variable("1", "quality", flags={1: "overpass", 4: "no_infrared"}, masks=True)
    for hour in range(2, 8):
        whole = rain_hour(hour, 0)
        whole.fields["quality_flag"] = np.full(GRID.shape, 4, np.uint8)
        whole.variables["quality_flag"] = quality
        station.publish(whole)
    raised, withdrawn = (alert for alert in station.alerts if alert.event == "watch")
    assert (withdrawn.as_of - raised.as_of, withdrawn.chance) == (6 * HOUR, None)


def test_the_rain_of_an_alert_that_has_ended_raises_no_watch_but_new_rain_does(station, hours):
    hours(station, 1, rain=21, already=1)
    assert hours(station, *[0.5] * 5, already=0.45) == [(3, "rain", "ended", "none")]
    assert hours(station, 0.9, already=0.45) == [(6, "watch", "raised", "moderate")]


@pytest.mark.parametrize("remembered", [True, False])
def test_a_watch_goes_on_from_a_checkpoint_or_from_its_file(station, hours, tmp_path, remembered):
    hours(station, 0.5)
    stored = codec.build(FloodState, codec.loads(codec.dumps(station.consumer.snapshot())))
    station.consumer = Watch(tmp_path, watch_chance=0.4).consumer
    if remembered:
        station.consumer.restore(stored)
    list(station.consumer.resume(Recovery()))
    assert hours(station, 0.5, 0, 0, 0) == [(4, "watch", "cancelled", "none")]
    assert station.alerts[-1].incident == station.alerts[0].identifier


def test_switching_watches_off_withdraws_those_in_force(station, hours, tmp_path):
    hours(station, 0.5)
    station.consumer = Watch(tmp_path).consumer
    list(station.consumer.resume(Recovery()))
    assert hours(station, 0.5, 0.5) == [(1, "watch", "cancelled", "none")]
