"""Thresholds that fall with wetness. On dry ground they are 20 mm in 1 hour and 130 mm in 72."""

import numpy as np
import pytest

from consumers.floods.state import FloodState
from streamer.bus import codec
from streamer.bus.messages.outlooks import BasinOutlook
from tests.support.basins import Watch

SOAKING = [2] * 24
WETNESS = sum(2 * 0.9 ** (back / 24) for back in range(24))
LOWERED = 20 * (1 - 0.5 * WETNESS / 130)  # 16.5 mm


@pytest.fixture
def watch(tmp_path):
    watch = Watch(tmp_path, wetness_share=0.5)
    assert watch.rain(*SOAKING) == []
    return watch


def test_wet_ground_raises_an_alert_and_a_chance_that_dry_ground_would_not(watch, tmp_path):
    (folder := tmp_path / "fixed").mkdir()
    fixed = Watch(folder)
    assert fixed.rain(*SOAKING, 17) == []
    assert watch.rain(17, first=24) == [(24, "raised", "moderate")]
    assert (watch.alerts[0].rain_mm, watch.alerts[0].threshold_mm) == (17, round(LOWERED, 1))
    wet, dry = ([m for m in w.sent if isinstance(m, BasinOutlook)][-1] for w in (watch, fixed))
    assert wet.chances[0, 0, 0] > dry.chances[0, 0, 0]


def test_a_frame_is_judged_by_the_same_thresholds_after_a_restart(watch, tmp_path):
    after = Watch(tmp_path, wetness_share=0.5)
    stored = codec.loads(codec.dumps(watch.consumer.snapshot()))
    after.consumer.restore(codec.build(FloodState, stored))
    assert after.frames(90, 12, first=24 * 60 + 10) == [(24 * 60 + 20, "raised")]
    assert after.alerts[0].threshold_mm == pytest.approx(LOWERED, abs=0.2)


def test_a_total_does_not_wet_its_own_ground(tmp_path):
    assert Watch(tmp_path, wetness_share=1).rain(19.9, 0, 0) == []


def test_an_alert_is_cancelled_if_the_rain_that_wetted_the_ground_never_fell(tmp_path):
    watch = Watch(tmp_path, wetness_share=1)
    assert watch.rain(19, 0, 0, 0, 17.5) == [(4, "raised", "moderate")]
    assert watch.rain(0) == [(0, "cancelled", "none")]


def test_an_alert_that_its_own_rain_has_left_on_wetter_ground_ends_once(watch):
    watch.rain(17, 12, *np.zeros(60), first=24)
    changes = [alert.change for alert in watch.alerts]
    assert (changes.count("raised"), changes[-1]) == (1, "ended")
    assert all(alert.rain_mm >= alert.threshold_mm for alert in watch.alerts[:-1])
