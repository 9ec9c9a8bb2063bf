"""Takes each cell through one step: the update by infrared, then the update by an overpass.

A row goes through all of that, and into the hour's sums, while it is in the cache.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.kernels import buffers
from consumers.kernels.precision import single
from consumers.kernels.threads import Field, kernel, over_rows
from consumers.rain.science import accumulation, footprints
from consumers.rain.science.accumulation import Method, Step, accumulate, correct_peaks
from consumers.rain.science.footprints import Observations, usual_variance
from consumers.rain.science.kalman import DRIZZLE, assimilate
from consumers.rain.science.memory import FORGOTTEN, HALF_HOUR_OLD, Observed
from consumers.rain.science.scales import Mesh, coarse_line, column_shares, spread_line
from consumers.rain.science.state import Quality, RainState

GREATEST_INNOVATION = 60.0  # mm/h; a greater one counts as this in the check of the variance
_OVERPASS, _INFRARED_ONLY = int(Quality.OVERPASS), int(Quality.INFRARED_ONLY)
_NO_INFRARED, _OBSERVED = int(Quality.NO_INFRARED), len(Observed._fields)
_ONE: Any = np.float32(1)


class Terms(NamedTuple):
    """Fields of blocks, or a row of them interpolated to the cells."""

    morphed_weight: Field  # four of `kalman.Analysis`
    guess_weight: Field
    offset: Field
    error: Field
    recency: Field  # two of `memory.Lagrangian`
    noise: Field
    extrapolated_rain: Field  # three of `extrapolate`, read only in rows that lack infrared
    extrapolated_error: Field
    extrapolated_known: Field


_WITH_INFRARED = Terms._fields.index("extrapolated_rain")


class Cells(NamedTuple):
    """The fields of `RainState` that a step writes."""

    rain: Field
    error: Field
    morphed: Field
    age: Field
    sensor: NDArray[np.uint8]
    sums: Field
    quality: NDArray[np.uint8]


class _Given(NamedTuple):
    first_guess: Field
    overpass: Field  # `Observations.sums`, or empty
    sums: Field  # of the hour before this step, or empty
    hours: np.float32
    method: Method
    factor: int
    periodic: bool


def update_cells(
    state: RainState,
    terms: Terms,
    first_guess: Field,
    observations: Observations | None,
    method: Method,
    mesh: Mesh,
) -> tuple[Cells, Observed]:
    """One step of `state.span` hours, given the morphed rain advected to it, which is changed."""
    shape, hours = mesh.shape, np.float32(state.span)
    cells = Cells(
        rain=buffers.empty(shape),
        error=buffers.empty(shape),
        morphed=single(state.morphed),
        age=np.add(single(state.age), hours, out=buffers.empty(shape)),
        sensor=buffers.full(shape, state.sensor, np.uint8) if observations else state.sensor,
        sums=buffers.empty((accumulation.SUMS, *shape)),
        quality=buffers.full(shape, state.quality if state.quality.size else 0, np.uint8),
    )
    overpass, observed = np.empty((0, 0, 0), "f4"), buffers.empty((_OBSERVED, *mesh.blocks.shape))
    if observations:
        overpass = observations.sums
        np.copyto(cells.sensor, observations.sensor, where=observations.sensor > 0)
    given = _Given(first_guess, overpass, state.sums, hours, method, mesh.factor, mesh.periodic)

    def strip(first: int, last: int) -> None:
        local = Terms(*np.zeros((len(terms), shape[1]), np.float32))
        _update_rows(np.arange(first, last), terms, local, given, cells, observed)

    over_rows(strip, mesh.blocks.shape[0], first_guess.size)
    return cells, Observed(*observed)


@kernel
def _update_rows(
    block_rows: Any, terms: Terms, local: Terms, given: _Given, cells: Cells, observed: Field
) -> None:
    (rows, columns), factor, method = cells.rain.shape, given.factor, given.method
    share = column_shares(columns, factor)
    line = np.empty(observed.shape[2] + 2, np.float32)
    totals = np.empty((observed.shape[2], _OBSERVED), np.float32)
    issued, nothing = np.empty(columns, np.float32), np.zeros(columns, np.float32)
    flags = np.empty(columns, np.uint8)
    for block_row in block_rows:
        totals[:] = 0
        lines = range(block_row * factor, min((block_row + 1) * factor, rows))
        for row in lines:
            guess, morphed, age = given.first_guess[row], cells.morphed[row], cells.age[row]
            for k in range(len(terms) if np.isnan(guess.sum()) else _WITH_INFRARED):
                coarse_line(terms[k], factor, row, given.periodic, line)
                spread_line(line, share, factor, local[k])
            step = Step(cells.rain[row], cells.error[row], issued, flags)
            _update_by_infrared(local, morphed, guess, step)
            _issue(local, morphed, guess, age, method, step)
            if given.overpass.size:
                _update_by_overpass(given.overpass[row], factor, method, morphed, age, step, totals)
            for plane in range(accumulation.SUMS):
                so_far = given.sums[plane, row] if given.sums.size else nothing
                accumulate(plane, step, given.hours, so_far, cells.sums[plane, row])
            quality = cells.quality[row]
            for x in range(columns):
                quality[x] |= flags[x]
        for x in range(len(totals) if given.overpass.size else 0):
            count = totals[x, 0]  # the first plane is a share of the block, and the rest are means
            observed[0, block_row, x] = count / (len(lines) * min(factor, columns - x * factor))
            for k in range(1, _OBSERVED):
                observed[k, block_row, x] = totals[x, k] / count if count else 0


@kernel
def _update_by_infrared(terms: Terms, morphed: Field, guess: Field, step: Step) -> None:
    """The analysis x + K d of `kalman.analyse`, or the extrapolation where there is no infrared."""
    morphed_weight, guess_weight, offset, errors, _, _, last_rain, last_error, known = terms
    for x in range(len(guess)):
        analysis = morphed_weight[x] * morphed[x] + guess_weight[x] * guess[x] + offset[x]
        error, extrapolated, extrapolated_error = errors[x], last_rain[x], last_error[x]
        unknown = np.float32(0) if known[x] > np.float32(0.5) else np.float32(np.nan)
        step.analysis[x] = analysis if analysis == analysis else extrapolated + unknown
        step.error[x] = error if analysis == analysis else extrapolated_error + unknown


@kernel
def _issue(
    terms: Terms, morphed: Field, guess: Field, age: Field, method: Method, step: Step
) -> None:
    """What the hour's map is to count for each analysis, and its flags."""
    (analyses, errors, issued, flags), recency, noise = step, terms.recency, terms.noise
    zero, half_hour_old = np.float32(0), np.float32(HALF_HOUR_OLD + 1e-3)
    for x in range(len(guess)):
        analysis, error, overpass = analyses[x], errors[x], morphed[x]
        value = correct_peaks(analysis, method.correction)
        value = zero if analysis < np.float32(DRIZZLE) else value
        # The network knows no overpass under half an hour old: interpolate to the overpass itself.
        young = max(recency[x] - half_hour_old, zero) / (np.float32(1) - half_hour_old)
        analyses[x] = analysis + young * (overpass - analysis)
        errors[x] = error + young * (np.sqrt(abs(noise[x] * usual_variance(overpass))) - error)
        issued[x] = value + young * (overpass - value)
    for x in range(len(guess)):
        # Recency leaks a little past a swath's edge, where it is no evidence.
        reached = recency[x] > (np.float32(FORGOTTEN) if age[x] == age[x] else np.float32(0.3))
        overpass, value = morphed[x], issued[x]
        imaged, known = guess[x] == guess[x], analyses[x] == analyses[x]
        issued[x] = overpass if reached & (not method.kalman) else value
        flags[x] = (0 if reached else _INFRARED_ONLY) if imaged else (_NO_INFRARED if known else 0)


