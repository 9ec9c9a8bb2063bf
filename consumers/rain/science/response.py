"""Undoes what a sensor does to rain, as far as the filter's own estimate allows. Our own.

A retrieval is a conditional mean, which flattens heavy rain, and a wide footprint smears it. Taken
as they come, both would cut the map's peaks and teach the infrared that cold cloud rains little.
So each pixel is multiplied by the estimate over what that sensor would report of the estimate.
Where the two agree, the overpass then changes nothing.
"""

from dataclasses import replace

import numpy as np

from consumers.kernels.threads import Field
from consumers.rain.science.blocks import BLOCK
from consumers.rain.science.footprints import usual_variance
from consumers.rain.science.scales import Mesh, smoothed
from streamer.bus.messages.gridded import RainSwath, Response
from streamer.earth.grid import Grid
from streamer.earth.sphere import KM_PER_DEGREE

WIDTH_PER_SIGMA = 2.355  # a Gaussian's width at half power
BLUR = 0.3  # degrees; about that of the widest footprints
SHARP_KM = BLOCK * KM_PER_DEGREE  # a footprint up to this wide is as sharp as the estimate
DETAIL_FLOOR = 0.3  # mm/h; the estimate's detail is not trusted in rain much lighter than this
LIGHTEST = 0.3  # mm/h; under it, a response tells more of false alarms than of rain
GAIN_RANGE = (0.2, 3.5)  # of reported over true rain
FOOTPRINT_VARIANCE = 0.4  # of the estimate's error over a footprint, as a share of a cell's
# A conditional mean errs by what it cannot see, and the estimate fills that in. So the mean square
# of a restored swath's innovations holds none of its variance, and only this share of the filter's.
RESOLVED = np.float32(0.7)
SCATTER = np.array([0.4, 1.0, 1.6])  # rates around their mean, at which a response is averaged


class Background:
    """The filter's rain and variance on blocks, before the overpasses of a step.

    The variance is not scaled by past innovations: restoring would raise them, and so itself.
    """

    def __init__(self, rain: Field, variance: Field, grid: Grid, mesh: Mesh) -> None:
        self._rain, self._variance, self._grid, self._factor = rain, variance, grid, mesh.factor
        self._blurred = smoothed(rain, BLUR, mesh.blocks)

    def restore(self, swath: RainSwath) -> RainSwath:
        """The swath as an unbiased sensor with small footprints might have seen it."""
        if not needs_restoring(swath):
            return swath
        row, column, inside = self._grid.locate(swath.latitude, swath.longitude)
        block = row // self._factor, column // self._factor
        sharp, blurred, spread = (
            field[block] * inside for field in (self._rain, self._blurred, self._variance)
        )
        excess = np.maximum(np.square(_widths(swath)) - SHARP_KM**2, 0)
        share = np.minimum(excess / (WIDTH_PER_SIGMA * BLUR * KM_PER_DEGREE) ** 2, 1)
        mean = sharp + np.sqrt(share) * (blurred - sharp)
        reported = np.where((swath.rain >= 0) & (swath.rain < 1e3), swath.rain, np.nan)
        rain = reported * (sharp + DETAIL_FLOOR) / (mean + DETAIL_FLOOR)
        noise = swath.variance / usual_variance(reported)
        # Most of the rain that an uncertain estimate stands for falls at more than its mean rate.
        typical = mean + FOOTPRINT_VARIANCE * spread / (mean + LIGHTEST)
        typical = np.fmax(typical, reported / 2)  # for a storm that the estimate has missed
        for index, response in enumerate(swath.responses):
            here = np.isfinite(reported) & (
                index == (0 if swath.surface is None else swath.surface)
            )
            rain[here] /= _gain(response, typical[here])
            noise[here] = _pooled_noise(reported[here], swath.variance[here])
        variance = noise * usual_variance(rain)
        return replace(swath, rain=rain.astype(np.float32), variance=variance.astype(np.float32))


def needs_restoring(swath: RainSwath) -> bool:
    return bool(swath.responses) or bool(np.any(_widths(swath) > SHARP_KM))


def _widths(swath: RainSwath) -> Field:
    return np.asarray(swath.footprint_km if swath.footprints_km is None else swath.footprints_km)


def _gain(response: Response, typical: np.ndarray) -> np.ndarray:
    """Reported over true rain, where the true rain is around `typical`."""
    rates = np.maximum(typical, LIGHTEST)[:, None] * SCATTER
    return (response.expected(rates) / rates).mean(axis=1).clip(*GAIN_RANGE)


def _pooled_noise(rain: Field, variance: Field) -> float:
    """One noise for wet and dry pixels. If dry ones counted for more, rain would be unlearned."""
    known = np.isfinite(variance) & (variance >= 0)
    # One pixel of moderate rain at the usual noise, lest a dry swath seem perfect.
    usual = usual_variance(np.float32(3))
    return float((variance[known].sum() + usual) / (usual_variance(rain[known]).sum() + usual))
