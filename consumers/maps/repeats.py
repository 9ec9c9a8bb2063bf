"""Counts once the footprints that come in several swaths.

One pass can come through several relays, cut into other granules, or from two makers, who time a
scan by its start or by its middle. So a scan is known by where it lies, and only roughly by when.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamer.bus.messages.gridded import RainSwath, SwathFlag
from streamer.bus.messages.overpasses import Overpass
from streamer.earth.sphere import KM_PER_DEGREE, cartesian
from streamer.radiometers import RADIOMETERS

SAME_SCAN = 4.0  # s that two makers' times of one scan may differ by
_GROUND_SPEED = 6.6  # km/s, of a low orbit

Footprints = RainSwath | Overpass
Span = tuple[float, float]  # of scans, in seconds since 1970


def span_of(swath: Footprints) -> Span:
    return float(np.fmin.reduce(swath.time)), float(np.fmax.reduce(swath.time))


def may_share(one: Span, other: Span) -> bool:
    return other[0] <= one[1] + SAME_SCAN and other[1] >= one[0] - SAME_SCAN


def without_repeats(swaths: Sequence[RainSwath]) -> list[RainSwath]:
    """Each swath, with its repeats missing. One that loses nothing is returned itself."""
    return [_without(*each) for each in zip(swaths, repeats(swaths), strict=True)]


def repeats(swaths: Sequence[Footprints]) -> list[NDArray[np.bool_]]:
    """Of each swath, the pixels that a longer one has. Their order plays no part."""
    found, spans = [np.zeros(s.latitude.shape, bool) for s in swaths], list(map(span_of, swaths))
    ranked = sorted(
        range(len(found)), key=lambda n: (-len(swaths[n].time), swaths[n].granule, swaths[n].block)
    )
    for place, own in enumerate(ranked):
        for other in ranked[:place]:
            if may_share(spans[own], spans[other]) and _are_rivals(swaths[own], swaths[other]):
                found[own] |= _repeated(swaths[own], swaths[other])
    return found


def _are_rivals(own: Footprints, other: Footprints) -> bool:
    alike = (own.platform, own.sensor) == (other.platform, other.sensor)
    alike &= own.latitude.shape[1] == other.latitude.shape[1]
    return alike and own.granule != other.granule and own.sensor in RADIOMETERS


def _observed(swath: Footprints) -> NDArray[np.bool_]:
    if isinstance(swath, RainSwath):
        return np.asarray(swath.flag != SwathFlag.MISSING)
    return np.asarray(swath.temperature.any(axis=0) & np.isfinite(swath.latitude))


def _repeated(own: Footprints, other: Footprints) -> NDArray[np.bool_]:
    reach = _GROUND_SPEED * RADIOMETERS[own.sensor].scan_seconds / 2  # km, half way to the next
    order, observed = np.argsort(other.time), _observed(other)
    following = np.searchsorted(other.time[order], own.time)
    repeated = np.zeros(own.latitude.shape, bool)
    for shift in range(-2, 2):
        near = order[np.clip(following + shift, 0, order.size - 1)]
        rows = np.flatnonzero(np.abs(other.time[near] - own.time) <= SAME_SCAN)
        near = near[rows]
        # Latitude alone rules out nearly all, at a small part of the cost.
        apart = np.abs(own.latitude[rows] - other.latitude[near]) * KM_PER_DEGREE
        pair, pixel = np.nonzero(apart < 2 * reach)
        here = cartesian(own.latitude[rows[pair], pixel], own.longitude[rows[pair], pixel])
        there = cartesian(other.latitude[near[pair], pixel], other.longitude[near[pair], pixel])
        same = np.unique(pair[np.linalg.norm(here - there, axis=-1) < reach])
        repeated[rows[same]] |= observed[near[same]]
    return repeated


def _without(own: RainSwath, repeated: NDArray[np.bool_]) -> RainSwath:
    if not repeated.any():
        return own
    rain, variance, flag = own.rain.copy(), own.variance.copy(), own.flag.copy()
    rain[repeated], variance[repeated], flag[repeated] = np.nan, np.nan, SwathFlag.MISSING
    return replace(own, rain=rain, variance=variance, flag=flag)
