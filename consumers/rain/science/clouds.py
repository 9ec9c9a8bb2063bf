"""Tracks cloud from frame to frame, and gives the features that rain depends on. All our own."""

from typing import NamedTuple

import numpy as np

from consumers.kernels import buffers
from consumers.kernels.precision import Stored, single
from consumers.kernels.threads import Field, Mask, cellwise, in_strips, kernel, over_rows
from consumers.rain.science.advection import advect
from consumers.rain.science.blocks import NODE
from consumers.rain.science.motion import cloud_motion, no_motion
from consumers.rain.science.scales import Mesh, enlarge, fill, shrink, smoothed
from consumers.rain.science.state import Imagery

RAINLESS, COLDNESS_UNIT, COLDEST = 290.0, 50.0, 2.2  # K, K, and 180 K as coldness
PLAUSIBLE = (120.0, 380.0)  # K
PATCHED_HOURS = 1.1  # a frame stands in for missing ones for this long
LONG_AGO = 99.0  # hours
MOTION_MEMORY = 0.7  # hours over which old matches lose their weight
MOTION_FADE = 1e-3  # a vector with less weight than this behind it fades to no motion
FEATURES = (
    "one", "warmth", "coldness", "coldness_near", "coldness_around", "coldness_wide",
    "coldest_near", "coldest_around", "cooling", "cooling_near", "cooling_around", "change",
    "texture", "past_lagrangian", "past_eulerian", "slope", "slope_around", "slope_downwind",
    "slope_north", "slope_east", "pattern", "towers", "towers_around",
    "lasting", "past_guess", "change_wide", "core",
)  # fmt: skip
NEAR, AROUND, WIDE = 0.18, 0.45, 1.2  # degrees
USUAL_TOWERS, HIGHEST_TOWERS = 0.06, 0.4  # as coldness, in a cell of 0.1° under raining cloud
FINEST_TEXTURED = 0.07  # degrees; a smaller cell holds too few pixels


class CloudBlocks(NamedTuple):
    """Means over each block, with no holes."""

    first_guess: Field
    coldness: Field  # COLDNESS_UNITs under RAINLESS
    squared_coldness: Field
    cooling: Field  # the rise of coldness in half an hour, along the rain's track
    change: Field  # the size of that


class Cloud(NamedTuple):
    """The cloud at one time between two frames."""

    first_guess: Field  # mm/h per cell, from temperature alone; NaN where there is no infrared
    blocks: CloudBlocks
    covered: Mask  # whether a block has infrared
    velocity: Field  # these two are of the later frame's `Imagery`
    stale: Stored
    towers: Field | None = None  # of the later frame, if it shows them


class Past(NamedTuple):
    """Running means of each block's cloud, which `memory` keeps."""

    along: Field  # coldness, along the rain's track
    in_place: Field  # coldness
    lasting: Field  # coldness in place, over a longer time
    guess: Field  # the first guess in place, over a shorter one


_GUESS, _COLDNESS, _SQUARE, _COOLING, _CHANGE, _PLANES = range(len(CloudBlocks._fields) + 1)
_Frames = tuple[Field, Field, Field]  # the earlier and later advected, and the later unmoved


def no_imagery(mesh: Mesh) -> Imagery:
    calm = no_motion(mesh)
    return Imagery(mesh.full(np.nan), mesh.blocks.full(LONG_AGO), calm, calm[0])


def track(last: Imagery, temperature: Field | None, hours: float, mesh: Mesh) -> Imagery:
    """Take in the frame that comes `hours` after the `last`, or its absence."""
    earlier, stale = single(last.frame), single(last.stale)
    frame, holes = buffers.empty(mesh.shape), buffers.empty(mesh.shape, bool)
    cellwise(_screen, mesh.full(np.nan) if temperature is None else temperature, frame, holes)
    velocity, weight = last.velocity, last.weight
    if hours > 0:
        weight = weight * np.float32(np.exp(-hours / MOTION_MEMORY))
        velocity = velocity * (1 - np.float32(min(hours, 1)) * MOTION_FADE / (weight + MOTION_FADE))
    if hours > 0 and not holes.all():
        found, new = cloud_motion(earlier, frame, hours, mesh)
        # A patched frame has been moved by the old vectors, so their whole error shows up now.
        waited = buffers.full(stale.shape, stale)
        waited[stale > PATCHED_HOURS] = np.nan
        waited = shrink(waited, NODE)
        share = hours / (hours + np.nan_to_num(waited))
        new = new * np.float32(min(hours / 0.5, 1))
        weight = weight + new
        velocity = velocity + (found - velocity) * share * new / (weight + np.float32(1e-9))
    if not holes.any():
        return Imagery(frame, mesh.blocks.full(0), velocity, weight)
    now = shrink(frame, mesh.factor)

    def grow_stale(seen: Field, before: Field) -> None:
        seen[:] = np.isnan(seen) * np.minimum(before + np.float32(hours), np.float32(LONG_AGO))

    cellwise(grow_stale, now, stale)
    if (now <= PATCHED_HOURS).any():
        moved = advect(earlier, velocity, hours, mesh)
        over_rows(_patch, len(frame), frame.size, moved, earlier, now, mesh.factor, frame)
    return Imagery(frame, now, velocity, weight)


