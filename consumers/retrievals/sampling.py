"""The physical retrievals on an image: water on blocks' clear means, tops on a sample of pixels."""

import numba
import numpy as np

from consumers.retrievals import estimation
from consumers.retrievals.bands import Bands
from consumers.retrievals.blocks import SIDE, Blocks
from consumers.retrievals.cloud_layer import CloudLayers
from consumers.retrievals.cloud_top import Top
from consumers.retrievals.layers import Column
from consumers.retrievals.surroundings import WATER, Surroundings
from streamer.earth.air import Array
from streamer.imagers import Role

_GROUP = 3  # pixels along the side of a square that shares one cloud top
_EDGE_WEIGHT = 0.02  # in a block's mean, of a clear pixel beside cloud
_EDGE_DOUBT = 2.0  # K that unseen cloud may add, if all a block's clear pixels lie beside cloud
_REACH = 1.5  # blocks: how far under cloud a correction is carried
_FADE = 0.15  # the first guess's weight there, beside that of clear blocks all around


def block_water(
    blocks: Blocks, places: Surroundings, bands: Bands, clear: Array, edge: Array, surface: Array
) -> tuple[Array, Array, Array]:
    """Each block's water and its error in mm, and whether its clear sky was of no use.

    `clear` and `edge` mark the clear pixels, and those of them that lie beside cloud.
    """
    from scipy.ndimage import gaussian_filter

    def means(image: Array, edge_weight: float = _EDGE_WEIGHT) -> Array:
        total, weight = np.zeros((2, *blocks.shape), np.float32)
        _add_clear(image, clear, edge, edge_weight, total, weight)
        return np.asarray(total / np.where(weight > 0, weight, np.nan), np.float32).ravel()

    roles = [role for role in bands if role in estimation.BAND_ERRORS]
    seen = {role: means(bands[role].seen) for role in roles}
    some = np.flatnonzero(np.isfinite(seen[Role.WINDOW] + seen.get(Role.SPLIT, np.nan)))
    change, gain, used = np.zeros((3, blocks.lat.size), np.float32)
    unused = np.zeros(blocks.lat.size, bool)
    if some.size:
        there = places.take(some)
        land = means(surface != WATER)[some]
        here = {role: bands[role]._replace(seen=seen[role][some]) for role in roles}
        doubt = _EDGE_DOUBT * means(edge, 1.0)[some]
        found = estimation.estimate(there, estimation.first_column(there, land), here, doubt)
        change[some] = np.log(found.water / np.maximum(there.water, estimation.LEAST_WATER))
        gain[some] = 1 - (found.error / found.water / estimation.guess_error(there)) ** 2
        used[some], unused[some] = ~found.unused, found.unused

    def smoothed(values: Array) -> Array:
        return np.ravel(gaussian_filter(values.reshape(blocks.shape), _REACH, mode="nearest"))

    weight = smoothed(used) + _FADE
    change = np.where(used, change, smoothed(change) / weight)
    gain = np.where(used, gain, smoothed(gain) * (weight - _FADE) / weight**2)
    water = places.water * np.exp(change)
    return water, water * estimation.guess_error(places) * np.sqrt(1 - gain), unused


@numba.njit(cache=True, nogil=True)
def _add_clear(
    image: Array, clear: Array, edge: Array, edge_weight: float, total: Array, weight: Array
) -> None:
    lines, columns = image.shape
    zero, beside_cloud = np.float32(0), np.float32(edge_weight)
    for row in range(len(total)):
        totals, weights = np.zeros(columns, np.float32), np.zeros(columns, np.float32)
        for line in range(row * SIDE, min(row * SIDE + SIDE, lines)):
            values, is_clear, is_edge = image[line], clear[line], edge[line]
            for x in range(columns):
                value, share = np.float32(values[x]), beside_cloud if is_edge[x] else np.float32(1)
                counts = is_clear[x] & (value == value)
                totals[x] += share * value if counts else zero
                weights[x] += share if counts else zero
        for x in range(columns):
            total[row, x // SIDE] += totals[x]
            weight[row, x // SIDE] += weights[x]


def pixel_tops(
    blocks: Blocks,
    places: Surroundings,
    column: Column,
    bands: Bands,
    cloud: Array,
    behind: Array,
    extremes: tuple[Array, Array],
    widening: float,
) -> Top:
    """Images of the cloud top. `behind` is the clear sky, and `extremes` each `neighbourhood`'s."""
    chosen = _cloudy_sample(cloud)
    cloudy_groups = np.flatnonzero(chosen >= 0)
    pixels = chosen.take(cloudy_groups)
    found = np.empty((3, 0), np.float32)
    if pixels.size:
        line, across = np.divmod(pixels, cloud.shape[1])
        block = line // SIDE * blocks.shape[1] + across // SIDE
        cloudy = np.bincount(block, minlength=blocks.lat.size) > 0
        some, place = np.flatnonzero(cloudy), (np.cumsum(cloudy, dtype=np.int32) - 1)[block]
        layers = CloudLayers(places.take(some), column.take(some), bands, widening)
        seen = np.stack([bands[role].seen.take(pixels) for role in layers.roles])
        rough = extremes[0].take(pixels) - extremes[1].take(pixels)
        found = np.array(layers.find(seen, behind.take(pixels), rough, place))
    images = []
    for values in found:
        groups = np.full(chosen.shape, np.nan, np.float32)
        groups.ravel()[cloudy_groups] = values
        images.append(_painted(groups, cloud))
    return Top(*images)


@numba.njit(cache=True, nogil=True)
def _cloudy_sample(cloud: Array) -> Array:
    """The flat index of one cloudy pixel of each group, its middle if possible; -1 for none."""
    lines, columns = cloud.shape
    chosen = np.full((-(-lines // _GROUP), -(-columns // _GROUP)), -1, np.int32)
    for row in range(chosen.shape[0]):
        for group in range(chosen.shape[1]):
            for step in range(_GROUP**2):
                turn = (step + _GROUP**2 // 2) % _GROUP**2
                line, column = row * _GROUP + turn // _GROUP, group * _GROUP + turn % _GROUP
                if line < lines and column < columns and cloud[line, column] == 1:
                    chosen[row, group] = line * columns + column
                    break
    return chosen


@numba.njit(cache=True, nogil=True)
def _painted(groups: Array, cloud: Array) -> Array:
    image, row = np.empty_like(cloud), np.empty(groups.shape[1] * _GROUP, np.float32)
    for line in range(cloud.shape[0]):
        if line % _GROUP == 0:
            values = groups[line // _GROUP]
            for group in range(values.size):
                for step in range(_GROUP):
                    row[np.uint64(_GROUP * group + step)] = values[group]
        out, mask = image[line], cloud[line]
        for column in range(out.size):
            value = row[column]
            out[column] = value if mask[column] == 1 else np.float32(np.nan)
    return image
