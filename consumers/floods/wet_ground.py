"""Thresholds that fall as the ground gets wetter, with `floods.wetness_share`."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from consumers.floods.history import History
from consumers.floods.past import Array
from consumers.floods.thresholds import wetness_factor
from streamer.bus.messages.floods import DURATIONS
from streamer.clock import HOUR, floor_time


@dataclass(frozen=True)
class WetGround:
    limits: Array  # mm on dry ground, (basin, duration, severity)
    share: float

    def factors(self, history: History, until: datetime) -> Array | None:
        """What is left of the thresholds of the totals to then, as (duration, basin); None if all.

        The wetness is from before the first hour that a total touches, so no rain counts twice.
        """
        if not self.share:
            return None
        starts = (floor_time(until, HOUR) - hours * HOUR for hours in DURATIONS)
        wetness = np.transpose([history.wetness_before(start) for start in starts])
        return wetness_factor(self.limits, wetness, self.share).T

    def thresholds(self, history: History, until: datetime) -> Array:
        factors = self.factors(history, until)
        return self.limits if factors is None else self.limits * factors.T[..., None]
