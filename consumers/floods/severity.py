"""How severe each basin's rain is, with a memory so that it does not flap.

A level is 0 for none, then 1 to 3 for the severities. Arrays are (duration, basin).
"""

import numpy as np
from numpy.typing import NDArray

from consumers.floods.history import Reading
from consumers.floods.past import Array, Mask
from streamer.bus.messages.floods import DURATIONS, SEVERITIES, Alert

Levels = NDArray[np.int8]


def level_of(alert: Alert | None) -> int:
    """Of the last message of an open incident."""
    return SEVERITIES.index(alert.severity) + 1 if alert else 0


def reached(depth: Array, thresholds: Array) -> Levels:
    """The level of each total. Thresholds are (severity, duration, basin), and rise."""
    return (depth >= thresholds).sum(axis=0, dtype=np.int8)


def next_levels(
    levels: Levels, peak: Array, gaps: Mask, ahead: Levels, thresholds: Array, clear_share: float
) -> Levels:
    """The levels that follow from the highest totals of the last few hours, and their gaps.

    A level is taken as soon as a total reaches its threshold. A basin gives it up only when its
    totals of every duration have been under `clear_share` of theirs in all those hours, the nowcast
    would not bring one back there (`ahead`), and those that held it have no gap in their data.
    """
    near = np.maximum(reached(peak, thresholds * np.float32(clear_share)), ahead)
    held = np.maximum(np.minimum(near, levels.max(axis=0)), np.where(gaps, levels, 0))
    return np.maximum(reached(peak, thresholds), held).astype(np.int8)


def foreseen(now: Reading, thresholds: Array, factors: Array | None) -> Levels:
    """The level of each total with the nowcast added, by the threshold of their joint duration."""
    joint = np.add(DURATIONS, now.nowcast_hours)
    mixture = np.transpose([np.interp(joint, DURATIONS, unit) for unit in np.eye(len(DURATIONS))])
    limits = mixture.astype(np.float32) @ thresholds
    return reached(now.totals.depth + now.nowcast, limits if factors is None else limits * factors)