@kernel
def _update_by_overpass(
    sums: Field, factor: int, method: Method, morphed: Field, age: Field, step: Step, totals: Field
) -> None:
    """Assimilate an overpass, and add it as reported to each block's `totals` of `Observed`."""
    analysis, error, issued, flags = step
    for x in range(len(analysis)):
        weight = sums[x, footprints.WEIGHT]
        if weight > 0:
            rain, noise = sums[x, footprints.RAIN] / weight, sums[x, footprints.NEARNESS] / weight
            predicted = analysis[x] == analysis[x]
            prediction = analysis[x] if predicted else rain
            if predicted and method.kalman:
                analysis[x], error[x] = assimilate(prediction, error[x], rain, noise)
            else:
                analysis[x], error[x] = rain, np.sqrt(noise * usual_variance(rain))
            morphed[x] = issued[x] = analysis[x]
            age[x], flags[x] = sums[x, footprints.AGE], _OVERPASS | (flags[x] & _NO_INFRARED)
            block, innovation = np.uint32(x) // np.uint32(factor), rain - prediction
            squared: Any = min(innovation * innovation, np.float32(GREATEST_INNOVATION**2))
            cell = Observed(_ONE, rain, noise, prediction, squared)
            for k in range(_OBSERVED):
                totals[block, k] += cell[k]
