"""The relation of infrared to rain, learned tile by tile from recent overpasses. Our own.

Rain is the first guess from temperature times a factor that is linear in the cloud's features.
The coefficients start at the table's and follow the overpasses by recursive least squares with
forgetting. Since the features include the cloud's slopes, a tile also learns how far its rain
lies from the cloud tops, through wind shear or parallax.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from consumers.kernels import buffers
from consumers.kernels.threads import Field, in_strips, kernel, over_rows
from consumers.rain.science import scales
from consumers.rain.science.blocks import BLOCK, TILE
from consumers.rain.science.scales import Mesh, blur, enlarge, shrink
from consumers.rain.science.state import Relation

MEMORY = 20.0  # hours over which an overpass loses its weight
# Spread in tiles, and the weight of what is borrowed. Neither reaches past the next tile, so that
# a region with a margin of two tiles learns what the whole grid would.
NEIGHBOURS = ((0.35, 2.0), (0.79, 2.0))
FACTOR_RANGE = (0.02, 8.0)
INNOVATION_SPREAD = 0.99  # tiles; a few storms make most of the error, so it is pooled over five
PRIOR_VARIANCE = np.float32(50)  # (mm/h)² times blocks, of variance that is taken to be right
SCALE_RANGE = (0.5, 2.0)
HEAVIEST = 60.0  # mm/h; one wild retrieval must not bend a whole tile


@dataclass(frozen=True)
class Prior:
    """The relation before any overpass, and how firmly it is held."""

    coefficients: NDArray[np.float64]
    precision: NDArray[np.float64]


def initial(prior: Prior, blocks: Mesh) -> Relation:
    count, tiles = len(prior.coefficients), blocks.coarse(TILE)
    coefficients = np.ones((count, *tiles)) * prior.coefficients[:, None, None]
    nothing = np.zeros((*tiles, count + 1, count), np.float32)
    return Relation(nothing, coefficients.astype(np.float32), np.zeros((2, *tiles), np.float32))


def forget(relation: Relation, hours: float) -> Relation:
    fading = np.float32(np.exp(-hours / MEMORY))
    faded = np.multiply(relation.moments, fading, out=buffers.empty(relation.moments.shape))
    return Relation(faded, relation.coefficients, relation.innovations * fading)


def add_innovations(relation: Relation, found: Field, stated: Field, blocks: Mesh) -> Relation:
    """Add the squared innovations of new overpasses, and the variances that had been stated."""
    area = np.float32((TILE * blocks.step / BLOCK) ** 2)
    new = np.stack([shrink(found, TILE), shrink(stated, TILE)]) * area
    return replace(relation, innovations=relation.innovations + new)


def error_scale(innovations: Field, blocks: Mesh) -> Field:
    """By how much the real error of each block has lately exceeded the network's."""
    found, stated = (blur(sums, INNOVATION_SPREAD, blocks.periodic) for sums in innovations)
    ratio = (found + PRIOR_VARIANCE) / (stated + PRIOR_VARIANCE)
    return enlarge(np.sqrt(ratio).clip(*SCALE_RANGE), TILE, blocks)


def rain_factor(relation: Relation, features: Field, blocks: Mesh) -> Field:
    """What the first guess of each block is to be multiplied by."""
    out = blocks.full(0)
    over_rows(_apply, len(out), out.size, features, relation.coefficients, blocks.periodic, out)
    return np.clip(out, *FACTOR_RANGE, out=out)


def moments(features: Field, guess: Field, rain: Field, weight: Field, blocks: Mesh) -> Field:
    """Each tile's weighted sums of products, from blocks where `weight` is above zero."""
    count = len(features)
    out = buffers.full((*blocks.coarse(TILE), count + 1, count), 0)
    scaled_guess, scaled_rain = buffers.empty((2, *blocks.shape))

    def scale(rows: slice) -> None:
        # Heavy rain scatters more, but it is also what matters: this lies between the two.
        root = np.sqrt(weight[rows] / np.sqrt(guess[rows] + np.float32(0.5)))
        root *= np.float32(blocks.step / BLOCK)
        scaled_guess[rows] = root * guess[rows]
        scaled_rain[rows] = root * np.minimum(rain[rows], np.float32(HEAVIEST))

    in_strips(scale, blocks.shape)
    over_rows(_moments, len(out), guess.size, features, scaled_guess, scaled_rain, out)
    return out