def _screen(temperature: Field, frame: Field, holes: Mask) -> None:
    frame[:], holes[:] = temperature, ~((temperature > PLAUSIBLE[0]) & (temperature < PLAUSIBLE[1]))
    frame[holes] = np.nan


@kernel
def _patch(
    first: int, last: int, moved: Field, unmoved: Field, stale: Field, factor: int, frame: Field
) -> None:
    for row in range(first, last):
        line = frame[row]
        for x in range(len(line)):
            if line[x] != line[x] and stale[row // factor, x // factor] <= PATCHED_HOURS:
                line[x] = moved[row, x] if moved[row, x] == moved[row, x] else unmoved[row, x]


def interpolate(
    before: Imagery, after: Imagery, since: float, until: float, speed_ratio: float, mesh: Mesh
) -> Cloud:
    """The cloud `since` hours after one frame and `until` hours before the next."""
    earlier = advect(single(before.frame), after.velocity, speed_ratio * since, mesh)
    later = advect(after.frame, after.velocity, -speed_ratio * until, mesh)
    guess, planes = buffers.empty(mesh.shape), buffers.empty((_PLANES, *mesh.blocks.shape))
    frames, share = (earlier, later, after.frame), np.float32(since / (since + until))
    over_rows(_interpolate, planes.shape[1], guess.size, frames, share, guess, planes, mesh.factor)

    def per_half_hour(cooling: Field, change: Field, stale: Field) -> None:
        # Cooling is part trend and part chance, hence the power of three quarters.
        apart = np.minimum(stale, np.float32(PATCHED_HOURS)) + np.float32(max(since + until, 0.1))
        root = np.sqrt(np.float32(0.5) / apart)
        root *= np.sqrt(root)
        cooling *= root
        change *= root

    blocks = CloudBlocks(*planes)
    cellwise(per_half_hour, blocks.cooling, blocks.change, single(before.stale))
    covered = np.isfinite(blocks.first_guess)
    for field in () if covered.all() else blocks:
        fill(field, mesh.blocks)
    return Cloud(guess, blocks, covered, after.velocity, after.stale)


def towers(window: Field | None, coldest: Field | None, mesh: Mesh) -> Field | None:
    """How far each block's coldest pixels stand out of their cells, over what is usual."""
    if window is None or coldest is None or mesh.step < FINEST_TEXTURED:
        return None
    # A larger cell holds a wider range of temperatures.
    scale = np.float32((0.1 / mesh.step) ** 0.7 / COLDNESS_UNIT)
    height = shrink(np.subtract(window, coldest, out=buffers.empty(mesh.shape)), mesh.factor)
    return np.nan_to_num(np.clip(height * scale, 0, HIGHEST_TOWERS) - USUAL_TOWERS)


def features(cloud: Cloud, past: Past, mesh: Mesh) -> Field:
    """The FEATURES of each block.

    `pattern` is left at zero, since it is made from the others.
    """
    blocks, (guess, coldness, square, cooling, change) = mesh.blocks, cloud.blocks
    out = buffers.empty((len(FEATURES), *blocks.shape))
    planes = dict(zip(FEATURES, out, strict=True))
    for name, field, scale in (
        ("coldness_near", coldness, NEAR),
        ("coldness_around", coldness, AROUND),
        ("coldness_wide", coldness, WIDE),
        ("cooling_near", cooling, NEAR),
        ("cooling_around", cooling, AROUND),
        ("change", change, NEAR),
        ("change_wide", change, WIDE),
        ("texture", square, NEAR),
        ("lasting", past.lasting, NEAR),
        ("past_guess", past.guess, NEAR / 1.5),
    ):
        smoothed(field, scale, blocks, planes[name])
    planes["pattern"][:], planes["towers"][:] = 0, 0 if cloud.towers is None else cloud.towers
    smoothed(planes["towers"], 0.3, blocks, planes["towers_around"])
    wind = [enlarge(part * np.float32(mesh.step), NODE, blocks) for part in cloud.velocity]

    def strip(rows: slice) -> None:
        into = {name: plane[rows] for name, plane in planes.items()}
        into["one"][:] = 1
        into["warmth"][:] = 1 / np.sqrt(guess[rows] + np.float32(0.05))
        into["coldness"][:], into["cooling"][:] = coldness[rows], cooling[rows]
        into["past_lagrangian"][:], into["past_eulerian"][:] = past.along[rows], past.in_place[rows]
        np.minimum(into["past_guess"] / (guess[rows] + np.float32(0.3)), 4, out=into["past_guess"])
        relief = coldness[rows] - np.float32(0.5) * (
            into["coldness_around"] + into["coldness_wide"]
        )
        np.multiply(relief, np.maximum(coldness[rows] - 1, 0), out=into["core"])
        np.sqrt(np.abs(into["change"]), out=into["change"])
        np.sqrt(np.abs(into["texture"] - np.square(into["coldness_near"])), out=into["texture"])
        bordered = _bordered(coldness, rows, 3, blocks)
        coldest = _greatest(bordered, 1)
        into["coldest_near"][:] = coldest[2:-2, 2:-2]
        into["coldest_around"][:] = _greatest(coldest, 2)
        north, east = _slopes(bordered[2:-2, 2:-2], blocks)
        np.sqrt(north * north + east * east, out=into["slope"])
        north, east = _slopes(_bordered(planes["coldness_around"], rows, 1, blocks), blocks)
        np.sqrt(north * north + east * east, out=into["slope_around"])
        into["slope_north"][:], into["slope_east"][:] = north, east
        np.add(north * wind[0][rows], east * wind[1][rows], out=into["slope_downwind"])

    in_strips(strip, blocks.shape)
    return out


def _bordered(field: Field, rows: slice, reach: int, mesh: Mesh) -> Field:
    """Some rows of a field, with `reach` more blocks on each side."""
    tall = field.take(np.arange(rows.start - reach, rows.stop + reach), axis=0, mode="clip")
    beyond = np.arange(-reach, 0), np.arange(reach) + mesh.shape[1]
    west, east = (
        tall.take(side, axis=1, mode="wrap" if mesh.periodic else "clip") for side in beyond
    )
    return np.hstack([west, tall, east])


def _greatest(wide: Field, reach: int) -> Field:
    """The greatest of each inner block and the eight that are `reach` blocks away."""
    wide = np.maximum(np.maximum(wide[: -2 * reach], wide[2 * reach :]), wide[reach:-reach])
    sides = np.maximum(wide[:, : -2 * reach], wide[:, 2 * reach :])
    return np.maximum(sides, wide[:, reach:-reach])


def _slopes(wide: Field, mesh: Mesh) -> tuple[Field, Field]:
    """Change per degree, north and east, of the inner blocks."""
    scale = np.float32(0.5 / mesh.step)
    return (wide[2:, 1:-1] - wide[:-2, 1:-1]) * scale, (wide[1:-1, 2:] - wide[1:-1, :-2]) * scale


@kernel
def _interpolate(
    first: int, last: int, frames: _Frames, share: np.float32, guess: Field, means: Field, size: int
) -> None:
    """The first guess of each cell, and the `CloudBlocks` of `size` by `size` cells."""
    (rows, columns), (earlier, later, unmoved) = guess.shape, frames
    coldness, cooling, count = [np.empty(columns, np.float32) for _ in range(3)]
    totals = np.empty((_PLANES + 1, means.shape[2] * size), np.float32)
    for block_row in range(first, last):
        totals[:] = 0
        for row in range(block_row * size, min((block_row + 1) * size, rows)):
            _between(earlier[row], later[row], unmoved[row], share, coldness, cooling)
            _first_guess(coldness, guess[row])
            _add_known(guess[row], totals[_GUESS], totals[_PLANES], np.int64(0))
            _add_known(coldness, totals[_COLDNESS], totals[_SQUARE], np.int64(2))
            _add_known(cooling, totals[_COOLING], totals[_CHANGE], np.int64(1))
        for k in range(_PLANES, -1, -1):  # the last holds the count of cells
            line, out = totals[k], means[k, block_row] if k < _PLANES else count
            for x in range(means.shape[2]):
                total = np.float32(0)
                for part in range(size):
                    total += line[np.uint64(x * size + part)]
                out[x] = total / count[x] if k < _PLANES else total


@kernel
def _between(
    earlier: Field, later: Field, unmoved: Field, share: np.float32, coldness: Field, cooling: Field
) -> None:
    zero, unit = np.float32(0), np.float32(COLDNESS_UNIT)
    for x in range(len(coldness)):
        a, b, fallback = earlier[x], later[x], unmoved[x]
        b = b if b == b else fallback
        a = a if a == a else b
        known = b == b
        a = min(max((np.float32(RAINLESS) - a) / unit, zero), np.float32(COLDEST))
        b = min(max((np.float32(RAINLESS) - b) / unit, zero), np.float32(COLDEST))
        coldness[x] = a + share * (b - a) if known else fallback
        cooling[x] = b - a if known else fallback


@kernel
def _first_guess(coldness: Field, out: Field) -> None:
    """Mean tropical rain at a temperature: 0.1 mm/h at 265 K, 0.6 at 240 K and 6 at 200 K."""
    for x in range(len(out)):
        c = coldness[x]
        deep = max(c - np.float32(0.9), np.float32(0))
        out[x] = c * (np.float32(0.08) + np.float32(0.5) * c * c) + np.float32(4) * deep * deep


@kernel
def _add_known(values: Field, total: Field, powers: Field, power: int) -> None:
    """Add the values that are not NaN to `total`, and a power of their size to `powers`."""
    for x in range(len(values)):
        known = values[x] == values[x]
        value = values[x] if known else np.float32(0)
        total[x] += value
        one = np.float32(known)
        powers[x] += one if power == 0 else abs(value) if power == 1 else value * value