def learn(relation: Relation, new: Field, prior: Prior, periodic: bool) -> Relation:
    """Add the `moments` of new overpasses and solve for the coefficients. Uses up `new`."""
    total = np.add(relation.moments, new, out=new)
    rows, columns = total.shape[:2]
    shared = buffers.full(total.shape, 0)
    for spread, weight in NEIGHBOURS:
        across = buffers.full(total.shape, 0)
        north, east = _closeness(rows, spread, False), _closeness(columns, spread, periodic)
        over_rows(_borrow, rows, total.size, total, north * weight, east, across, shared)
    coefficients = np.empty_like(relation.coefficients)
    pull = prior.precision @ prior.coefficients

    def solve(first: int, last: int) -> None:
        products, with_rain = shared[first:last, :, :-1], shared[first:last, :, -1]
        found = np.linalg.solve(products + prior.precision, (with_rain + pull)[..., None])
        coefficients[:, first:last] = found[..., 0].transpose(2, 0, 1)

    over_rows(solve, rows, total.size)
    return Relation(total, coefficients, relation.innovations)


def _closeness(count: int, spread: float, periodic: bool) -> Field:
    apart = np.abs(np.arange(count)[:, None] - np.arange(count))
    if periodic:
        apart = np.minimum(apart, count - apart)
    weight = np.exp(-0.5 * (apart / spread) ** 2) / (spread * np.sqrt(2 * np.pi))
    return np.where(apart <= 2.5 * spread, weight, 0).astype(np.float32)


@kernel
def _borrow(
    first: int, last: int, sums: Field, north: Field, east: Field, across: Field, out: Field
) -> None:
    rows, columns = sums.shape[:2]
    for row in range(first, last):
        _mix(north[row], sums.reshape(rows, -1), across[row].reshape(-1))
        for column in range(columns):
            _mix(east[column], across[row].reshape(columns, -1), out[row, column].reshape(-1))


@kernel
def _mix(weights: Field, sources: Field, out: Field) -> None:
    for k in range(len(weights)):
        if weights[k]:
            source, weight = sources[k], weights[k]
            for x in range(len(out)):
                out[x] += weight * source[x]


@kernel
def _apply(
    first: int, last: int, features: Field, coefficients: Field, periodic: bool, out: Field
) -> None:
    columns = out.shape[1]
    share = scales.column_shares(columns, np.int64(TILE))
    line, spread = np.empty(coefficients.shape[2] + 2, np.float32), np.empty(columns, np.float32)
    for row in range(first, last):
        for k in range(len(features)):
            scales.coarse_line(coefficients[k], np.int64(TILE), row, periodic, line)
            scales.spread_line(line, share, np.int64(TILE), spread)
            total, feature = out[row], features[k, row]
            for x in range(columns):
                total[x] += spread[x] * feature[x]


@kernel
def _moments(first: int, last: int, features: Field, guess: Field, rain: Field, out: Field) -> None:
    count, rows, columns = features.shape
    table = np.empty((count + 1, TILE * TILE), np.float32)
    for tile_row in range(first, last):
        for tile in range(out.shape[1]):
            used = 0
            for row in range(tile_row * TILE, min((tile_row + 1) * TILE, rows)):
                for x in range(tile * TILE, min((tile + 1) * TILE, columns)):
                    if guess[row, x] > 0:
                        for k in range(count):
                            table[k, used] = features[k, row, x] * guess[row, x]
                        table[count, used] = rain[row, x]
                        used += 1
            for j in range(count + 1 if used else 0):
                for k in range(min(j + 1, count)):
                    one, other, total = table[j], table[k], np.float32(0)
                    for n in range(used):
                        total += one[n] * other[n]
                    out[tile_row, tile, j, k] = total
                    if j < count:
                        out[tile_row, tile, k, j] = total
